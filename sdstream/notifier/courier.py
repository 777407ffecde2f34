"""Decide when one target gets a message: each alarm at least once, and never a flood."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from sdstream import limits
from sdstream.daemon.outages import Outages
from sdstream.notifier import wording
from sdstream.notifier.cursors import Cursors, Told
from sdstream.notifier.targets import Target
from sdstream.wire.replies import Alarm
from sdstream.wire.requests import GetAlarms

# A message waits until no further alarm has come for the first, but for no more than the second.
_QUIET_SECONDS, _GATHERING_SECONDS = 2.0, 15.0
# So many messages may go in a row, and after those one in so many seconds.
_BURST, _SECONDS_A_MESSAGE = 5, 60.0
_FIRST_RETRY, _LONGEST_RETRY = 1.0, 60.0
# From this pause on, a message that fails is tried short too, since its length may be the cause.
_SHORT_FROM_RETRY = 4.0
_SHORT_LENGTH = 300

log = logging.getLogger(__name__)


def retry_pauses() -> Iterator[float]:
    pause = _FIRST_RETRY
    while True:
        yield pause
        pause = min(2 * pause, _LONGEST_RETRY)


@dataclass(eq=False, repr=False)
class Courier:
    """Call `step` again and again. It blocks while it asks the gateway and while it sends."""

    _target: Target
    _cursors: Cursors
    _ask: Callable[[GetAlarms], list[Alarm]]
    _outages: Outages
    _link: str
    _clock: Callable[[], float]

    def __post_init__(self) -> None:
        self._waiting = 0  # alarms
        self._first_came = self._last_came = 0.0
        self._rested_at = self._not_before = self._clock()  # the first: when a burst may go again
        self._pauses = retry_pauses()

    def step(self) -> None:
        if self._clock() >= self._not_before:
            self._tell_outages()
        if self._clock() >= self._not_before:
            self._tell_alarms()

    def _tell_outages(self) -> None:
        told = self._cursors.outages.get(self._target.key, frozenset())
        begun = self._outages.lasting - told
        over = set(filter(self._outages.is_ruled_out, told))
        left = (told | begun) - over
        if left != told and self._send(wording.about_outages(left, over, self._link)):
            self._cursors.move(self._cursors.outages, self._target.key, left)

    def _tell_alarms(self) -> None:
        key = self._target.key
        targets = self._cursors.targets
        told = targets.get(key) or targets.get(key.partition("-")[0])  # 0.2.0 kept the URL's only
        found = self._since(told)
        # A new target is not told of what people have dealt with.
        news = found if told else [alarm for alarm in found if not alarm.acknowledged]
        if news:
            if not (self._has_gathered(len(news)) and self._send(wording.about(news, self._link))):
                return
            self._waiting = 0
        if found or not told:
            last = Told(found[-1].alarm, found[-1].raised_at) if found else Told(0, 0.0)
            self._cursors.move(targets, key, last)

    def _since(self, told: Told | None) -> list[Alarm]:
        live = partial(GetAlarms, all=True, limit=limits.MAX_READ_RECORDS, loaded=False)
        found = self._ask(live(after=max(told.alarm - 1, 0) if told else 0))
        if told is None or not told.alarm:
            return found
        if found and Told(found[0].alarm, found[0].raised_at) == told:
            return found[1:]
        # That alarm is gone, or the journal is another one, in which numbers are used again.
        found = self._ask(live(since=told.raised_at))
        return [alarm for alarm in found if alarm.raised_at > told.raised_at]

    def _has_gathered(self, waiting: int) -> bool:
        now = self._clock()
        if not self._waiting:
            self._first_came = now
        if waiting != self._waiting:
            self._waiting, self._last_came = waiting, now
        is_quiet = now - self._last_came >= _QUIET_SECONDS
        return is_quiet or now - self._first_came >= _GATHERING_SECONDS

    def _send(self, notice: wording.Notice) -> bool:
        target = self._target
        if not target.send(notice):
            pause = next(self._pauses)
            if pause < _SHORT_FROM_RETRY or not target.send(notice.within(_SHORT_LENGTH)):
                log.error("%s took no message; the next try is in %g s", target.name, pause)
                self._not_before = self._clock() + pause
                return False
        log.info("%s was told: %s", target.name, notice.title)
        self._pauses = retry_pauses()
        self._rested_at = max(self._rested_at, self._clock()) + _SECONDS_A_MESSAGE
        self._not_before = self._rested_at - (_BURST - 1) * _SECONDS_A_MESSAGE
        return True
