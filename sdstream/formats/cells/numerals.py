"""Numbers as people and loggers write them."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from sdstream.arrays import Doubles
from sdstream.errors import InputError
from sdstream.formats.options import DecimalMark
from sdstream.formats.table import CellError
from sdstream.text import quoted

_SHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#num!")
MISSING = {"", "?", "-", "na", "n/a", "nan", "-nan", "null", "none", "unavailable", *_SHEET_ERRORS}

_MISSING_CELLS, _NULL = pa.array(MISSING), pa.scalar(None, pa.string())
# Among numbers "unknown" is missing too, but a column of it is text, since it is a usual label.
_MISSING_OR_UNKNOWN = pa.array([*MISSING, "unknown"])
_SPACES = " \u00a0\u202f'\u2019"  # between thousands, whatever the decimal mark


def _plain(mark: str) -> str:
    return f"[-+\u2212]?(?:[0-9]+(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][-+]?[0-9]+)?"


def _grouped(between: str, mark: str) -> str:
    return f"[-+\u2212]?[1-9][0-9]{{0,2}}(?:[{between}{_SPACES}][0-9]{{3}})+(?:{mark}[0-9]*)?"


_INFINITY = "[-+]?(?i:inf|infinity)"
_SPELLINGS: dict[DecimalMark | None, str] = {
    "point": f"{_plain('[.]')}|{_grouped(',', '[.]')}|{_INFINITY}",
    "comma": f"{_plain(',')}|{_grouped('.', ',')}|{_INFINITY}",
    None: f"{_plain('[.]')}|{_grouped('', '[.]')}|{_INFINITY}",
}
NUMBER = f"{_SPELLINGS['point']}|{_SPELLINGS['comma']}"
# Not read, but a column of these is still one of numbers, to be reported rather than dropped.
NUMBER_LIKE = rf"{NUMBER}|\([0-9][0-9.,]*\)|[0-9][0-9.,]*-|[<>] ?-?[0-9][0-9.,]*"
UNIT = r"[^-+.,:0-9\s][^0-9\s]{0,6}[23]?"
_UNIT_AFTER = re.compile(rf"(?<=[0-9])\s?{UNIT}$")
_WITH_POINT, _WITH_COMMA = re.compile(_SPELLINGS["point"]), re.compile(_SPELLINGS["comma"])


def decimal_mark(
    cells: Iterable[str], semicolons: bool = False, earlier: DecimalMark | None = None
) -> DecimalMark | None:
    """The mark that most cells use, or None where they show none. In doubt, the `earlier` one."""
    points = commas = 0
    either: list[str] = []  # such as 1,234 or 1.234
    for cell in cells:
        if "." not in cell and "," not in cell:
            continue
        if not cell[-1].isdigit():
            cell = _UNIT_AFTER.sub("", cell)
        point, comma = bool(_WITH_POINT.fullmatch(cell)), bool(_WITH_COMMA.fullmatch(cell))
        points += point and not comma
        commas += comma and not point
        if point and comma:
            either.append(cell)
    if points or commas:
        return "comma" if commas > points else "point"
    doubtful = [cell for cell in either if "," in cell]
    if not doubtful:
        return None
    if earlier:
        return earlier
    # Semicolons are what a spreadsheet separates with when the comma is its decimal mark.
    if semicolons and len(doubtful) == len(either):
        return "comma"
    raise InputError(
        f"the comma in {quoted(doubtful[0])} may be a decimal mark or may separate thousands; "
        "give --decimal comma or --decimal point"
    )


def is_numeric(kind: pa.DataType) -> bool:
    return bool(types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind))


def as_text(cells: pa.Array, missing: Sequence[str] = (), states: bool = False) -> pa.Array:
    """Trimmed text, null where a value is missing. `missing` has further words for that."""
    try:
        text = pc.utf8_trim_whitespace(cells.cast(pa.string()))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise CellError(0, f"values of the type {cells.type} cannot be read") from None
    if missing:
        words = pa.array([word.lower() for word in missing])
        text = pc.if_else(pc.is_in(pc.utf8_lower(text), words), _NULL, text)
    usual = _MISSING_OR_UNKNOWN if states else _MISSING_CELLS
    return pc.if_else(pc.is_in(pc.ascii_lower(text), usual), _NULL, text)


def matching(text: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(text, f"^(?:{pattern})$")


def to_floats(
    cells: pa.Array, mark: DecimalMark | None = None, missing: Sequence[str] = (), unit: str = ""
) -> Doubles:
    """The cells as finite numbers, NaN where one is missing. Each may end in the `unit`."""
    numbers = cells
    if not (is_numeric(cells.type) or types.is_boolean(cells.type)):
        text = as_text(cells, missing, states=True)
        numbers = _parse(_without_unit(text, unit) if unit else text, mark)
    values: Doubles = numbers.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    if missing:
        values = without_marks(values, missing)
    if (infinite := np.isinf(values)).any():
        row = int(infinite.argmax())
        word = "-inf" if values[row] < 0 else "inf"
        raise CellError(row, f"infinity is no measurement; correct it, or give --missing={word}")
    return values


def without_marks(values: Doubles, missing: Sequence[str]) -> Doubles:
    """With NaN for the numbers among `missing`, such as -999, also as float32 stores them."""
    marks = np.array([float(word) for word in missing if is_plain_number(word)])
    with np.errstate(over="ignore"):
        stored = marks.astype(np.float32)
    return np.where(np.isin(values, [*marks, *stored[np.isfinite(stored)]]), np.nan, values)


def is_plain_number(word: str) -> bool:
    return bool(re.fullmatch(f"{_plain('[.]')}|{_INFINITY}", word)) and word.isascii()


def _without_unit(text: pa.Array, unit: str) -> pa.Array:
    bare = pc.replace_substring_regex(text, f"[ \u00a0\u202f]?\\Q{unit}\\E$", "")
    row = pc.index(matching(bare, f"(?:{NUMBER})[ \u00a0\u202f]{UNIT}"), True).as_py()
    if row >= 0:
        reason = f"{quoted(text[row])} is not in {quoted(unit)}; export the numbers in one unit"
        raise CellError(row, reason)
    return bare


def _parse(text: pa.Array, mark: DecimalMark | None) -> pa.Array:
    if mark != "comma":
        with suppress(pa.ArrowInvalid):
            return text.cast(pa.float64())
    row = pc.index(matching(text, _SPELLINGS[mark]), False).as_py()
    if row >= 0:
        if matching(text, "(?i:true|false)").false_count == 0:
            return text.cast(pa.bool_())
        cell = quoted(text[row])
        if re.fullmatch(NUMBER, text[row].as_py()):
            raise CellError(row, f"{cell} does not fit the file's decimal mark; --decimal sets it")
        raise CellError(row, f"{cell} is not a number; correct it, or give --missing {cell}")
    text = pc.replace_substring_regex(text, f"[{'.' if mark == 'comma' else ','}{_SPACES}]", "")
    return pc.replace_substring(pc.replace_substring(text, ",", "."), "\u2212", "-").cast("float64")
