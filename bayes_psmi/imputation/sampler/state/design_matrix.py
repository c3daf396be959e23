"""A chain's design matrix, and products with it that suit its size."""

import numpy as np

from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.numerics.arrays import DIRECT, Array, chunks
from bayes_psmi.numerics.thin_products import is_by_row, thin_product

_LARGE = 200_000
"""Cells of a design that no longer fits a processor's cache."""
_LEAST_BAND = 16
_BAND = 4096
"""Rows of a huge design that are multiplied at a time, for the same reason."""


def _bands(factor: Array, x: Array) -> list[slice]:
    """Sets of the columns in ``x`` that are best multiplied by ``factor`` one after another."""
    band = DIRECT // (len(factor) * x.shape[1])
    is_banded = len(factor) > 1 and band >= _LEAST_BAND and not is_by_row(len(factor), x.size)
    return chunks(len(x), band if is_banded else len(x))


def _times(coefficients: Array, x: Array) -> Array:
    first, *others = _bands(coefficients, x)
    product = thin_product(coefficients[:, first], x[first])
    for band in others:
        product += coefficients[:, band].dot(x[band])
    return product


class DesignMatrix:
    """``x`` has the shape (columns, rows). Its complete columns must not change.

    Gradients only ever shape a proposal. So for them, those columns of a large design are taken in
    single precision, at a third of the cost. Densities are always computed in double precision.
    """

    def __init__(self, structure: Structure, x: Array) -> None:
        self._x, self._is_huge = x, structure.is_huge
        fixed = x[: structure.submodels[0].width]
        is_copied = fixed.size > _LARGE and not self._is_huge
        self._rough = fixed.astype(np.float32) if is_copied else None

    def times(self, coefficients: Array, *, rough: bool = False) -> Array:
        """``coefficients @ x``, for as many leading columns as there are coefficients."""
        x = self._x[: coefficients.shape[1]]
        if self._rough is None:
            return thin_product(coefficients, x)
        if not rough:
            return _times(coefficients, x)
        fixed = len(self._rough)
        product = thin_product(coefficients[:, fixed:], x[fixed:])
        product += _times(coefficients[:, :fixed].astype(np.float32), self._rough)
        return product

    def against(self, by_row: Array, width: int) -> Array:
        """``by_row @ x[:width].T``, for a gradient."""
        x = self._x[:width]
        if self._is_huge and len(by_row) > 1:
            return np.sum([by_row[:, s] @ x[:, s].T for s in chunks(x.shape[1], _BAND)], axis=0)
        if self._rough is None:
            return thin_product(by_row, x.T)
        rough = by_row.astype(np.float32)
        first = [thin_product(rough, self._rough[band].T) for band in _bands(by_row, self._rough)]
        return np.concatenate([*first, thin_product(by_row, x[len(self._rough) :].T)], axis=1)
