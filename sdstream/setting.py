"""Declare a setting once. Its errors, its flag's help and its documentation follow from that.

`sdstream --help` reads the declarations, so they import nothing heavy until a value is checked.
"""

import functools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any, TypeVar, cast

import msgspec

from sdstream.errors import InputError
from sdstream.text import suggestion

T = TypeVar("T")


@dataclass(frozen=True)
class Check:
    """The values that a setting may have."""

    allowed: str  # ends the sentence "It must be"
    holds: Callable[[Any], object]  # may raise an InputError of its own, to be more exact
    parse: Callable[[str], object] = str  # reads the text of a variable or of --set
    choices: Sequence[str] = ()  # offered after a near miss
    item: "Check | None" = None  # of a list
    takes_text: bool = False  # also in the settings file and from a flag


@dataclass(frozen=True)
class Setting:
    """All that is known of a setting beside its name and type, which its field gives."""

    default: Any
    check: Check
    description: str
    unset: str | None = None  # what a default of None means, if more than that there is none
    example: Any = None  # shown in place of a default of None
    secret: bool = False  # no error shows its value

    def __call__(self) -> Any:
        return self.default

    def require(self, name: str, value: object) -> None:
        is_unset = value is None and self.default is None
        if not is_unset and not self.check.holds(value):
            raise self.refusal(name, value)

    def refusal(self, name: str, value: object) -> InputError:
        message = f"{name} must be {self.check.allowed}"
        if (item := self.check.item) and isinstance(value, list | tuple):
            for place, each in enumerate(value, 1):
                if not item.holds(each):
                    shown = "" if self.secret else f", not {each!r}"
                    return InputError(f"item {place} of {name} must be {item.allowed}{shown}")
        if self.secret:
            return InputError(message)
        return InputError(f"{message}, not {value!r}{suggestion(str(value), self.check.choices)}")


def setting(default: T, check: Check, description: str, **details: Any) -> T:
    """Declare a field of `CheckedSettings`. The `Setting` is kept as its default's factory."""
    declared = Setting(default, check, description, **details)
    return cast(T, msgspec.field(default_factory=declared))


class CheckedSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Settings that check their values, whether they are loaded or built directly."""

    def __post_init__(self) -> None:
        for name, declared in declarations(type(self)).items():
            declared.require(name, getattr(self, name))


@functools.cache
def declarations(struct: type) -> dict[str, Setting]:
    return {field.name: field.default_factory for field in msgspec.structs.fields(struct)}


TEXT = Check("text", lambda value: isinstance(value, str))
SWITCH = Check("true or false", lambda value: value in (True, False))


def one_of(choices: Sequence[str]) -> Check:
    return Check(f"one of {', '.join(choices)}", lambda value: value in choices, choices=choices)


def number(lowest: float, highest: float = math.inf) -> Check:
    end = f"to {_plain(highest)}" if highest < math.inf else "up"
    allowed = f"a number from {_plain(lowest)} {end}"
    return Check(allowed, lambda x: isinstance(x, Real) and lowest <= cast(float, x) <= highest)


def whole_number(lowest: int, highest: float = math.inf) -> Check:
    within = number(lowest, highest)
    allowed = within.allowed.replace("number", "whole number")
    return Check(allowed, lambda value: within.holds(value) and value % 1 == 0)


def above(lowest: float, highest: float = math.inf) -> Check:
    within = number(lowest, highest)
    allowed = f"a number above {lowest:,}" + (f", up to {highest:,}" if highest < math.inf else "")
    return Check(allowed, lambda value: within.holds(value) and value != lowest)


def list_of(item: Check, fewest: int = 0, most: float = math.inf, comma: str = ",") -> Check:
    """As text, a list is JSON, or else its items with the pattern `comma` between them."""

    def holds(value: object) -> bool:
        if not isinstance(value, list | tuple):
            return False
        return fewest <= len(value) <= most and all(map(item.holds, value))

    def parse(text: str) -> object:
        try:
            return msgspec.json.decode(text, type=list)
        except msgspec.DecodeError:
            return [each.strip() for each in re.split(comma, text)]

    size = f" of {fewest} to {most} items" if most < math.inf else ""
    return Check(f"a list{size}, each {item.allowed}", holds, parse, item=item)


def _plain(bound: float) -> str:
    return f"{Decimal(str(bound)):,f}".removesuffix(".0")
