"""A kernel takes from a pack the parts that went in, and its changes come back."""

import numpy as np
import pytest

from sdstream.arrays import Integers
from sdstream.kernels.compiling import Out, kernel
from sdstream.kernels.packing import Pack, pack, sized, take, unpack


@kernel
def invert(packed: Out[Pack], sizes: Out[Integers], addresses: Out[Integers]) -> None:
    for at in range(len(sizes)):
        part = take(packed)
        part[:] = 255 - part
        sizes[at] = len(part)
        addresses[at] = part.ctypes.data


@pytest.mark.parametrize("seed", range(5))
def test_parts_of_any_size_are_aligned_and_come_back(seed):
    random = np.random.default_rng(seed)
    sizes = random.choice([0, 1, 7, 8, 9, 100], 10 * seed).tolist()
    before = [random.bytes(size) for size in sizes]
    parts = [*map(bytearray, before)]
    parts[::2] = map(memoryview, parts[::2])
    packed = pack(parts)
    found, addresses = np.zeros((2, len(parts)), np.int64)
    invert(np.frombuffer(packed, np.uint8), found, addresses)
    unpack(packed, parts)
    assert found.tolist() == sizes and not (addresses % 8).any()
    assert [[*part] for part in parts] == [[255 - byte for byte in part] for part in before]


def test_a_part_of_the_wrong_size_begins_afresh():
    part = bytearray(b"ab")
    assert sized(part, 2) is part
    assert sized(part, 1) == bytes(1) and sized(part, 3) == bytes(3)
