"""What the trainer keeps on disk: its checkpoint, and the last head of each version."""

import time
from pathlib import Path

import msgspec

from sdstream import checksum
from sdstream.daemon import state
from sdstream.daemon.messages import Cursor
from sdstream.daemon.settings import DAY, Settings
from sdstream.daemon.trainer.migrations import upgrade
from sdstream.errors import InputError, ModelFileError
from sdstream.files import replacing
from sdstream.shapelets import model_file
from sdstream.shapelets.model import Model, load
from sdstream.wire.reports import Event

_MAGIC = b"sdstream checkpoint\n"


class Checkpoint(msgspec.Struct):
    """The learner and its cursor, saved in one step so that they always match."""

    version: int
    cursor: Cursor
    journals: int  # how often the journal has been replaced by an empty one
    events: dict[str, Event]  # that the gateway has not confirmed
    learner: bytes


class Store:
    """Reads and replaces the trainer's files. A write raises OSError where the disk is full."""

    def __init__(self, settings: Settings) -> None:
        folder = Path(settings.state)
        self.checkpoint = folder / state.CHECKPOINT
        self._models = folder / state.MODELS
        self._seconds = settings.models_days * DAY
        self._bytes = settings.models_megabytes * 1e6
        self._models.mkdir(mode=0o700, exist_ok=True)
        own = folder.glob(f".{state.CHECKPOINT}.*.draft")  # other parts write in the folder too
        for unfinished in (*own, *self._models.glob(".*.draft")):
            unfinished.unlink(missing_ok=True)

    def read_checkpoint(self) -> Checkpoint | None:
        """Raises InputError for one that is damaged or newer."""
        if not self.checkpoint.exists():
            return None
        body = checksum.verify(self.checkpoint.read_bytes().removeprefix(_MAGIC))
        saved = msgspec.msgpack.decode(body)
        upgrade(saved, self.checkpoint)
        return msgspec.convert(saved, Checkpoint)

    def write_checkpoint(self, checkpoint: Checkpoint) -> None:
        body = msgspec.msgpack.encode(checkpoint)
        with replacing(self.checkpoint, mode=0o600) as file:
            file.writelines([_MAGIC, checksum.digest(body), body])

    def versions(self) -> list[int]:
        names = (path.stem for path in self._models.glob("*.arrow"))
        return sorted(int(name) for name in names if name.isascii() and name.isdigit())

    def written(self, version: int) -> tuple[int, int]:
        """Orders versions by when they last served."""
        return self._path(version).stat().st_mtime_ns, version

    def read_model(self, version: int) -> Model:
        """A damaged file is set aside, and raises ModelFileError."""
        if version not in self.versions():
            kept = ", ".join(map(str, self.versions()[-20:])) or "none"
            raise InputError(f"version {version} is not stored; the latest that are: {kept}")
        try:
            return load(self._path(version))
        except ModelFileError:
            set_aside(self._path(version))
            raise

    def write_model(self, model: Model) -> None:
        with replacing(self._path(model.version), mode=0o600) as file:
            file.write(model_file.to_bytes(model))

    def prune(self, serving: int) -> None:
        """Delete the versions that left service first, never the serving or pinned one."""
        files = {version: self._path(version).stat() for version in self.versions()}
        excess = sum(file.st_size for file in files.values()) - self._bytes
        horizon = time.time() - self._seconds
        for version, file in sorted(files.items(), key=lambda item: self.written(item[0])):
            if version != serving and (excess > 0 or file.st_mtime < horizon):
                self._path(version).unlink()
                excess -= file.st_size

    def _path(self, version: int) -> Path:
        return self._models / f"{version:06}.arrow"


def set_aside(path: Path) -> Path:
    return path.replace(path.with_name(f"{path.name}.damaged"))
