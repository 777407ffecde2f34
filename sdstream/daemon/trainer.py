"""The trainer: reads the journal by cursor, learns, and publishes models."""

import logging
import os
import secrets
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from sdstream import limits
from sdstream.daemon import commands, messages, state
from sdstream.daemon.jobs.base import encode_reply
from sdstream.daemon.messages import Feed, Message, ModelFacts, Published
from sdstream.daemon.process import Process, return_free_memory
from sdstream.daemon.settings import Settings
from sdstream.daemon.study import Study
from sdstream.errors import InputError, RequestError
from sdstream.shapelets import model_file, serving
from sdstream.shapelets.model import Model, load
from sdstream.wire.keys import read_key
from sdstream.wire.replies import Refused, Reply, refusal
from sdstream.wire.sockets import Line

_FETCH_SECONDS = 0.025  # once it has caught up
_IDLE_FETCH_SECONDS = 0.1
_REPEAT_SECONDS = 1.0  # after which a message counts as lost
_HEAD_SECONDS = 0.2
_REPORT_SECONDS = 0.25
_NEWS_SECONDS = 0.1
_CHECKPOINT_SECONDS = 30.0
_NICENESS = 5  # so that a discovery takes no time from serving

log = logging.getLogger(__name__)


def run(settings: Settings, process: Process) -> None:
    """Returns with a discovery perhaps still running on its thread."""
    state.claim(Path(settings.state), "trainer")
    os.nice(_NICENESS)
    line = Line(settings.gateway_address, read_key(settings.key) if settings.key else None)
    study = Study(settings, ThreadPoolExecutor(1, "discovery"))
    trainer = Trainer(study, _seed(settings, study))
    serving.warm_up()
    log.info("learning for %s", settings.gateway_address)
    while process.running(has_started=trainer.has_heard):
        for message in trainer.due(time.monotonic()):
            line.send(messages.encode(message))
        if frames := line.receive(trainer.patience(time.monotonic())):
            try:
                heard = messages.decode(frames[0])
            except RequestError as error:
                if not error.retry:
                    raise
                log.warning("%s", error)
                continue
            for message in trainer.handle(heard, time.monotonic()):
                line.send(messages.encode(message))
    study.save()


def _seed(settings: Settings, study: Study) -> Model | None:
    if settings.model is None:
        return None
    if study.version is None:
        return load(settings.model)
    log.info("version %d of the state folder serves, not %s", study.version, settings.model)
    return None


class Trainer:
    """No sockets: each method yields the messages to send.

    It fetches, saves, publishes and reports, each no sooner than its `_at` time allows.
    A save brings publishing and reporting forward, because they wait for it.
    """

    def __init__(self, study: Study, seed: Model | None) -> None:
        self._study = study
        self._seed = seed
        self._fetch_at = self._publish_at = self._report_at = self._save_at = 0.0
        self._checkpoint_at = 0.0
        self._heard_at = float("-inf")
        self._backlog_end: int | None = None  # the journal's last record when we started
        self._has_caught_up = False
        self._cannot_save = False
        self._file: tuple[int, str, bytes] | None = None  # version, token and model file
        self._gateway_has: tuple[str, int] | None = None

    @property
    def has_heard(self) -> bool:
        return self._backlog_end is not None

    def patience(self, now: float) -> float:
        return min(max(self._fetch_at - now, 0), _IDLE_FETCH_SECONDS)

    def due(self, now: float) -> Iterator[Message]:
        study = self._study
        study.learner.poll()
        is_stale = now >= self._checkpoint_at and study.read != study.saved
        if now >= self._save_at and (is_stale or study.has_news):
            self._save(now)
            self._publish_at = self._report_at = now
        if now - self._heard_at < _REPEAT_SECONDS:
            # A restored learner is behind the one that last spoke, until it has caught up.
            if now >= self._publish_at and (self._has_caught_up or self._gateway_has is None):
                yield from self._publish(now)
            # Until the first model, a report goes with each fetch, for producers that wait for it.
            is_awaited = self._gateway_has is None and now >= self._fetch_at
            if (now >= self._report_at or is_awaited) and self._has_caught_up:
                yield self._report(now)
        if now >= self._fetch_at:
            self._fetch_at = now + _REPEAT_SECONDS
            yield messages.Fetch(study.read, study.saved)

    def handle(self, message: Message, now: float) -> Iterator[Message]:
        if isinstance(message, Feed):
            self._take(message, now)
        elif isinstance(message, messages.EventsStored):
            for key in message.keys:
                self._study.events.pop(key, None)
        elif isinstance(message, messages.Command):
            reply, file = self._carry_out(message)
            if self._study.events:
                # First, so that the client finds the daemon as the reply says.
                yield from self._publish(now)
                yield self._report(now)
            for at in range(0, len(file), limits.MAX_FRAME_BYTES):
                yield messages.CommandReply(message.number, file[at : at + limits.MAX_FRAME_BYTES])
            yield messages.CommandReply(message.number, reply=encode_reply(reply))

    def _take(self, feed: Feed, now: float) -> None:
        if feed.after != self._study.read:
            return  # the answer to a repeated fetch
        self._gateway_has = feed.serving
        if self._seed is not None:
            commands.adopt(self._study, self._seed, feed.channels, "given at the start")
            self._seed = None
        self._study.take(feed)
        self._heard_at = time.monotonic()
        if self._backlog_end is None:
            self._backlog_end = feed.last
        self._has_caught_up |= feed.through.seq >= min(self._backlog_end, feed.last)
        is_behind = feed.through.seq < feed.last
        self._fetch_at = now + (
            0 if is_behind else _FETCH_SECONDS if feed.rows else _IDLE_FETCH_SECONDS
        )

    def _carry_out(self, command: messages.Command) -> tuple[Reply, bytes]:
        try:
            return commands.carry_out(self._study, command)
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

    def _save(self, now: float) -> None:
        self._save_at = now + _NEWS_SECONDS
        try:
            self._study.save()
        except OSError as error:
            if not self._cannot_save:
                log.error("cannot save, so new versions wait: %s", error)
            self._cannot_save, self._save_at = True, now + _REPEAT_SECONDS
        else:
            self._cannot_save, self._checkpoint_at = False, now + _CHECKPOINT_SECONDS
            return_free_memory()

    def _publish(self, now: float) -> Iterator[Published]:
        """Send the gateway whatever it lacks: the model file, or only the head."""
        study = self._study
        if (stamp := study.learner.stamp) is None or stamp[0] != study.saved_version:
            return
        if (
            self._file
            and self._file[0] == stamp[0]
            and self._gateway_has == (self._file[1], stamp[1])
        ):
            return
        model = study.stored_model(None)
        if self._file is None or self._file[0] != model.version:
            self._file = model.version, secrets.token_hex(8), model_file.to_bytes(model)
        _, token, file = self._file
        facts = ModelFacts(
            token,
            model.version,
            model.revision,
            list(model.classes),
            model.channels,
            list(model.channel_names) if model.channel_names else None,
            model.window,
            model.hop,
        )
        has_file = self._gateway_has is not None and self._gateway_has[0] == token
        self._gateway_has, self._publish_at = (token, model.revision), now + _HEAD_SECONDS
        yield Published(facts, model_file.head_to_bytes(model), None if has_file else file)

    def _report(self, now: float) -> messages.Report:
        self._report_at = now + _REPORT_SECONDS
        learner = self._study.learner
        return messages.Report(learner.report(), self._study.events)
