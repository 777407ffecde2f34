"""What every format with rows and columns is read as, before the columns have a meaning."""

import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from sdstream.errors import InputError
from sdstream.formats.options import DecimalMark

HEAD_ROWS = 1_000
HEAD_CELLS = 100_000

NUMBERS = pa.float64()
TEXT = pa.string()

Wanted = Mapping[int, pa.DataType]  # columns, each with the type that is of most use


class CellError(InputError):
    """A cell cannot be used. Whoever knows where its row is in the file says so."""

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(reason)
        self.row = row


@dataclass(frozen=True)
class Piece:
    """Consecutive rows of some columns."""

    columns: Mapping[int, pa.Array]
    numbers: Sequence[int]  # of each row in the file
    unfinished: bool = False  # the file may stop in the middle of this piece's only row
    noun: str = "line"  # what the numbers count

    def place(self, row: int) -> str:
        return f"{self.noun} {self.numbers[row]}"


@dataclass(frozen=True)
class Table:
    """A file of rows and columns, to be read in pieces.

    `pieces(wanted)` reads from the start, and gives each column in the wanted type if that is
    cheap, and otherwise as it is stored.
    """

    names: list[str]  # empty for a column without one
    head: list[pa.Array]  # the first rows of each column
    pieces: Callable[[Wanted], Iterator[Piece]]
    decimal: DecimalMark | None = None

    @property
    def headed(self) -> bool:
        return any(self.names)


def plain(cells: pa.Array) -> pa.Array:
    return cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells


def tidy(text: str) -> str:
    """Without padding, and with each accented letter in one form."""
    return unicodedata.normalize("NFC", text.strip().strip("\0\ufeff"))


def distinct_names(names: list[str]) -> list[str]:
    """Tell repeated names apart: x, x (2)."""
    seen: dict[str, int] = {}
    result = []
    for name in map(tidy, names):
        seen[name] = seen.get(name, 0) + 1
        result.append(f"{name} ({seen[name]})" if name and seen[name] > 1 else name)
    return result
