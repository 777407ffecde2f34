"""What a user can say about a file, where the file does not say it."""

import codecs
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Literal, get_args

from sdstream.errors import InputError

Note = Callable[[str], None]
Layout = Literal["samples", "windows"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What a user says about a file, as `sdstream.read` documents. None lets the reader choose."""

    window: int | None = None
    hop: int | None = None
    label_column: str | None = None
    time_column: str | None = None
    stream_column: str | None = None
    channels: Sequence[str] | None = None
    layout: Layout | None = None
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
        for name, kind in [("layout", Layout), ("date_order", DateOrder), ("decimal", DecimalMark)]:
            value, choices = getattr(self, name), get_args(kind)
            if value is not None and value not in choices:
                raise InputError(f"{name} is one of {', '.join(choices)}, not {value!r}")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise InputError(f"{self.encoding!r} is not a known text encoding") from None
