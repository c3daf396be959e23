"""The normal approximation that shapes the proposals for a submodel's parameters."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.compiled import Matrix, Vector, compiled, inlined
from bayes_psmi.numerics.elementary import dot

_LOWEST_LOG_SD = -150.0
"""Keeps a precision finite."""


@inlined
def whiten(root: Array, vector: Array) -> None:
    """In place, from a gradient to coordinates whose normal approximation is standard.

    ``root`` is the upper Cholesky factor of its precision. What is under the diagonal is ignored.
    """
    for j in range(len(root)):
        vector[j] = value = vector[j] / root[j, j]
        row, rest = root[j, j + 1 :], vector[j + 1 :]
        for i in range(row.size):
            rest[i] -= value * row[i]


@inlined
def colour(root: Array, vector: Array) -> None:
    """In place, from a step in those coordinates to one in the parameters."""
    for j in range(len(root) - 1, -1, -1):
        vector[j] = (vector[j] - dot(root[j, j + 1 :], vector[j + 1 :])) / root[j, j]


@compiled
def _with_priors(matrix: Matrix, membership: Matrix, log_sds: Vector) -> Array:
    precision = matrix.copy()
    for k in range(log_sds.size):
        added = math.exp(-2 * max(log_sds[k], _LOWEST_LOG_SD))
        for j in range(len(matrix)):
            precision[j, j] += added * membership[k, j]
    return precision


class Precision(NamedTuple):
    """A matrix, and its upper Cholesky factor."""

    precision: Array
    root: Array

    def whiten(self, gradient: Array) -> Array:
        return blas.dtrsv(self.root.T, gradient, 1, 0, 1)  # The last says that it is lower.

    def colour(self, whitened: Array) -> Array:
        return blas.dtrsv(self.root.T, whitened, 1, 0, 1, 1)


def regression_on(precision: Array, kept: Array) -> Array:
    """How all of a normal's variables follow the ``kept`` ones on average."""
    shear, rest = np.eye(kept.size)[:, kept], ~kept
    shear[rest] = -np.linalg.solve(precision[rest][:, rest], precision[rest][:, kept])
    return shear


class Curvature:
    """A negative Hessian without the hierarchical priors, whose groups ``membership`` marks."""

    def __init__(self, matrix: Array, membership: Array) -> None:
        self.matrix, self.membership = map(np.ascontiguousarray, (matrix, membership))
        self._recent: dict[bytes, Precision] = {}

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

    def given(self, log_sds: Array) -> Precision:
        """With the hierarchical priors' share."""
        # The SDs that a move starts from were often those of one end of the last move.
        key, recent = log_sds.tobytes(), self._recent
        recent[key] = found = recent.pop(key, None) or self._factorise(log_sds)
        if len(recent) > 2:
            del recent[next(iter(recent))]
        return found

    def _factorise(self, log_sds: Array) -> Precision:
        precision = _with_priors(self.matrix, self.membership, log_sds)
        factor, failed = lapack.dpotrf(precision.T, 1, 0)  # Lower, and the rest is left.
        if failed:  # By rounding alone. Any factor will do, if the same SDs always give it.
            root = np.diag(np.sqrt(np.abs(precision.diagonal()) + 1e-9))
            return Precision(root * root, root)
        return Precision(precision, factor.T)

    def along(self, kept: Array) -> tuple[Array, "Curvature"]:
        """The regression on the ``kept`` parameters, and the curvature along it."""
        shear = regression_on(self.matrix, kept)
        return shear, Curvature(shear.T @ self.matrix @ shear, self.membership[:, kept])
