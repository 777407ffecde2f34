"""Copy a state folder consistently, even while its daemon runs, and put such a copy back."""

import os
import shutil
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from sdstream.daemon import state
from sdstream.daemon.journal import database
from sdstream.errors import InputError
from sdstream.files import give_to_owner

# And whatever begins with their names.
_STORED = state.JOURNAL, state.CHECKPOINT, state.MODELS, state.KINDS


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
        for model in _of_each_kind(source, f"{state.MODELS}/*.arrow"):
            (draft / model).parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            with suppress(FileNotFoundError):  # retention took it meanwhile
                shutil.copy2(source / model, draft / model)
        for file in draft.rglob("*"):
            if file.is_file():
                file.chmod(0o600)
                with file.open("rb") as written:
                    os.fsync(written.fileno())
        draft.replace(target)


def restore(backup: Path, folder: Path) -> Path | None:
    """Make a stopped daemon's folder what `backup` is. Returns where its earlier files now lie."""
    if folder.resolve() == backup.resolve():
        raise InputError(f"{backup} is both the backup and the state folder")
    if not folder.exists():
        folder.mkdir(parents=True, mode=0o700)
        give_to_owner(folder, folder.parent)
    with ExitStack() as locks:
        for part in "supervisor", "gateway", "trainer":
            locks.callback(os.close, descriptor := state.claim(folder, part, is_restoring=True))
            give_to_owner(descriptor, folder)
        copy, marker = folder / ".restored", folder / state.RESTORING
        shutil.rmtree(copy, ignore_errors=True)
        back_up(backup, copy)
        if (copy / state.JOURNAL).exists():
            with database.explaining_errors(backup / state.JOURNAL):
                database.check(copy / state.JOURNAL)
        for made in copy.rglob("*"):
            give_to_owner(made, folder)
        marker.touch()  # no daemon starts on a folder that is half old and half new
        aside = None
        if earlier := [path for name in _STORED for path in folder.glob(f"{name}*")]:
            aside = Path(tempfile.mkdtemp(prefix=time.strftime("replaced-%F-"), dir=folder))
            give_to_owner(aside, folder)
            for path in earlier:
                path.rename(aside / path.name)
        for path in list(copy.iterdir()):
            path.rename(folder / path.name)
        copy.rmdir()
        marker.unlink()
    return aside


def _copy_journal_and_checkpoint(source: Path, draft: Path) -> None:
    """Both as they were at one moment. A trainer on its own machine has only the checkpoint."""
    journal = source / state.JOURNAL
    saved = _checkpoints(source)
    while journal.exists():
        with database.explaining_errors(journal), database.snapshot(journal) as seen:
            before = saved
            saved = _checkpoints(source)
            if saved == before:
                database.copy(seen, draft / state.JOURNAL)
                break
    for path, content in saved.items():
        (draft / path).parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        (draft / path).write_bytes(content)


def _checkpoints(source: Path) -> dict[Path, bytes]:
    return {path: (source / path).read_bytes() for path in _of_each_kind(source, state.CHECKPOINT)}


def _of_each_kind(source: Path, pattern: str) -> list[Path]:
    found = [*source.glob(pattern), *source.glob(f"{state.KINDS}/*/{pattern}")]
    return [path.relative_to(source) for path in found]
