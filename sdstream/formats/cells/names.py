"""Labels and stream names: cells that are kept as written, and numbered as they appear."""

import re
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sdstream import limits
from sdstream.arrays import Integers
from sdstream.errors import InputError
from sdstream.formats.options import Note
from sdstream.formats.table import CellError, plain, tidy
from sdstream.formats.text.lines import decoded
from sdstream.labels import Label, as_label, label_text
from sdstream.text import listed, quoted

Codes = NDArray[np.int32]

_WHOLE_FLOAT = re.compile(r"[-+]?\d{1,15}[.,]\d*([eE][-+]?\d{1,2})?")
REGRESSION = "holds regression targets, not classes, and sdstream only classifies"


class Names:
    """Numbers the names that it is shown. Code 0 stands for an empty cell."""

    def __init__(self, noun: str, limit: int) -> None:
        self.names: list[Label | None] = [None]
        self._codes: dict[str, int] = {}
        self._noun, self._limit = noun, limit

    def code(self, cell: object) -> int:
        if isinstance(cell, str) and cell in self._codes:
            return self._codes[cell]
        if isinstance(cell, bytes):
            cell = decoded(cell)
        if cell is None or cell != cell:
            return 0
        try:
            name = tidy(cell) if isinstance(cell, str) else as_label(cell)
        except InputError:
            name = str(cell)  # such as a date, or the fault size 0.007
        text = label_text(name)
        if text and text not in self._codes:
            self._admit(text)
            self._codes[text] = len(self.names)
            self.names.append(name)
        return self._codes.get(text, 0)

    def name(self, cell: object) -> Label | None:
        return self.names[self.code(cell)]

    def codes(self, cells: pa.Array) -> Codes:
        """Names mostly come in long runs, and only the first cell of each run is looked up."""
        try:
            starts = _run_starts(cells)
            firsts = plain(cells if starts is None else cells.take(starts))
            coded = firsts.dictionary_encode(null_encoding="encode")
        except pa.ArrowNotImplementedError:
            raise CellError(0, f"a {self._noun} cannot have the type {cells.type}") from None
        indices, known = coded.indices.to_numpy(), []
        for entry, cell in enumerate(coded.dictionary.to_pylist()):
            try:
                known.append(self.code(cell))
            except InputError as error:
                run = int((indices == entry).argmax())
                raise CellError(run if starts is None else int(starts[run]), str(error)) from None
        codes: Codes = np.array(known, np.int32).take(indices)
        return codes if starts is None else codes.repeat(np.diff(starts, append=len(cells)))

    def _admit(self, text: str) -> None:
        if len(text) > limits.MAX_NAME_LENGTH:
            limit = f"the limit of {limits.MAX_NAME_LENGTH} characters"
            raise InputError(f"the {self._noun} {quoted(text)} is longer than {limit}")
        if len(self._codes) >= self._limit:
            raise InputError(
                f"there are more than {self._limit:,} different {self._noun}s, which is the "
                f"limit; --{self._noun}-column names another column, or none"
            )


class LabelNames(Names):
    """Numbers labels, and warns of those that were probably meant to be one."""

    def __init__(self, note: Note, unlabelled: Sequence[str] = ()) -> None:
        super().__init__("label", limits.MAX_CLASSES)
        self._note = note
        self._alike: dict[str | float, str] = {}
        self._unlabelled = set(map(_folded, unlabelled))

    def code(self, cell: object) -> int:
        text = decoded(cell) if isinstance(cell, bytes) else str(cell)
        if self._unlabelled and _folded(tidy(text)) in self._unlabelled:
            return 0
        return super().code(cell)

    def _admit(self, text: str) -> None:
        super()._admit(text)
        folded = _folded(text)
        first = self._alike.setdefault(folded, text)
        if first != text:
            how = "letter case" if isinstance(folded, str) else "how the number is written"
            both = f"the labels {first!r} and {text!r}"
            self._note(f"warning: {both} differ only in {how}, and count as two classes")


def warn_of_lost(
    labels: Iterable[Label | None], kept: Collection[Label | None], why: str, note: Note
) -> None:
    """Name the classes that a file has, but that no window which was kept has."""
    if lost := [label for label in labels if label is not None and label not in kept]:
        note(f"warning: no window has the label {listed(lost)}: {why}")


def too_brief(window: int | None) -> str:
    """Why a class can label samples and yet no window. Whole windows have no `window`."""
    if window is None:
        return "a window takes the label of its middle"
    return (
        f"a window takes the most common label of its {window:,} samples, so short events need a "
        "smaller --window or --hop"
    )


def _folded(text: str) -> str | float:
    """The same for labels that differ only in letter case, or in how a number is written."""
    try:
        return number if (number := float(text)) == number else text.casefold()
    except ValueError:
        return text.casefold()


def plain_label(cell: str) -> str:
    """The archive writes the class 2 as 2.0000000e+00."""
    if _WHOLE_FLOAT.fullmatch(cell) and (number := Decimal(cell.replace(",", "."))) == int(number):
        return str(int(number))
    return cell


def _run_starts(cells: pa.Array) -> Integers | None:
    """None where the runs are too short to be of use."""
    keys = cells.indices if pa.types.is_dictionary(cells.type) else cells
    changes = pc.not_equal(keys[1:], keys[:-1]).fill_null(True)
    if 4 * changes.true_count > len(cells):
        return None
    return np.append(0, pc.indices_nonzero(changes).to_numpy().astype(np.int64) + 1)
