"""What each target and webhook has been told of, kept in the state folder."""

import logging
import threading
from hashlib import sha256
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from sdstream.daemon.alarm_news import Place
from sdstream.errors import NewerFormatError
from sdstream.files import replacing

FORMAT_VERSION = 2  # 1 lacks only `outages` and `webhooks`

Cursor = TypeVar("Cursor")

log = logging.getLogger(__name__)


class Told(msgspec.Struct, frozen=True):
    """An alarm. Its time tells it from another that got its number after a restore."""

    alarm: int
    raised_at: float


class _CursorHeader(msgspec.Struct):
    """What every format of the file has."""

    version: int


class _CursorFile(_CursorHeader):
    """The file's content."""

    # Each is by a hash of the URL. For one of several recipients, a dash and their hash follow.
    targets: dict[str, Told]
    outages: dict[str, frozenset[str]] = {}  # whose start has been told, and whose end has not
    webhooks: dict[str, Place] = {}


class Cursors:
    """Saves each change at once. Several threads may use it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.Lock()
        self._file = _read(path)
        self.outages = self._file.outages
        self.targets = self._file.targets
        self.webhooks = self._file.webhooks

    def move(self, table: dict[str, Cursor], key: str, cursor: Cursor) -> None:
        """Change one of the three tables."""
        with self._lock:
            table[key] = cursor
            try:
                with replacing(self._path, mode=0o600) as file:
                    file.write(msgspec.json.encode(self._file))
            except OSError as error:
                log.error("a restart will send this again, since it cannot be saved: %s", error)


def key_of(secret: str) -> str:
    return sha256(secret.encode()).hexdigest()[:16]


def _read(path: Path) -> _CursorFile:
    try:
        data = path.read_bytes()
        if (version := msgspec.json.decode(data, type=_CursorHeader).version) > FORMAT_VERSION:
            raise NewerFormatError(f"{path} has the newer format {version}; upgrade sdstream")
        return replace(msgspec.json.decode(data, type=_CursorFile), version=FORMAT_VERSION)
    except FileNotFoundError:
        pass
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        log.error("%s is damaged (%s), so unacknowledged alarms are sent again", path, error)
    return _CursorFile(FORMAT_VERSION, {})
