"""The array types that every layer names, and how an array is stored or sent."""

from collections.abc import Callable, Iterable
from itertools import groupby
from typing import Any, Literal, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Reals = NDArray[np.floating]  # of either precision
Integers = NDArray[np.int64]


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


def runs_of(windows: Iterable[Reals]) -> list[Reals]:
    """Windows in their order, stacked where neighbours have one shape and type."""
    return [np.array([*run]) for _, run in groupby(windows, lambda w: (w.shape, w.dtype))]
