"""What a user can say about a file, where the file does not say it."""

import codecs
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from typing import Any, Literal, get_args

from sdstream.errors import InputError
from sdstream.text import parse_rate

Note = Callable[[str], None]
Layout = Literal["samples", "windows"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What a user says about a file, as `sdstream.read` documents. None lets the reader choose."""

    window: int | None = None
    hop: int | None = None
    rate: float | None = None
    label_column: str | None = None
    time_column: str | None = None
    stream_column: str | None = None
    channel_column: str | None = None
    channels: Sequence[str] | None = None
    label_file: str | PathLike[str] | None = None
    unlabelled: Sequence[str] | None = None
    missing: Sequence[str] | None = None
    layout: Layout | None = None
    header: int | Literal["none"] | None = None
    skip: int | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name in ("window", "hop"):
            if not isinstance(value := getattr(self, name), Integral | None):
                raise InputError(f"{name} is a whole number of samples, not {value!r}")
        if isinstance(self.channels, str):
            object.__setattr__(self, "channels", self.channels.split(","))
        for name, parse in _PARSERS.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, parse(value))
        for name, kind in [("layout", Layout), ("date_order", DateOrder), ("decimal", DecimalMark)]:
            value, choices = getattr(self, name), get_args(kind)
            if value is not None and value not in choices:
                raise InputError(f"{name} is one of {', '.join(choices)}, not {value!r}")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise InputError(f"{self.encoding!r} is not a known text encoding") from None

    def refuse(self, what: str, *names: str) -> None:
        """Stop if one of these options is given, since it means nothing for `what`."""
        for name in names:
            if (value := getattr(self, name)) is not None and not is_none(value):
                raise InputError(f"--{name.replace('_', '-')} does not apply to {what}")


def is_none(value: object) -> bool:
    """Whether a flag says that the file has no such thing."""
    return isinstance(value, str) and value.lower() == "none"


def _words(value: object) -> tuple[str, ...]:
    parts = value if isinstance(value, Iterable) and not isinstance(value, str) else None
    return tuple(str(part).strip() for part in (str(value).split(",") if parts is None else parts))


def _header(value: object) -> int | str:
    if is_none(value):
        return "none"
    if not str(value).isdecimal() or not int(str(value)):
        raise InputError(f"header is a line's number from 1, or none, not {value!r}")
    return int(str(value))


def _skip(value: object) -> int:
    if not str(value).isdecimal():
        raise InputError(f"skip is a number of lines, not {value!r}")
    return int(str(value))


_PARSERS: dict[str, Callable[[Any], object]] = {
    "rate": parse_rate,
    "unlabelled": _words,
    "missing": _words,
    "header": _header,
    "skip": _skip,
}
