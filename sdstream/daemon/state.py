"""The state folder: what lies where, and who may write it."""

import fcntl
import os
import time
from pathlib import Path

from sdstream.errors import InputError

JOURNAL = "journal.sqlite"
CHECKPOINT = "trainer.checkpoint"
MODELS = "models"
KINDS = "kinds"  # has a folder with a checkpoint and models for each slot but the first
NOTIFIED = "notified.json"  # left out of backups, so that a restore sends nothing again
PART_KEYS = "part-keys"  # that `serve` makes for its own parts
RESTORING = ".restoring"  # is there while a restore moves files

# The parts of a daemon that was just killed take a moment to go.
_LOCK_SECONDS = 1.5


def folder_of(folder: Path, slot: int) -> Path:
    """Where the trainer keeps what it has learnt for one kind of machine."""
    return folder / KINDS / str(slot) if slot else folder


def claim(folder: Path, part: str, is_restoring: bool = False) -> int:
    """Make the folder, private to this user, and become its only `part`."""
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    if not is_restoring and (folder / RESTORING).exists():
        raise InputError(f"a restore of {folder} was interrupted; run sdstream restore again")
    taken = f"the state folder {folder} is in use by another daemon; give each its own --state"
    return lock(folder / f"{part}.lock", taken)


def lock(path: Path, taken: str) -> int:
    """Hold a lock until the returned descriptor is closed or this process ends."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    deadline = time.monotonic() + _LOCK_SECONDS
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() > deadline:
                os.close(descriptor)
                raise InputError(taken) from None
            time.sleep(0.05)
        else:
            return descriptor
