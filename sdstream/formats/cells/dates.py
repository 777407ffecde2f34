"""Dates and times of day as text, turned into seconds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sdstream.arrays import Doubles
from sdstream.formats.cells.numerals import as_text
from sdstream.formats.options import DateOrder
from sdstream.formats.table import CellError
from sdstream.text import quoted

DAY = 86_400.0
SERIAL_1970 = 25_569  # a spreadsheet counts days from the end of 1899

DATE = (
    r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}"
    r"|[0-9]{1,4}[-/. ]+[A-Za-z]{3,9}[-/., ]+[0-9]{2,4}"
    r"|[A-Za-z]{3,9}\.? [0-9]{1,2},? [0-9]{4}"
)
CLOCK = (
    r"(?P<hour>[0-9]{1,2}):(?P<minute>[0-5][0-9])"
    r"(?::(?P<second>(?:[0-5][0-9]|60)(?:[.,][0-9]+|:[0-9]{3})?))?"
    r"(?:[ \x{202f}]?(?P<half>[AaPp])\.?[Mm]\.?)?"
    r" ?(?P<zone>(?:UTC|GMT)?[-+][0-9]{1,2}(?::?[0-9]{2})?(?: UTC)?|[A-Z]{1,4})?"
)
MOMENT = rf"(?P<date>{DATE})?(?:(?:^|T|_|,? +){CLOCK})?"
_WEEKDAY = r"(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? "
_HMS = r"[0-9]{2}:[0-9]{2}:[0-9]{2}"
# Other ways to write a moment, and how each is rewritten, in this order, to fit MOMENT
OTHER_FORMS = {
    # 20240131T235959
    r"([0-9]{4})([0-9]{2})([0-9]{2})[T_ ]?([0-9]{2})([0-9]{2})([0-9]{2})([.,Z+-].*)?": (
        r"\1-\2-\3 \4:\5:\6\7"
    ),
    # 2024-01-31_23-59-59 and 31.1.2024 23.59.59
    rf"({DATE})[T_ ]([0-9]{{1,2}})[-.]([0-9]{{2}})[-.]([0-9]{{2}}(?:[.,][0-9]+)?)": r"\1 \2:\3:\4",
    # Wed Jan 31 23:59:59 2024, from C, and the same with a zone, from Java and the date command
    rf"{_WEEKDAY}([A-Z][a-z]{{2}}) +([0-9]{{1,2}}) ({_HMS}(?: [A-Z]+)?) ([0-9]{{4}})": (
        r"\1 \2 \4 \3"
    ),
    # Wed, 31 Jan 2024 23:59:59 GMT
    rf"{_WEEKDAY}((?:{DATE}).*)": r"\1",
    # A zone's name after its offset: +01:00[Europe/Paris] and GMT+0100 (Central European Time)
    rf"(.*{_HMS}.*[-+][0-9:]{{4,5}}) ?[(\[].*[)\]]": r"\1",
    # 59:59.9, from a spreadsheet
    r"([0-5][0-9]:[0-5][0-9][.,][0-9]+)": r"0:\1",
    # A duration, from pandas
    r"0 days (.*)": r"\1",
}

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_ZONE_HOURS = {"": 0, "Z": 0, "UTC": 0, "GMT": 0, "JST": 9}
_ZONE_HOURS |= {"CET": 1, "CEST": 2, "EET": 2, "EEST": 3}  # Europe
_ZONE_HOURS |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}  # US


@dataclass(frozen=True)
class Moments:
    """Cells split into their date, which may be ambiguous, and the rest, which is not."""

    dates: pa.DictionaryArray  # "" where a cell has none
    seconds: Doubles  # from midnight, less the zone's offset; NaN where a cell is missing

    def in_order(self, order: DateOrder | None) -> Doubles:
        """Unix seconds, or seconds from midnight where there is no date."""
        codes = self.dates.indices.to_numpy()
        days = np.empty(len(self.dates.dictionary))
        for code, text in enumerate(self.dates.dictionary.to_pylist()):
            try:
                days[code] = (_date(text, order) - date(1970, 1, 1)).days if text else 0
            except ValueError:
                how = f"in the order {order}" if order else "like those above it"
                reason = f"{quoted(text)} is not a date {how}; correct it or give --date-order"
                raise CellError(int((codes == code).argmax()), reason) from None
        return np.asarray(days[codes] * DAY + self.seconds)


def split_moments(cells: pa.Array, missing: Sequence[str] = ()) -> Moments:
    cells = as_text(cells, missing)
    parts = pc.extract_regex(cells, f"^{MOMENT}$")
    if parts.null_count > cells.null_count:
        parts = pc.extract_regex(rewritten(cells), f"^{MOMENT}$")
    fields = {each.name: pc.struct_field(parts, each.name).fill_null("") for each in parts.type}
    hours, minutes, seconds = (_numbers(fields[name]) for name in ("hour", "minute", "second"))
    half = pc.ascii_lower(fields["half"])
    morning, afternoon = (pc.equal(half, h).to_numpy(zero_copy_only=False) for h in "ap")
    hours = np.where(morning | afternoon, hours % 12 + 12 * afternoon, hours)
    zones = fields["zone"].dictionary_encode()
    offsets = np.array([zone_offset(zone) for zone in zones.dictionary.to_pylist()])
    seconds = hours * 3600 + minutes * 60 - offsets[zones.indices.to_numpy()] + seconds
    seconds[parts.is_null().to_numpy(zero_copy_only=False)] = np.nan
    wrong = np.isnan(seconds) & cells.is_valid().to_numpy(zero_copy_only=False)
    if wrong.any():
        row = int(wrong.argmax())
        reason = f"{quoted(cells[row])} is not a time; correct it or give --time-column none"
        raise CellError(row, reason)
    return Moments(fields["date"].dictionary_encode(), seconds)


def rewritten(text: pa.Array) -> pa.Array:
    """With the moments that are in one of OTHER_FORMS in the usual form."""
    for form, usual in OTHER_FORMS.items():
        text = pc.replace_substring_regex(text, f"^{form}$", usual)
    return text


def may_be_serial(number: float) -> bool:
    """Whether it is a spreadsheet's number for a date from 2000 to 2050."""
    return bool(36_526 < number < 55_000)


def shows_its_order(text: str) -> bool:
    """Whether a date can be read in one way only: 2024/01/02, or 2 Jan 2024."""
    return not re.fullmatch(r"\d{1,2}\D\d{1,2}\D\d+", text)


def _numbers(text: pa.Array) -> Doubles:
    """Empty text counts as zero."""
    text = pc.replace_substring(pc.replace_substring(text, ",", "."), ":", ".")
    return np.asarray(pc.utf8_lpad(text, 1, "0").cast(pa.float64()))


def zone_offset(zone: str) -> float:
    """Seconds ahead of UTC; NaN for a name that is unknown or has several meanings."""
    found = re.search(r"([-+])(\d{1,2}?):?(\d\d)?(?: UTC)?$", zone)
    if not found:
        return 3600 * _ZONE_HOURS.get(zone, np.nan)
    sign, hours, minutes = found.groups(default="0")
    return (-1 if sign == "-" else 1) * (3600.0 * int(hours) + 60 * int(minutes))


def _date(text: str, order: DateOrder | None) -> date:
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    if parts[0].isalpha():
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif parts[1].isalpha():
        order = "dmy"
    if order is None:
        raise ValueError(text)
    day, month, year = (parts[order.index(letter)] for letter in "dmy")
    if len(year) not in (2, 4) or len(day) > 2:
        raise ValueError(text)
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
    return date(century + int(year), number, int(day))
