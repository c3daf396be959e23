"""The normal approximation that shapes the proposals for a submodel's parameters."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from bayes_psmi.numerics.arrays import Array

_LOWEST_LOG_SD = -150.0
"""Keeps a precision finite."""


class Precision(NamedTuple):
    """A matrix, and its lower Cholesky factor."""

    precision: Array
    factor: Array

    def whiten(self, gradient: Array) -> Array:
        """A gradient, in coordinates whose normal approximation is standard."""
        return blas.dtrsv(self.factor, gradient, 1, 0, 1)  # The last says that it is lower.

    def colour(self, whitened: Array) -> Array:
        """A step in those coordinates."""
        return blas.dtrsv(self.factor, whitened, 1, 0, 1, 1)


def regression_on(precision: Array, kept: Array) -> Array:
    """How all of a normal's variables follow the ``kept`` ones on average."""
    shear, rest = np.eye(kept.size)[:, kept], ~kept
    shear[rest] = -np.linalg.solve(precision[rest][:, rest], precision[rest][:, kept])
    return shear


class Curvature:
    """A negative Hessian without the hierarchical priors, whose groups ``membership`` marks."""

    def __init__(self, matrix: Array, membership: Array) -> None:
        self.matrix, self.membership = np.asfortranarray(matrix), membership
        # The SDs that a move starts from were those of one end of the last move.
        self._given = lru_cache(2)(self._factorise)

    def __reduce__(self) -> tuple[type, tuple[Array, Array]]:
        """A copy has a cache of its own."""
        return Curvature, (self.matrix, self.membership)

    @classmethod
    def positive(cls, matrix: Array, membership: Array) -> "Curvature":
        """With any direction that is not curved downwards made so."""
        # A little is added so that coefficients which only their prior identifies pass the test.
        padded = matrix + 1e-9 * np.diag(np.abs(np.diag(matrix)) + 1)
        if not lapack.dpotrf(padded)[1]:
            return cls(padded, membership)
        values, vectors = np.linalg.eigh(matrix)
        # The floor keeps a flat direction's step within about 3 units of the standardised scale.
        return cls((vectors * np.maximum(np.abs(values), 0.1)) @ vectors.T, membership)

    def given(self, log_sds: list[float]) -> Precision:
        """With the hierarchical priors' share."""
        return self._given(*log_sds)

    def _factorise(self, *log_sds: float) -> Precision:
        precision = self.matrix.copy(order="F")
        if log_sds:
            added = np.exp([-2 * max(x, _LOWEST_LOG_SD) for x in log_sds]).dot(self.membership)
            precision.ravel(order="F")[:: len(precision) + 1] += added
        factor, failed = lapack.dpotrf(precision, 1, 0)  # Lower, and the rest is left.
        if failed:  # By rounding alone. Any factor will do, if the same SDs always give it.
            factor = np.asfortranarray(np.diag(np.sqrt(np.abs(precision.diagonal()) + 1e-9)))
            precision = factor * factor
        return Precision(precision, factor)

    def along(self, kept: Array) -> tuple[Array, "Curvature"]:
        """The regression on the ``kept`` parameters, and the curvature along it."""
        shear = regression_on(self.matrix, kept)
        return shear, Curvature(shear.T @ self.matrix @ shear, self.membership[:, kept])
