"""The prior of a submodel's vector of parameters, with its derivatives."""

import math
from collections.abc import Sequence

import numpy as np

from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.priors.kernels import SHAPES, Kernel, shape_of
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.compiled import Matrix, Out, Vector, compiled, inlined

_LOCATION, _SCALE, _NU, _SHAPE, _IS_LOG, _SD = range(6)
"""The table's columns. A parameter has no shape (-1) if it is a learned SD, and otherwise may have
the place of one as its scale."""


@compiled
def _evaluate(table: Matrix, theta: Vector, gradient: Out, curvature: Out) -> float:
    """The ``curvature`` is positive, and is filled in unless it is empty."""
    total, last, learned = 0.0, -1, 0.0
    for j in range(theta.size):
        if table[j, _SHAPE] < 0:
            gradient[j] = 0
            continue
        inverse, at = 1 / table[j, _SCALE], int(table[j, _SD])
        if at >= 0:
            if at != last:
                last, learned = at, math.exp(-theta[at])
            inverse, total = learned, total - theta[at]
        x = math.exp(theta[j]) if table[j, _IS_LOG] else theta[j]
        u = (x - table[j, _LOCATION]) * inverse
        value, slope, bend = shape_of(int(table[j, _SHAPE]), u, table[j, _NU])
        slope, bend = slope * inverse, bend * inverse * inverse
        if table[j, _IS_LOG]:
            # The log of a scale near zero has an exponential tail, which is about this wide.
            value, slope, bend = value + theta[j], slope * x + 1, 2 * bend * x * x + 0.5
        total, gradient[j] = total + value, slope
        if curvature.size:
            curvature[j] = bend
    return total


@inlined
def log_hyperprior(table: Array, k: int, log_sd: float) -> float:
    """``value_of_log`` of one of the hyperpriors that are ``tabulated``."""
    return shape_of(int(table[k, 0]), math.exp(log_sd) / table[k, 1], table[k, 2])[0] + log_sd


def tabulated(hyperpriors: Sequence[Kernel]) -> Array:
    return np.reshape([(SHAPES.index(k.shape), k.scale, k.nu) for k in hyperpriors], (-1, 3)) * 1.0


_NOTHING = np.empty(0)


class LogPrior:
    """Given the learned SDs: their own priors are ``hyperpriors``, and are not part of it.

    Scales are logs in the vector, and so carry a Jacobian. ``membership`` marks the parameters
    under each learned SD, whose logs are at ``sds``.
    """

    def __init__(self, submodel: Submodel) -> None:
        self.hyperpriors: list[Kernel] = [sd.kernel for _, sd in submodel.hierarchical if sd.kernel]
        self.hyperprior_table = tabulated(self.hyperpriors)
        self.sds = slice(submodel.likelihood_size, submodel.shared_size)
        self.membership = np.zeros((len(self.hyperpriors), submodel.size))
        self._table = table = np.tile([0.0, 1.0, 1.0, -1.0, 0.0, -1.0], (submodel.size, 1))
        for group in submodel.groups[: len(submodel.groups) - len(submodel.hierarchical)]:
            kernel, unit, at = group.kernel, group.multiplier, group.positions
            assert kernel is not None
            table[at, _LOCATION], table[at, _SCALE] = kernel.location * unit, kernel.scale * unit
            table[at, _NU], table[at, _SHAPE] = kernel.nu, SHAPES.index(kernel.shape)
            table[at, _IS_LOG] = group.is_scale
        for members, (group, sd) in zip(self.membership, submodel.hierarchical, strict=True):
            members[group.learned], table[group.learned, _SD] = 1, sd.positions
        self.location = table[:, _LOCATION].copy()

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """The log density, and its gradient, which is zero for the learned SDs."""
        gradient = np.empty(theta.size)
        return _evaluate(self._table, theta, gradient, _NOTHING), gradient

    def _curvature(self, theta: Array) -> Array:
        _evaluate(self._table, theta, np.empty(theta.size), curvature := np.zeros(theta.size))
        return curvature

    def negative_hessian(self, theta: Array) -> Array:
        """Its diagonal, made positive, without the hierarchical priors' share."""
        return np.where(self._table[:, _SD] < 0, self._curvature(theta), 0)

    def precisions(self, theta: Array) -> Array:
        """That diagonal with their share, at the priors' centres whatever the coefficients are."""
        centres = self.location.copy()
        centres[self.sds] = theta[self.sds]
        return self._curvature(centres)
