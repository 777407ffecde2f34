"""One kind's trainer. No sockets."""

import logging
import math
from collections.abc import Callable, Iterator

from sdstream import limits
from sdstream.daemon import messages
from sdstream.daemon.messages import Feed, Message
from sdstream.daemon.process import Timer
from sdstream.daemon.trainer import commands, renaming
from sdstream.daemon.trainer.persistence import PersistentLearner
from sdstream.daemon.trainer.publisher import Publisher
from sdstream.errors import InputError, RequestError
from sdstream.shapelets.model import Model
from sdstream.wire.replies import Refused, Reply, encode_reply, refusal

_DISCOVERY_POLL_SECONDS = 0.025
_IDLE_FETCH_SECONDS = 0.1
_REPEAT_SECONDS = 1.0  # after which a message counts as lost

log = logging.getLogger(__name__)


class _Fetcher:
    """Paces the fetches from the journal, and knows whether the trainer has caught up."""

    def __init__(self) -> None:
        self.timer = Timer(_REPEAT_SECONDS)
        self.heard_at = float("-inf")
        self.backlog_end: int | None = None  # the journal's last record when we started
        self.has_caught_up = False
        self.is_idle = False  # its last feed was empty, and it has not asked for another

    def hear(self, feed: Feed, now: float, published_by: float) -> None:
        """Take note of a feed, and set the time of the next fetch.

        After new labels that fetch waits until they are published, so that a lag of 0 means they
        are served.
        """
        self.heard_at = now
        self.is_idle = not feed.rows
        if self.backlog_end is None:
            self.backlog_end = feed.last
        self.has_caught_up |= feed.through.seq >= min(self.backlog_end, feed.last)
        pause = min(max(published_by - now, 0) if feed.rows else math.inf, _IDLE_FETCH_SECONDS)
        self.timer.restart(now, 0 if feed.through.seq < feed.last else pause)


class Trainer:
    """Fetches, learns, saves, publishes and reports. Each method yields the messages to send."""

    def __init__(
        self, persistent: PersistentLearner, seed: Model | None, clock: Callable[[], float]
    ) -> None:
        self.persistent = persistent
        self._seed = seed
        self._clock = clock
        self._fetcher = _Fetcher()
        self._publisher = Publisher(persistent)
        self._reporting = Timer(0.25)

    @property
    def has_heard(self) -> bool:
        return self._fetcher.backlog_end is not None

    def idle_seconds(self) -> float:
        is_discovering = self.persistent.learner.promoter.discovering
        longest = _DISCOVERY_POLL_SECONDS if is_discovering else _IDLE_FETCH_SECONDS
        return min(max(self._fetcher.timer.due - self._clock(), 0), longest)

    def due(self) -> Iterator[Message]:
        persistent = self.persistent
        fetcher = self._fetcher
        publisher = self._publisher
        now = self._clock()
        persistent.learner.poll()
        if persistent.save_if_due(now):
            publisher.timer.due = self._reporting.due = now  # both wait for a save
        is_fetching = fetcher.timer.fires(now)
        if now - fetcher.heard_at < _REPEAT_SECONDS:
            # A restored learner is behind the one that last spoke, until it has caught up.
            if now >= publisher.timer.due and (fetcher.has_caught_up or not publisher.gateway_has):
                yield from publisher.publish(now)
            # Until the first model, a report goes with each fetch, for producers that wait for it.
            is_awaited = is_fetching and not publisher.gateway_has
            if fetcher.has_caught_up and (now >= self._reporting.due or is_awaited):
                yield self._report()
        if is_fetching:
            fetcher.is_idle = False
            yield messages.Fetch(persistent.read, persistent.saved)

    def handle(self, message: Message) -> Iterator[Message]:
        if isinstance(message, Feed):
            self._take(message)
        elif isinstance(message, messages.Ping) and self._fetcher.is_idle:
            self._fetcher.timer.due = 0
        elif isinstance(message, messages.EventsStored):
            for key in message.keys:
                self.persistent.events.pop(key, None)
        elif isinstance(message, messages.Command):
            reply, file = self._carry_out(message)
            if self.persistent.events:
                # First, so that the client finds the daemon as the reply says.
                yield from self._publisher.publish(self._clock())
                yield self._report()
            for at in range(0, len(file), limits.MAX_FRAME_BYTES):
                yield messages.CommandReply(message.number, file[at : at + limits.MAX_FRAME_BYTES])
            yield messages.CommandReply(message.number, reply=encode_reply(reply))

    def _take(self, feed: Feed) -> None:
        if feed.after != self.persistent.read:
            return  # the answer to a repeated fetch
        self._publisher.gateway_has = feed.serving
        self._publisher.gateway_mixes = feed.mixing
        renaming.use_channels(self.persistent.learner, feed.channel_names)
        seed = self._seed
        self._seed = None
        if seed is not None:
            commands.adopt(self.persistent, seed, feed.channels, "given at the start")
        self.persistent.take(feed)
        self._fetcher.hear(feed, self._clock(), self._publisher.timer.due)

    def _carry_out(self, command: messages.Command) -> tuple[Reply, bytes]:
        try:
            return commands.carry_out(self.persistent, command)
        except RequestError as error:
            refused = error
        except InputError as error:
            refused = refusal("refused", str(error))
        except OSError as error:
            refused = refusal("disk_full", f"the trainer cannot use its folder: {error}")
        except Exception:
            log.exception("a request failed")
            refused = refusal("failed", "the trainer failed; its log has the cause")
        return Refused.of(refused), b""

    def _report(self) -> messages.Report:
        self._reporting.restart(self._clock())
        persistent = self.persistent
        learner = persistent.learner
        last = learner.tracker.last_version
        return messages.Report(learner.report(), persistent.events, persistent.layout, last)
