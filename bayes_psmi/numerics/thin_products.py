"""Products of a few rows with a long matrix, by the way that suits the BLAS in use.

OpenBLAS first copies both factors of a product of matrices. For a few rows that takes longer than
the arithmetic, and only its kernels for AVX-512 have a way around it. A product with a vector is
never copied. The way depends on nothing but the shapes and the kernels, so a run can be repeated.
"""

from functools import cache

import numpy as np

from bayes_psmi.numerics.arrays import DIRECT, Array, blas_kernels

_ALWAYS_COPYING = {"Haswell", "Zen"}
"""OpenBLAS's names for its kernels for x86 processors that lack AVX-512."""
_SMALL = 4000
"""Cells of a matrix whose copy costs less than the further calls would."""
_MOST_ROWS, _MOST_UNCACHED = 6, 3
"""Each row reads the matrix again, which takes longer once it no longer fits in the cache."""


@cache
def _always_copies() -> bool:
    return not _ALWAYS_COPYING.isdisjoint(blas_kernels())


def is_by_row(rows: int, cells: int) -> bool:
    """Whether so many rows are best multiplied one at a time by a matrix of so many cells."""
    most = _MOST_ROWS if cells <= DIRECT else _MOST_UNCACHED
    return 1 < rows <= most and cells > _SMALL and _always_copies()


def thin_product(few: Array, matrix: Array) -> Array:
    """``few @ matrix``, for two arrays with two axes each."""
    if is_by_row(len(few), matrix.size):
        return np.matmul(few[:, None], matrix)[:, 0]
    return few.dot(matrix)
