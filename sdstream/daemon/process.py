"""What every long-running part shares: logs, signals, and timers, and its supervisor."""

import ctypes
import gc
import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from threading import Event, Thread

import msgspec

from sdstream.errors import SdstreamError
from sdstream.text import printable

# Names the descriptor of a socket whose other end the supervisor holds.
LIFELINE_VARIABLE = "_SDSTREAM_LIFELINE"
_PR_SET_PDEATHSIG = 1
_prctl = getattr(ctypes.CDLL(None), "prctl", None)  # looked up here, since a fork may not

Task = Callable[[Event], None]  # what a thread runs until it is told to stop


class _LineFormatter(logging.Formatter):
    """Writes each log entry as one line, of text or JSON."""

    def __init__(self, part: str, as_json: bool) -> None:
        super().__init__()
        self._part = part
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), super().format(record)
        if not self._as_json:
            return printable(f"{when} {level} {self._part}: {message}")
        line = {"time": when, "level": level, "part": self._part, "message": message}
        if (event := getattr(record, "event", None)) is not None:
            line["event"] = event
        return msgspec.json.encode(line).decode()


class Process:
    """This process as a part of the daemon. Its loop runs `while process.running()`."""

    def __init__(self, part: str, log_format: str) -> None:
        handler = logging.StreamHandler(sys.stderr)
        handler.setFormatter(_LineFormatter(part, log_format == "json"))
        logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
        logging.getLogger("sdstream").setLevel(logging.INFO)
        logging.captureWarnings(True)
        os.umask(0o077)
        self.stopping = False
        self._is_looping = False
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._stop)
        self._beat = Timer(0.5)
        descriptor = os.environ.pop(LIFELINE_VARIABLE, None)
        self._lifeline = None if descriptor is None else int(descriptor)
        if self._lifeline is not None:
            Thread(target=_end_with_supervisor, args=[self._lifeline], daemon=True).start()

    def running(self, has_started: bool = True) -> bool:
        """Tell the supervisor that the loop turns, and the loop whether to go on.

        Until the supervisor is first told, a part counts as starting and not as frozen.
        """
        if not self._is_looping:  # what the start has made stays, and the rest must not pile up
            self._is_looping = True
            gc.freeze()
            gc.set_threshold(700)
        if has_started and self._lifeline is not None and self._beat.fires(time.monotonic()):
            with suppress(OSError):
                os.write(self._lifeline, b".")
        return not self.stopping

    def run_threads(self, tasks: Iterable[Task], stop: Event, seconds: float, failure: str) -> None:
        """Run a thread for each task, and give them `seconds` to stop. None may end sooner."""
        threads = [Thread(target=task, args=[stop], daemon=True) for task in tasks]
        for thread in threads:
            thread.start()
        while self.running():
            time.sleep(0.1)
            if not all(thread.is_alive() for thread in threads):
                raise SdstreamError(failure)
        stop.set()
        deadline = time.monotonic() + seconds
        for thread in threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _stop(self, *_: object) -> None:
        self.stopping = True


def _end_with_supervisor(lifeline: int) -> None:
    """Every part survives a crash, so one that has lost its supervisor ends at once."""
    with suppress(OSError):
        os.read(lifeline, 1)
    os._exit(1)


def kill_with_parent() -> None:
    """Have Linux kill this process when its parent ends. A frozen part cannot end itself."""
    if _prctl is not None:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def return_free_memory() -> None:
    """glibc keeps the holes that large arrays leave, and a process that makes many creeps up."""
    with suppress(AttributeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)


@dataclass(slots=True)
class Timer:
    """Says when something is next due. It is due at once until it is first restarted."""

    seconds: float
    due: float = 0.0

    def restart(self, now: float, seconds: float | None = None) -> None:
        self.due = now + (self.seconds if seconds is None else seconds)

    def fires(self, now: float) -> bool:
        """Whether it is due. If so, it restarts."""
        if is_due := now >= self.due:
            self.due = now + self.seconds
        return is_due


class AwakeClock:
    """Monotonic seconds, less the time for which this process itself was held up.

    Timeouts on it do not blame a peer for our own freeze. Read it at least once a second.
    """

    _LONGEST_STEP = 1.0

    def __init__(self) -> None:
        self._read_at = time.monotonic()
        self._seconds = 0.0

    def __call__(self) -> float:
        now = time.monotonic()
        self._seconds += min(now - self._read_at, self._LONGEST_STEP)
        self._read_at = now
        return self._seconds
