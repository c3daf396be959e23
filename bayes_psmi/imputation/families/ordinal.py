"""Proportional-odds regression: ``logit P(y <= k) = cutpoint[k] - eta``.

The scales are the gaps between the cutpoints, which are centred on zero so that the linear
predictor keeps its intercept.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_psmi.arrays import Array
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

    def _pieces(self, y: Array, eta: Array, gaps: Array) -> tuple[Array, Array, Array]:
        """``P(y) = width / (above * below)``, a form without the subtraction of near equals."""
        cuts = np.exp(self._to_cutpoints @ gaps)
        odds = np.exp(np.clip(eta[0], -300, 300))
        above = 1 + odds * np.concatenate([1 / cuts, [0.0]])[y]
        below = 1 + np.concatenate([[0.0], cuts])[y] / odds
        return above, below, np.concatenate([[1.0], -np.expm1(-gaps), [1.0]])[y]

    def log_density(self, y: Array, eta: Array, scales: Array) -> Array:
        above, below, width = self._pieces(y, eta, scales)
        return np.log(width / (above * below))

    def gradient(self, y: Array, eta: Array, scales: Array) -> Gradient:
        above, below, width = self._pieces(y, eta, scales)
        upper, lower = 1 / above, 1 / below
        counts = np.bincount(y, minlength=self.levels)
        by_upper, by_lower = (counts - np.bincount(y, p, self.levels) for p in (upper, lower))
        by_gap = (by_upper[:-1] - by_lower[1:]) @ self._to_cutpoints
        by_gap += counts[1:-1] / np.expm1(scales)
        return np.log(width * upper * lower).sum(), (upper - lower)[None], by_gap * scales

    def log_probabilities(self, eta: Array, scales: Array) -> Array:
        return self.log_density(np.arange(self.levels)[:, None], eta, scales)

    def summed_gradient(self, downstream: Array, eta: Array, scales: Array) -> Gradient:
        odds = np.exp(-self._to_cutpoints @ scales)[:, None] * np.exp(np.clip(eta[0], -300, 300))
        at_most = 1 / (1 + odds)
        beyond = odds * at_most
        widths = -np.expm1(-scales)
        total = downstream[0] * at_most[0] + downstream[-1] * beyond[-1]
        total += widths @ (downstream[1:-1] * at_most[1:] * beyond[:-1])
        by_cut = at_most * beyond * (downstream[:-1] - downstream[1:])
        by_gap = by_cut @ (1 / total) @ self._to_cutpoints
        return np.log(total).sum(), (by_cut.sum(axis=0) / -total)[None], by_gap * scales


def ordinal(data: ObservedData) -> FittedFamily:
    support = finite_support(data)
    if support.size == 2:
        return bernoulli(data)
    description = f"ordinal ({support.size} levels)"
    return FittedFamily((Part(Ordinal(support.size), Codes(support), description),), support)
