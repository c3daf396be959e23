"""Products with a chain's design matrix ``x``, which has the shape (columns, rows).

A submodel's matrix of coefficients is mostly empty, so only its ``filled`` places are visited, four
at a time. They take turns over one band of rows, which so stays in the processor's cache.
"""

import numpy as np

from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.compiled import Matrix, Out, Vector, Whole, compiled, inlined

_BAND = 1024


@inlined
def _run(filled: Array, first: int, width: int) -> tuple[int, int, int, int, int, int]:
    """The matrix's row at one place, up to four columns from there on, and how many there are."""
    row, count = filled[first] // width, 1
    while count < 4 and first + count < filled.size and filled[first + count] < (row + 1) * width:
        count += 1
    last, start = first + count - 1, row * width
    a, b, c = filled[first], filled[min(first + 1, last)], filled[min(first + 2, last)]
    return row, a - start, b - start, c - start, filled[last] - start, count


@compiled
def times(theta: Vector, filled: Whole, height: int, width: int, x: Matrix) -> Array:
    """``coefficients @ x``, for a matrix of that shape."""
    product = np.zeros((height, x.shape[1]))
    for start in range(0, x.shape[1], _BAND):
        k, stop = 0, start + _BAND
        while k < filled.size:
            row, a, b, c, d, count = _run(filled, k, width)
            p, q = theta[k], theta[k + 1] if count > 1 else 0.0
            r, s = theta[k + 2] if count > 2 else 0.0, theta[k + 3] if count > 3 else 0.0
            xa, xb, xc, xd = x[a, start:stop], x[b, start:stop], x[c, start:stop], x[d, start:stop]
            out = product[row, start:stop]
            for i in range(out.size):
                out[i] += p * xa[i] + q * xb[i] + r * xc[i] + s * xd[i]
            k += count
    return product


@compiled
def add_against(by_row: Matrix, filled: Whole, width: int, x: Matrix, gradient: Out) -> None:
    """Adds the filled places of ``by_row @ x.T`` to a gradient."""
    for start in range(0, x.shape[1], _BAND):
        k, stop = 0, start + _BAND
        while k < filled.size:
            row, a, b, c, d, count = _run(filled, k, width)
            xa, xb, xc, xd = x[a, start:stop], x[b, start:stop], x[c, start:stop], x[d, start:stop]
            by, p, q, r, s = by_row[row, start:stop], 0.0, 0.0, 0.0, 0.0
            for i in range(by.size):
                p, q = p + by[i] * xa[i], q + by[i] * xb[i]
                r, s = r + by[i] * xc[i], s + by[i] * xd[i]
            for j in range(count):
                gradient[k + j] += (p, q, r, s)[j]
            k += count
