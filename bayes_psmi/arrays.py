"""Array types, and the one-thread limit under which all linear algebra runs."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller sees it)
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

Array = NDArray[Any]
Values = Mapping[str, Any]
"""Columns by name, as NumPy arrays or PyTensor variables. Categories are given by their codes."""

CHUNK = 16_384
"""Rows handled at a time where a temporary array would otherwise grow with the cohort."""


def chunks(rows: int) -> list[slice]:
    """Consecutive slices that cover ``rows`` rows."""
    return [slice(start, start + CHUNK) for start in range(0, rows, CHUNK)]


def weighted_gram(x: Array, weights: Array) -> Array:
    """``x diag(weights) x'`` for ``x`` of shape (columns, rows)."""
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
    """``matrix[:, columns] = values``, which NumPy does much faster one row at a time."""
    for j in range(len(matrix)):
        matrix[j][columns] = values[j]


def logistic(x: Array) -> Array:
    """``1 / (1 + exp(-x))``; about twice as fast as ``scipy.special.expit``."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-x))


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread: sums then round alike whatever the number of cores."""
    return _controller().limit(limits=1, user_api="blas")
