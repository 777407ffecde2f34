"""Copy a state folder consistently, whether or not its daemon is running."""

import os
import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from pathlib import Path

from sdstream.daemon import state
from sdstream.daemon.database import open_read_only
from sdstream.errors import InputError, SdstreamError


def back_up(source: Path, target: Path) -> None:
    """The copy is a state folder itself. It appears whole or not at all."""
    if not any((source / name).exists() for name in (state.JOURNAL, state.CHECKPOINT)):
        raise InputError(f"{source} is no state folder: it has no {state.JOURNAL}")
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{target} exists and is not empty; back up to a new folder")
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{target.name}.", dir=target.parent) as scratch:
        draft = Path(scratch, "state")
        draft.mkdir(mode=0o700)
        try:
            _copy_journal_and_checkpoint(source, draft)
        except sqlite3.Error as error:
            raise SdstreamError(f"cannot copy the journal of {source}: {error}") from None
        (draft / state.MODELS).mkdir(mode=0o700)
        for model in (source / state.MODELS).glob("*.arrow"):
            with suppress(FileNotFoundError):  # retention took it meanwhile
                shutil.copy2(model, draft / state.MODELS)
        for file in draft.rglob("*"):
            if file.is_file():
                file.chmod(0o600)
                with file.open("rb") as written:
                    os.fsync(written.fileno())
        draft.replace(target)


def _copy_journal_and_checkpoint(source: Path, draft: Path) -> None:
    """Both as they were at one moment. A trainer on its own machine has only the checkpoint."""
    checkpoint = source / state.CHECKPOINT
    if not (source / state.JOURNAL).exists():
        shutil.copy2(checkpoint, draft)
        return
    with closing(open_read_only(source / state.JOURNAL)) as journal:
        while True:
            saved = _content(checkpoint)
            journal.execute("BEGIN")
            journal.execute("SELECT count(*) FROM runs").fetchone()  # fixes what this read sees
            if _content(checkpoint) == saved:
                break
            journal.execute("ROLLBACK")
        with closing(sqlite3.connect(draft / state.JOURNAL)) as copy:
            journal.backup(copy)
    if saved is not None:
        (draft / state.CHECKPOINT).write_bytes(saved)


def _content(path: Path) -> bytes | None:
    return path.read_bytes() if path.exists() else None
