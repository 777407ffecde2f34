"""Labels and stream names: cells that are kept as written, and numbered as they appear."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sdstream import limits
from sdstream.errors import InputError
from sdstream.formats.options import Note
from sdstream.formats.table import CellError, quoted, tidy
from sdstream.labels import Label, as_label, label_text

Codes = NDArray[np.int32]

REGRESSION = "holds regression targets, not classes, and sdstream only classifies"


class Names:
    """Numbers the names that it is shown. Code 0 stands for an empty cell."""

    def __init__(self, noun: str, limit: int) -> None:
        self.names: list[Label | None] = [None]
        self._codes: dict[str, int] = {}
        self._noun, self._limit = noun, limit

    def code(self, cell: object) -> int:
        if isinstance(cell, bytes):
            cell = cell.decode(errors="replace")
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

    def codes(self, cells: pa.Array) -> Codes:
        if not pa.types.is_dictionary(cells.type):
            try:
                cells = cells.dictionary_encode()
            except pa.ArrowNotImplementedError:
                raise CellError(0, f"a {self._noun} cannot have the type {cells.type}") from None
        entries = [*cells.dictionary.to_pylist(), None]
        indices = cells.indices.cast(pa.int32()).fill_null(len(entries) - 1).to_numpy()
        codes = np.zeros(len(entries), np.int32)
        run_starts = indices[np.flatnonzero(indices[1:] != indices[:-1]) + 1]
        for entry in np.unique(np.append(run_starts, indices[0])).tolist():
            try:
                codes[entry] = self.code(entries[entry])
            except InputError as error:
                raise CellError(int((indices == entry).argmax()), str(error)) from None
        result: Codes = codes.take(indices)
        return result

    def _admit(self, text: str) -> None:
        if len(text) > limits.MAX_NAME_LENGTH:
            raise InputError(
                f"the {self._noun} {quoted(text)} is longer than the limit of "
                f"{limits.MAX_NAME_LENGTH} characters"
            )
        if len(self._codes) >= self._limit:
            raise InputError(
                f"there are more than {self._limit:,} different {self._noun}s, which is the "
                f"limit; --{self._noun}-column names another column, or none"
            )


class Labels(Names):
    """Warns of labels that were probably meant to be one."""

    def __init__(self, note: Note) -> None:
        super().__init__("label", limits.MAX_CLASSES)
        self._note = note
        self._alike: dict[str | float, str] = {}

    def _admit(self, text: str) -> None:
        super()._admit(text)
        try:
            likeness: str | float = float(text)
        except ValueError:
            likeness = text.casefold()
        first = self._alike.setdefault(likeness, text)
        if first != text:
            how = "letter case" if isinstance(likeness, str) else "how the number is written"
            self._note(
                f"warning: the labels {first!r} and {text!r} differ only in {how}, "
                "and count as two classes"
            )
