"""Limits on data files. docs/your-data.md lists them for readers."""

from collections.abc import Iterator
from contextlib import contextmanager

from sdstream.errors import InputError
from sdstream.limits import MAX_CHANNELS, MAX_WINDOW_LENGTH, MIB

MAX_LINE_BYTES = 16 * MIB
MAX_COLUMNS = MAX_WINDOW_LENGTH + 16  # a whole window in a row, with room for its label
MAX_SHEET_CELLS = 20_000_000
MAX_PACKING_RATIO = 200
PACKING_ALLOWANCE = 64 * MIB  # anything may unpack to this much


@contextmanager
def refusing_damage(what: str, *errors: type[Exception]) -> Iterator[None]:
    """Take these errors of a library for damage to the file."""
    try:
        yield
    except InputError:
        raise
    except errors as error:
        raise InputError(f"the {what} is damaged or cut short ({error})") from None


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(f"a row has {count:,} columns, and the limit is {MAX_COLUMNS:,}")


def check_channel_count(count: int) -> None:
    if count > MAX_CHANNELS:
        advice = "give --channels, or --layout windows if each row is a whole window"
        raise InputError(f"it has {count:,} channels, and the limit is {MAX_CHANNELS}; {advice}")


def check_unpacked(unpacked: int, packed: int, advice: str = "save it uncompressed") -> None:
    """Refuse a small file that would fill the memory or the disk."""
    if unpacked > max(PACKING_ALLOWANCE, MAX_PACKING_RATIO * packed):
        most = f"{PACKING_ALLOWANCE // MIB} MiB and more than {MAX_PACKING_RATIO} times its size"
        raise InputError(f"it unpacks to more than {most}, which is the limit; {advice}")
