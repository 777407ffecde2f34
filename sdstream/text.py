"""Small helpers for text: checks of what senders write, and pieces of messages for people."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from difflib import get_close_matches

from sdstream import limits
from sdstream.errors import InputError

NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_NO_TEXT = re.compile("[\\0\\ud800-\\udfff]")
_FORMULA = re.compile(r"\s*[-+=@]|[\t\n]")
# Where a spreadsheet that splits at semicolons or tabs would start a cell with a formula
_INNER_FORMULA = re.compile(r'(?<=[;\t\n])(?=[ "]*[-+=@])')
_LEAST_LIKENESS = 0.7  # admits two swapped letters in a word of four


def checked_name(name: str) -> str:
    """A stream's or a channel's name from a sender, if a request can carry it."""
    if not 1 <= len(name) <= limits.MAX_NAME_LENGTH or _NO_TEXT.search(name):
        allowed = f"1 to {limits.MAX_NAME_LENGTH} characters of UTF-8 text"
        raise InputError(f"a name holds {allowed}, not {name[:50]!r}")
    return name


def parse_rate(value: object) -> float | None:
    """Samples a second, also as a fraction. As for any setting, null is none."""
    if str(value).lower() == "null":
        return None
    above, slash, below = str(value).partition("/")
    with suppress(ValueError, ZeroDivisionError):
        if 0 < (rate := float(above) / float(below if slash else 1)) < math.inf:
            return rate
    raise InputError(f"rate must be samples a second, such as 50 or 1/60, not {value!r}")


def printable(text: object) -> str:
    """Spell out control characters, so that text stays on its line and moves no cursor."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def escape_formula(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running the text as a formula."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = _INNER_FORMULA.sub("'", text)
    return f"'{text}" if _FORMULA.match(text) and not NUMBER.fullmatch(text) else text


def suggestion(wrong: str, valid: Iterable[str]) -> str:
    """The end of an error message that offers a valid name, if one is a near miss."""
    by_folded = {name.casefold(): name for name in valid}
    nearest = get_close_matches(wrong.casefold(), by_folded, n=1, cutoff=_LEAST_LIKENESS)
    return f"; did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def filled(template: str, figure: float | None) -> str | None:
    """A figure in its words, or None where there is none to show."""
    return None if figure is None else template.format(figure)


def figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"


def duration(seconds: float) -> str:
    """In the largest unit that it fills twice, such as "90 min"."""
    for unit, length in ("days", 86_400), ("h", 3600), ("min", 60):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.3g} s"


def utc_text(seconds: float) -> str:
    """A date and time, or else the number, where a stream's clock counts something else."""
    if not 1e8 < seconds < 1e10:
        return f"{seconds:.15g}"
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S}"


def channel_text(index: int, name: str | None = None) -> str:
    """A channel's name, or else its number from 1, as --channels takes it."""
    return name or str(index + 1)


def channel_title(index: int, name: str | None = None) -> str:
    """For a place that does not say that it is a channel."""
    return name or f"channel {channel_text(index)}"


def by_whom(name: str | None) -> str:
    return "" if name is None else f" by {name!r}"


def quoted(cell: object) -> str:
    """A cell, short enough for a message."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def summary(titles: list[str], most: int = 12) -> str:
    """A list, short enough for a message."""
    more = f" and {len(titles) - most:,} more" if len(titles) > most else ""
    return ", ".join(titles[:most]) + more


def listed(names: Iterable[object], most: int = 12) -> str:
    """Likewise, with each name in quotes."""
    return summary([*map(repr, names)], most)


def natural(name: str) -> list[str | int]:
    """A key that sorts digits as numbers, so that t2 comes before t10."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", name))]
