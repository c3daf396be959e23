"""Proportional-odds regression: ``logit P(y <= k) = cutpoint[k] - eta``.

The scales are the gaps between the cutpoints, which are centred on zero so that the linear
predictor keeps its intercept.
"""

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


def _odds(eta: Array) -> Array:
    return np.exp(clipped(eta[0], 300.0, -300.0))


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

    @cached_property
    def _ends(self) -> Array:
        """What ``_pieces`` has for the levels that lack a cutpoint on one side."""
        return np.outer([0.0, 0.0, 1.0], np.ones(self.levels))

    def distribution(self, pm: Any, name: str, eta: Any, scales: Any, **options: Any) -> Any:
        cutpoints = (self._to_cutpoints * scales).sum(axis=1)
        return pm.OrderedLogistic(name, eta=eta[0], cutpoints=cutpoints, compute_p=False, **options)

    def _pieces(self, y: Array, eta: Array, gaps: Array) -> tuple[Array, Array, Array]:
        """``P(y) = width / (above * below)``, a form without the subtraction of near equals."""
        cuts, table = np.exp(self._to_cutpoints.dot(gaps)), self._ends.copy()
        table[0, :-1], table[1, 1:], table[2, 1:-1] = 1 / cuts, cuts, -np.expm1(-gaps)
        (over, under, width), odds = table.take(y, axis=1), _odds(eta)
        above, below = odds * over, under / odds
        above += 1
        below += 1
        return above, below, width

    def probability(self, y: Array, eta: Array, scales: Array) -> Array:
        above, below, width = self._pieces(y, eta, scales)
        above *= below
        return np.divide(width, above, out=above)

    def log_density(self, y: Array, eta: Array, scales: Array) -> Array:
        return np.log(self.probability(y, eta, scales))

    def gradient(self, y: Array, eta: Array, scales: Array) -> Gradient:
        above, below, width = self._pieces(y, eta, scales)
        upper, lower = 1 / above, 1 / below
        counts = np.bincount(y, minlength=self.levels)
        by_upper, by_lower = (counts - np.bincount(y, p, self.levels) for p in (upper, lower))
        by_gap = (by_upper[:-1] - by_lower[1:]) @ self._to_cutpoints
        by_gap += counts[1:-1] / np.expm1(scales)
        return np.log(width * upper * lower).sum(), (upper - lower)[None], by_gap * scales

    def summed_gradient(self, downstream: Array, eta: Array, scales: Array) -> Gradient:
        beyond = np.exp(-self._to_cutpoints.dot(scales))[:, None] * _odds(eta)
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
