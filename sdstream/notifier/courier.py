"""Decide when one target gets a message: each alarm at least once, and never a flood."""

import logging
from collections.abc import Callable

from sdstream import limits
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

log = logging.getLogger(__name__)


class Courier:
    """Call `step` again and again. It blocks while it asks the gateway and while it sends."""

    def __init__(
        self,
        target: Target,
        cursors: Cursors,
        ask: Callable[[GetAlarms], list[Alarm]],
        link: str,
        clock: Callable[[], float],
    ) -> None:
        self._target, self._cursors, self._ask = target, cursors, ask
        self._link, self._clock = link, clock
        self._waiting = 0  # alarms
        self._first_came = self._last_came = 0.0
        self._rested_at = self._not_before = clock()  # the first: when a whole burst may go again
        self._retry = _FIRST_RETRY

    def step(self) -> None:
        if self._clock() < self._not_before:
            return
        told = self._cursors.get(self._target.key)
        found = self._since(told)
        # A new target is not told of what people have dealt with.
        news = found if told else [alarm for alarm in found if not alarm.acknowledged]
        if news and not (self._has_gathered(len(news)) and self._send(news)):
            return
        if found or not told:
            last = Told(found[-1].alarm, found[-1].raised_at) if found else Told(0, 0.0)
            self._cursors.move(self._target.key, last)

    def _since(self, told: Told | None) -> list[Alarm]:
        most = limits.MAX_READ_RECORDS
        found = self._ask(
            GetAlarms(all=True, limit=most, after=max(told.alarm - 1, 0) if told else 0)
        )
        if told is None or not told.alarm:
            return found
        if found and Told(found[0].alarm, found[0].raised_at) == told:
            return found[1:]
        # That alarm is gone, or the journal is another one, in which numbers are used again.
        found = self._ask(GetAlarms(all=True, limit=most, since=told.raised_at))
        return [alarm for alarm in found if alarm.raised_at > told.raised_at]

    def _has_gathered(self, waiting: int) -> bool:
        now = self._clock()
        if not self._waiting:
            self._first_came = now
        if waiting != self._waiting:
            self._waiting, self._last_came = waiting, now
        is_quiet = now - self._last_came >= _QUIET_SECONDS
        return is_quiet or now - self._first_came >= _GATHERING_SECONDS

    def _send(self, alarms: list[Alarm]) -> bool:
        notice, name = wording.about(alarms, self._link), self._target.name
        is_sent, now = self._target.send(notice), self._clock()
        if not is_sent:
            log.error("%s took no message; the next try is in %g s", name, self._retry)
            self._not_before, self._retry = now + self._retry, min(2 * self._retry, _LONGEST_RETRY)
            return False
        log.info("%s was told: %s", name, notice.title)
        self._waiting, self._retry = 0, _FIRST_RETRY
        self._rested_at = max(self._rested_at, now) + _SECONDS_A_MESSAGE
        self._not_before = self._rested_at - (_BURST - 1) * _SECONDS_A_MESSAGE
        return True
