"""Copy a state folder consistently, whether or not its daemon is running."""

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from sdstream.daemon import state
from sdstream.daemon.journal import database
from sdstream.errors import InputError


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
        _copy_journal_and_checkpoint(source, draft)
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
    journal, checkpoint = source / state.JOURNAL, source / state.CHECKPOINT
    saved = _content(checkpoint)
    while journal.exists():
        with database.explaining_errors(journal), database.snapshot(journal) as seen:
            before, saved = saved, _content(checkpoint)
            if saved == before:
                database.copy(seen, draft / state.JOURNAL)
                break
    if saved is not None:
        (draft / state.CHECKPOINT).write_bytes(saved)


def _content(path: Path) -> bytes | None:
    return path.read_bytes() if path.exists() else None
