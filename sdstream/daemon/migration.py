"""Numbered migrations. A stored format's version is 1 plus the number of its steps."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from sdstream.errors import NewerFormatError

Step = TypeVar("Step")


def pending(steps: Sequence[Step], version: int, path: Path | str) -> Iterator[tuple[int, Step]]:
    """The steps that a file of `version` still needs, each with the version that it leads to."""
    if version > (latest := len(steps) + 1):
        found = f"{path} has the newer format {version}, and this release reads up to {latest}"
        raise NewerFormatError(f"{found}; upgrade sdstream")
    return enumerate(steps[version - 1 :], version + 1)
