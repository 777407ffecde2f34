"""Give a kernel any number of buffers of any sizes, so that one call can serve many streams.

A *pack* is a cursor of two words, the size of each part, and the parts, each padded to whole words.
"""

from array import array
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sdstream.kernels.compiling import helper

Part = bytes | bytearray | memoryview
Changing = bytearray | memoryview
Pack = NDArray[np.uint8]
_PADDING = [bytes(-size % 8) for size in range(8)]


def sized(part: bytearray, size: int) -> bytearray:
    """A part of another size is given up for zeros, since a kernel checks no bounds."""
    return part if len(part) == size else bytearray(size)


def pack(parts: Sequence[Part]) -> bytearray:
    """A copy of them all. It may be a part of another pack."""
    sizes = [*map(len, parts)]
    pieces: list[Part] = [array("q", [2, 16 + 8 * len(sizes), *sizes]).tobytes()]
    pieces *= 1 + 2 * len(sizes)
    pieces[1::2] = parts
    pieces[2::2] = [_PADDING[size % 8] for size in sizes]
    return bytearray().join(pieces)


def unpack(packed: bytearray, parts: Sequence[Changing]) -> None:
    """Copy back into the parts what a kernel has made of them."""
    start = 16 + 8 * len(parts)
    for part in parts:
        stop = start + len(part)
        part[:] = packed[start:stop]
        start = stop + 7 & -8


def taken(packed: bytearray) -> int:
    """How many parts a kernel has taken."""
    return memoryview(packed).cast("q")[0] - 2


@helper
def take(packed: Pack) -> Pack:
    """The next part."""
    words = packed.view(np.int64)
    size = words[words[0]]
    start = words[1]
    words[0] += 1
    words[1] += size + 7 & -8
    return packed[start : start + size]
