"""Times and lengths of time, as people type them into flags."""

import re
import time
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated, Any

import typer

from sdstream.cli.terminal import note
from sdstream.errors import InputError
from sdstream.text import NUMBER

_UNITS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
# 20260301, also with 1430 or 143000 after it
_PACKED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[1-3]\d)(\d{4}|\d{6})?")


def seconds_of(text: str) -> float:
    found = re.fullmatch(r"(\d+\.?\d*) ?([a-z]*)", text)
    if not found or found[2] not in _UNITS:
        raise InputError(f"the time cannot be {text!r}: write it like 90s, 30m, 8h or 2d")
    return float(found[1]) * _UNITS[found[2]]


def _moment(text: str) -> float:
    written = f"{text[:8]}T{text[8:] or '00'}" if _PACKED_DATE.fullmatch(text) else text
    if NUMBER.fullmatch(written) and abs(number := float(text)) < 1e19:
        if number and not 1e8 < number < 1e10:  # a stream's clock may count something else
            note(f"warning: {text} is taken as seconds or samples; write a date like 2026-03-01")
        return number
    with suppress(InputError):
        return time.time() - seconds_of(written)
    with suppress(ValueError):
        given = datetime.fromisoformat(written)
        return given.replace(tzinfo=given.tzinfo or UTC).timestamp()
    raise InputError(
        f"the time cannot be {text!r}: write it like 2026-03-01, '2026-03-01 14:30' (UTC), "
        "2026-03-01T14:30+01:00, 30d (ago), or as Unix seconds"
    )


def time_option(name: str, text: str) -> Any:
    return typer.Option(name, metavar="TIME", parser=_moment, help=text)


_FORMS = "Such as 2026-03-01, '2026-03-01 14:30' (UTC) or 30d (ago)."
Since = Annotated[float | None, time_option("--since", _FORMS)]
Until = Annotated[float | None, time_option("--until", "The end of that period.")]
From = Annotated[float | None, time_option("--from", _FORMS)]
To = Annotated[float | None, time_option("--to", "The end of that period.")]


def check_period(start: float | None, end: float | None, needs_both: bool = False) -> None:
    if needs_both and (start is None) != (end is None):
        raise InputError("a baseline's period needs both its start and its end")
    if start is not None and end is not None and start >= end:
        raise InputError("the period must end after it starts")
