"""The array types that every layer names, and how an array is stored or sent."""

from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import Any, Literal, Self, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdstream.errors import InputError

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Reals = NDArray[np.floating]  # of either precision
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]
_T = TypeVar("_T")
_Rule = tuple[type, tuple[int, ...], float, float]  # dtype, shape, lowest and highest number


class Packed(msgspec.Struct, array_like=True, gc=False):
    """An array as plain data, for MessagePack or JSON."""

    shape: tuple[int, ...]
    dtype: Literal["<f4", "<f8", "<i8", "<u2", "|u1", "|b1", "float32", "float64"]
    data: bytes

    @classmethod
    def of(cls, array: NDArray[Any]) -> Self:
        return cls(shape=array.shape, dtype=array.dtype.str, data=array.tobytes())  # type: ignore[arg-type]

    def array(self) -> NDArray[Any]:
        """A read-only view of the data."""
        return np.frombuffer(self.data, self.dtype).reshape(self.shape)


# MessagePack, in which a field that is annotated as an array is written as a Packed.
encode = msgspec.msgpack.Encoder(enc_hook=Packed.of).encode


def decoder(kind: Any) -> Callable[[bytes | memoryview], Any]:
    """The function that reads what `encode` wrote of a `kind`."""
    return msgspec.msgpack.Decoder(
        kind, dec_hook=lambda _, fields: msgspec.convert(fields, Packed).array()
    ).decode


def check_arrays(whose: str, holder: object, **rules: _Rule) -> None:
    """Raise InputError unless each named array of `holder` keeps its rule.

    A file may hold anything, and the kernels check nothing.
    """
    for name, (dtype, shape, low, high) in rules.items():
        if (array := getattr(holder, name)) is None:  # an optional one
            continue
        if array.dtype != dtype or array.shape != shape:
            raise InputError(f"{whose} {name} must be {np.dtype(dtype)} of shape {shape}")
        if array.size and not low <= array.min() <= array.max() <= high:
            raise InputError(f"{whose} {name} must lie between {low:g} and {high:g}")


def evenly(items: Sequence[_T], most: int) -> list[_T]:
    """An even sample, in their order."""
    count = min(most, len(items))
    return [items[at * len(items) // count] for at in range(count)]


def runs_of(windows: Iterable[Reals]) -> list[Reals]:
    """Windows in their order, stacked where neighbours have one shape and type."""
    return [np.array([*run]) for _, run in groupby(windows, lambda w: (w.shape, w.dtype))]
