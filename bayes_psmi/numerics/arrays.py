"""Array types, and the one-thread limit under which all linear algebra runs."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

Array = NDArray[Any]
Values = Mapping[str, Any]
"""Columns by name, as NumPy arrays or PyTensor variables. Categories are given by their codes."""

Rows = Array | slice
"""Some of a study's rows: their positions, a mask, or ``EVERY_ROW``."""
EVERY_ROW = slice(None)

CHUNK = 16_384
"""Rows handled at a time where a temporary array would otherwise grow with the cohort."""
DIRECT = 1_000_000
"""Multiplications up to which BLAS may make a product of matrices without first copying them."""
SHORT = 150
"""Elements of a row, under which it is the number of calls to NumPy that counts."""


def chunks(rows: int, size: int | None = None) -> list[slice]:
    """Consecutive slices that cover ``rows`` rows."""
    size = size or CHUNK
    return [slice(start, start + size) for start in range(0, rows, size)]


def weighted_gram(x: Array, weights: Array) -> Array:
    """``x diag(weights) x'`` for ``x`` of shape (columns, rows)."""
    if len(x) * x.size <= DIRECT and x.shape[1] <= CHUNK:
        return (x * weights).dot(x.T)
    gram = np.zeros((len(x), len(x)))
    positive = weights.min(initial=0) >= 0
    for rows in chunks(x.shape[1]):
        if positive:
            # A product with its own transpose takes BLAS's symmetric route, at half the cost.
            root = x[:, rows] * np.sqrt(weights[rows])
            gram += root @ root.T
        else:
            gram += (x[:, rows] * weights[rows]) @ x[:, rows].T
    return gram


def scatter(matrix: Array, columns: Array, values: Array) -> None:
    """``matrix[:, columns] = values``, which for many columns is much faster one row at a time."""
    if columns.size < SHORT:
        matrix[:, columns] = values
        return
    for j in range(len(matrix)):
        matrix[j][columns] = values[j]


def running_sums(matrix: Array) -> Array:
    """Down the columns, which for many of them is much faster than ``cumsum``."""
    if matrix.shape[1] < SHORT:
        return np.add.accumulate(matrix)
    sums = matrix.copy()
    for k in range(1, len(sums)):
        sums[k] += sums[k - 1]
    return sums


def clipped(x: Array, high: float, low: float | None = None) -> Array:
    """``x`` itself if it is within the bounds. To see that takes half the time of clipping it."""
    if x.size and x.max() <= high and (low is None or x.min() >= low):
        return x
    return np.clip(x, low, high)


def logistic(x: Array) -> Array:
    """``1 / (1 + exp(-x))``; about twice as fast as ``scipy.special.expit``."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-x))


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def blas_kernels() -> set[str]:
    """The processors that the loaded BLAS libraries chose their kernels for, where they say."""
    return {library.get("architecture", "") for library in _controller().info()}


def one_blas_thread() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread: sums then round alike whatever the number of cores."""
    return _controller().limit(limits=1, user_api="blas")


def group_totals(values: Array, groups: Array, count: int) -> Array:
    """Sums over the last axis within each of ``count`` groups, which are numbered from 0."""
    if values.ndim == 1:
        return np.bincount(groups, values, count).astype(float, copy=False)
    flat = values.reshape(-1, values.shape[-1]) if values.size else values.reshape(0, 0)
    totals = np.zeros((*values.shape[:-1], count))
    for total, row in zip(totals.reshape(-1, count) if count else (), flat, strict=False):
        total[:] = np.bincount(groups, row, count)
    return totals


def inverse(information: Array) -> Array:
    """The inverse, or the pseudo-inverse when a column is redundant in these rows."""
    factor, failed = lapack.dpotrf(information)
    if not failed and factor.diagonal().min() ** 2 > 1e-13 * information.diagonal().max():
        root = lapack.dtrtri(factor)[0]
        return root.dot(root.T)
    return np.linalg.pinv(information, rcond=1e-14, hermitian=True)


def independent_columns(x: Array, weights: Array) -> Array:
    """The positions of a largest set of columns that are not collinear in the weighted rows.

    ``x`` has the shape (columns, rows). Its first column, the intercept, is always among them.
    """
    gram = weighted_gram(x, weights)
    others = gram[1:, 1:] - np.outer(gram[1:, 0], gram[0, 1:]) / gram[0, 0]
    floor = 1e-10 * np.diag(gram).max()
    if not others.size or np.diag(others).max() <= floor:
        return np.zeros(1, dtype=int)
    _, order, rank, _ = lapack.dpstrf(others, tol=floor)
    return np.append(0, np.sort(order[:rank]))
