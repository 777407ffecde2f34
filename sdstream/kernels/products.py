"""Multiply many windows' features by a few vectors, which BLAS does slowly.

`rows` has a multiple of 4 rows, and all arrays of features a multiple of 16 columns.
"""

from sdstream.arrays import Floats
from sdstream.kernels.compiling import Dim2, Out, kernel
from sdstream.kernels.lanes import WIDTH, fma, load, splat, store, total

ROWS = 4  # taken together
_COLUMNS = 1024  # of those rows, that stay in the first cache while every vector passes


@kernel
def add_dots(rows: Dim2[Floats], vectors: Dim2[Floats], dots: Out[Dim2[Floats]]) -> None:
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
def add_rows(rows: Dim2[Floats], factors: Dim2[Floats], sums: Out[Dim2[Floats]]) -> None:
    """sums += factors.T @ rows"""
    width = rows.shape[1]
    for row in range(0, len(rows), ROWS):
        for first in range(0, width, _COLUMNS):
            for vector in range(len(sums)):
                a, b = splat(factors[row, vector]), splat(factors[row + 1, vector])
                c, d = splat(factors[row + 2, vector]), splat(factors[row + 3, vector])
                for column in range(first, min(first + _COLUMNS, width), WIDTH):
                    place, at = vector * width + column, row * width + column
                    value = fma(load(rows, at), a, load(sums, place))
                    value = fma(load(rows, at + width), b, value)
                    value = fma(load(rows, at + 2 * width), c, value)
                    store(sums, place, fma(load(rows, at + 3 * width), d, value))
