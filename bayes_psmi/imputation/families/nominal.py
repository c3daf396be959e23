"""Multinomial logistic regression for unordered categories; the first is the reference."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.families.base import (
    NO_SCALES,
    Codes,
    FiniteLikelihood,
    FittedFamily,
    Gradient,
    ObservedData,
    Part,
    UnsuitableFamilyError,
)
from bayes_psmi.limits import LIMITS


@dataclass(frozen=True)
class Nominal(FiniteLikelihood):
    levels: int
    dtype = np.intp

    @property
    def predictors(self) -> int:
        return self.levels - 1

    def distribution(self, pm: Any, name: str, eta: Any, scales: Any, **options: Any) -> Any:
        logits = pm.math.concatenate([pm.math.zeros_like(eta[:1]), eta])
        return pm.Categorical(name, logit_p=logits.T, **options)

    def log_probabilities(self, eta: Array, scales: Array) -> Array:
        logits = np.concatenate([np.zeros_like(eta[:1]), eta])
        logits -= logits.max(axis=0)
        return logits - np.log(np.exp(logits).sum(axis=0))

    def log_density(self, y: Array, eta: Array, scales: Array) -> Array:
        table = self.log_probabilities(eta, scales)
        return np.take_along_axis(table, np.broadcast_to(y, table.shape[1:])[None], axis=0)[0]

    def gradient(self, y: Array, eta: Array, scales: Array) -> Gradient:
        table, own = self.log_probabilities(eta, scales), (y, np.arange(y.size))
        residuals = -np.exp(table)
        residuals[own] += 1
        return table[own].sum(), residuals[1:], NO_SCALES

    def summed_gradient(self, downstream: Array, eta: Array, scales: Array) -> Gradient:
        prior = np.exp(self.log_probabilities(eta, scales))
        joint = prior * downstream
        total = joint.sum(axis=0)
        return np.log(total).sum(), (joint / total - prior)[1:], NO_SCALES


def finite_support(data: ObservedData) -> Array:
    support = np.unique(data.observed)
    if support.size > LIMITS["levels"]:
        raise UnsuitableFamilyError(
            f"it has {support.size:,} values, and the limit is {LIMITS['levels']} levels"
        )
    return support


def nominal(data: ObservedData) -> FittedFamily:
    support = finite_support(data)
    description = f"nominal ({support.size} levels)"
    return FittedFamily((Part(Nominal(support.size), Codes(support), description),), support)
