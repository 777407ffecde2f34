"""The last alarm that each target has been told of, kept in the state folder."""

import logging
import threading
from pathlib import Path

import msgspec

from sdstream.errors import NewerFormatError
from sdstream.files import replacing

FORMAT_VERSION = 1

log = logging.getLogger(__name__)


class Told(msgspec.Struct, frozen=True):
    """An alarm. Its time tells it from another that got its number after a restore."""

    alarm: int
    raised_at: float


class _Version(msgspec.Struct):
    version: int


class _CursorFile(_Version):
    targets: dict[str, Told]  # by a hash of the URL


class Cursors:
    """Saves each change at once. Several threads may use it."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        self._told = _read(path) if path.exists() else {}

    def get(self, target: str) -> Told | None:
        return self._told.get(target)

    def move(self, target: str, told: Told) -> None:
        with self._lock:
            self._told[target] = told
            try:
                with replacing(self._path, mode=0o600) as file:
                    file.write(msgspec.json.encode(_CursorFile(FORMAT_VERSION, self._told)))
            except OSError as error:
                log.error("a restart will send this again, since it cannot be saved: %s", error)


def _read(path: Path) -> dict[str, Told]:
    try:
        data = path.read_bytes()
        if (version := msgspec.json.decode(data, type=_Version).version) > FORMAT_VERSION:
            raise NewerFormatError(f"{path} has the newer format {version}; upgrade sdstream")
        return msgspec.json.decode(data, type=_CursorFile).targets
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        log.error("%s is damaged (%s), so unacknowledged alarms are sent again", path, error)
        return {}
