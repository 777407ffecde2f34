"""Log what goes wrong with senders' data, without a line for every message."""

import logging
import time
from collections.abc import Callable

from sdstream.wire.replies import ReadingsTaken

_PERIOD_SECONDS = 600.0
_MOST_SUBJECTS = 20  # in a period
_DROPPED = {
    "late": "came after their step had closed, or a second time",
    "unknown_channel": "name none of the daemon's channels",
    "wrong_time": "have a time that cannot be right",
}

log = logging.getLogger(__name__)


class Complaints:
    """Logs one warning for each subject in ten minutes, and counts the others."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._began = clock()
        self._subjects: set[str] = set()
        self._unsaid = 0

    def add(self, subject: str, message: str) -> None:
        if (now := self._clock()) - self._began > _PERIOD_SECONDS:
            if self._unsaid:
                log.warning("%d more warnings like the earlier ones were left out", self._unsaid)
            self._began, self._subjects, self._unsaid = now, set(), 0
        if subject in self._subjects or len(self._subjects) >= _MOST_SUBJECTS:
            self._unsaid += 1
        else:
            self._subjects.add(subject)
            log.warning("%s", message)

    def of_dropped(self, reply: ReadingsTaken) -> None:
        """For senders that never see the reply. `streams` has the whole count."""
        for stream, dropped in reply.dropped.items():
            for cause, words in _DROPPED.items():
                if count := getattr(dropped, cause):
                    self.add(cause, f"dropped readings of {stream!r} that {words}: {count:,}")
