"""Multinomial logistic regression for unordered categories; the first is the reference."""

from dataclasses import dataclass
from typing import Any

import numpy as np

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
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.runtime.limits import LIMITS


def _logits(eta: Array) -> Array:
    """Of all the levels, less the largest."""
    logits = np.concatenate([np.zeros_like(eta[:1]), eta])
    logits -= logits.max(axis=0)
    return logits


def _own(by_level: Array, y: Array) -> Array:
    return np.take_along_axis(by_level, np.broadcast_to(y, by_level.shape[1:])[None], axis=0)[0]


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

    def probabilities(self, eta: Array, scales: Array) -> Array:
        odds = np.exp(_logits(eta))
        return odds / odds.sum(axis=0)

    def probability(self, y: Array, eta: Array, scales: Array) -> Array:
        return np.maximum(_own(self.probabilities(eta, scales), y), 1e-300)

    def log_density(self, y: Array, eta: Array, scales: Array) -> Array:
        logits = _logits(eta)
        return _own(logits, y) - np.log(np.exp(logits).sum(axis=0))

    def gradient(self, y: Array, eta: Array, scales: Array) -> Gradient:
        logits, own = _logits(eta), (y, np.arange(y.size))
        residuals = np.exp(logits)
        total = residuals.sum(axis=0)
        residuals /= -total
        residuals[own] += 1
        return logits[own].sum() - np.log(total).sum(), residuals[1:], NO_SCALES

    def summed_gradient(self, downstream: Array, eta: Array, scales: Array) -> Gradient:
        prior = self.probabilities(eta, scales)
        joint = prior * downstream
        total = joint.sum(axis=0)
        return np.log(total).sum(), (joint / total - prior)[1:], NO_SCALES


def finite_support(data: ObservedData) -> Array:
    support = np.unique(data.observed)
    if support.size > (most := LIMITS["levels"]):
        reason = "it has {n:count|value}, and the limit is {most:number} levels"
        raise UnsuitableFamilyError(reason, n=support.size, most=most)
    return support


def nominal(data: ObservedData) -> FittedFamily:
    support = finite_support(data)
    size, coding = f"({support.size} levels)", Codes(support)
    part = Part(Nominal(support.size), coding, f"nominal {size}", f"multinomial logistic {size}")
    return FittedFamily((part,), support)
