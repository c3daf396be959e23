"""Proportional-odds regression: ``logit P(y <= k) = cutpoint[k] - eta``.

The scales are the gaps between the cutpoints, which are centred on zero so that the linear
predictor keeps its intercept.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_psmi.imputation.families.base import (
    Codes,
    FiniteLikelihood,
    FittedFamily,
    Gradient,
    ObservedData,
    Part,
)
from bayes_psmi.imputation.families.bernoulli import bernoulli
from bayes_psmi.imputation.families.nominal import finite_support
from bayes_psmi.numerics.arrays import Array, clipped
from bayes_psmi.numerics.compiled import Out, OutMatrix, Vector, Whole, compiled
from bayes_psmi.numerics.elementary import exp, log

_FAR = 300.0
"""A linear predictor is capped here to keep its odds finite."""


@compiled
def _rows(
    y: Whole, eta: Vector, cuts: Vector, gaps: Vector, rows: OutMatrix, by_cut: Out, slopes: bool
) -> None:
    """``P(y) = width / (above * below)``, a form without the subtraction of near equals."""
    table, work = np.zeros((cuts.size + 1, 3)), np.empty((3, y.size))
    for k in range(cuts.size):
        table[k, 0], table[k + 1, 1] = math.exp(-cuts[k]), math.exp(cuts[k])
    table[0, 2] = table[cuts.size, 2] = 1
    for k in range(gaps.size):
        table[k + 1, 2] = -math.expm1(-gaps[k])
    upper, lower, width, density, slope = work[0], work[1], work[2], rows[0], rows[1]
    for i in range(y.size):
        upper[i], lower[i], width[i] = table[y[i], 0], table[y[i], 1], table[y[i], 2]
    for i in range(y.size):
        odds = exp(_FAR if eta[i] > _FAR else -_FAR if eta[i] < -_FAR else eta[i])
        upper[i], lower[i] = 1 / (1 + odds * upper[i]), odds / (odds + lower[i])
    for i in range(y.size):
        density[i], slope[i] = log(width[i] * upper[i] * lower[i]), upper[i] - lower[i]
    if slopes:
        sums = np.zeros((cuts.size + 1, 3))
        for i in range(y.size):
            sums[y[i], 0] += 1 - upper[i]
            sums[y[i], 1] += 1 - lower[i]
            sums[y[i], 2] += 1
        for k in range(cuts.size):
            by_cut[k] = sums[k, 0] - sums[k + 1, 1]
        for k in range(gaps.size):
            by_width = sums[k + 1, 2] / math.expm1(gaps[k])
            by_cut[k] -= by_width
            by_cut[k + 1] += by_width


@dataclass(frozen=True)
class Ordinal(FiniteLikelihood):
    levels: int
    dtype = np.intp
    scale_name = "gaps"

    @property
    def scales(self) -> int:
        return self.levels - 2

    @cached_property
    def _to_cutpoints(self) -> Array:
        cumulative = np.tri(self.levels - 1, self.levels - 2, -1)
        return cumulative - cumulative.mean(axis=0)

    def distribution(self, pm: Any, name: str, eta: Any, scales: Any, **options: Any) -> Any:
        cutpoints = (self._to_cutpoints * scales).sum(axis=1)
        return pm.OrderedLogistic(name, eta=eta[0], cutpoints=cutpoints, compute_p=False, **options)

    def by_row(self, y: Array, eta: Array, scales: Array, slopes: bool) -> tuple[Array, Array]:
        rows, by_cut = np.empty((2, y.size)), np.empty(self.levels - 1)
        _rows(y, eta[0], self._to_cutpoints.dot(scales), scales, rows, by_cut, slopes)
        return rows, by_cut.dot(self._to_cutpoints) * scales if slopes else by_cut

    def probabilities(self, eta: Array, scales: Array) -> Array:
        by_level = eta[:, None].repeat(self.levels, axis=1)
        return np.exp(self.log_density(np.arange(self.levels)[:, None], by_level, scales))

    def summed_gradient(self, downstream: Array, eta: Array, scales: Array) -> Gradient:
        odds = np.exp(clipped(eta[0], _FAR, -_FAR))
        beyond = np.exp(-self._to_cutpoints.dot(scales))[:, None] * odds
        at_most = beyond + 1
        np.reciprocal(at_most, out=at_most)
        beyond *= at_most
        between = at_most[1:] * beyond[:-1]
        between *= downstream[1:-1]
        total = downstream[0] * at_most[0] + downstream[-1] * beyond[-1]
        total -= np.expm1(-scales).dot(between)
        by_cut, inverse = downstream[:-1] - downstream[1:], 1 / total
        by_cut *= at_most
        by_cut *= beyond
        by_gap = by_cut.dot(inverse).dot(self._to_cutpoints)
        return np.log(total).sum(), (by_cut.sum(axis=0) * -inverse)[None], by_gap * scales


def ordinal(data: ObservedData) -> FittedFamily:
    support = finite_support(data)
    if support.size == 2:
        return bernoulli(data)
    size, coding = f"({support.size} levels)", Codes(support)
    part = Part(Ordinal(support.size), coding, f"ordinal {size}", f"proportional odds {size}")
    return FittedFamily((part,), support)
