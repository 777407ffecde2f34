"""Multiply many windows' features, held as 16-bit integers, by a few vectors.

`rows` has a multiple of 4 rows, and all arrays of features a multiple of 16 columns.
"""

import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Floats
from sdstream.kernels.compiling import Dim2, Out, kernel
from sdstream.kernels.lanes import WIDTH, fma, load, splat, splat_at, store, total

Shorts = NDArray[np.int16]

ROWS = 4  # taken together
_COLUMNS = 1024  # of those rows, that stay in the first cache while every vector passes


@kernel
def add_dots(rows: Dim2[Shorts], vectors: Dim2[Floats], dots: Out[Dim2[Floats]]) -> None:
    """dots += rows @ vectors.T"""
    width = rows.shape[1]
    for row in range(0, len(rows), ROWS):
        for first in range(0, width, _COLUMNS):
            for vector in range(len(vectors)):
                a = b = c = d = splat(0)
                for column in range(first, min(first + _COLUMNS, width), WIDTH):
                    factor, at = load(vectors, vector * width + column), row * width + column
                    a = fma(load(rows, at), factor, a)
                    b = fma(load(rows, at + width), factor, b)
                    c = fma(load(rows, at + 2 * width), factor, c)
                    d = fma(load(rows, at + 3 * width), factor, d)
                dots[row, vector] += total(a)
                dots[row + 1, vector] += total(b)
                dots[row + 2, vector] += total(c)
                dots[row + 3, vector] += total(d)


@kernel
def add_rows(rows: Dim2[Shorts], factors: Dim2[Floats], sums: Out[Dim2[Floats]]) -> None:
    """sums += factors.T @ rows"""
    count, width = sums.shape
    for row in range(0, len(rows), ROWS):
        for column in range(0, width, WIDTH):
            at = row * width + column
            a, b = load(rows, at), load(rows, at + width)
            c, d = load(rows, at + 2 * width), load(rows, at + 3 * width)
            for vector in range(count):
                place, own = vector * width + column, row * count + vector
                value = fma(a, splat_at(factors, own), load(sums, place))
                value = fma(b, splat_at(factors, own + count), value)
                value = fma(c, splat_at(factors, own + 2 * count), value)
                store(sums, place, fma(d, splat_at(factors, own + 3 * count), value))
