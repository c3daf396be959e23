"""Logistic regression for a column with two values."""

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
from bayes_psmi.numerics.arrays import Array, clipped, logistic

_OVERFLOW = 700.0
"""Log-odds are capped here to keep ``exp`` finite, which moves a probability by under 1e-300."""


class Bernoulli(FiniteLikelihood):
    levels = 2

    def distribution(self, pm: Any, name: str, eta: Any, scales: Any, **options: Any) -> Any:
        return pm.Bernoulli(name, logit_p=eta[0], **options)

    def log_density(self, y: Array, eta: Array, scales: Array) -> Array:
        log_odds = clipped(eta[0], _OVERFLOW)
        normaliser, density = np.exp(log_odds), y * log_odds
        normaliser += 1.0
        density -= np.log(normaliser, out=normaliser)
        return density

    def gradient(self, y: Array, eta: Array, scales: Array) -> Gradient:
        log_odds = clipped(eta[0], _OVERFLOW)
        total, odds = y.dot(log_odds), np.exp(log_odds)
        normaliser = odds + 1.0
        odds /= normaliser
        total -= np.log(normaliser, out=normaliser).sum()
        return total, np.subtract(y, odds, out=odds)[None], NO_SCALES

    def probability(self, y: Array, eta: Array, scales: Array) -> Array:
        against = (1.0 - 2.0 * y) * eta[0]
        np.exp(clipped(against, _OVERFLOW), out=against)
        against += 1.0
        return np.reciprocal(against, out=against)

    def summed_gradient(self, downstream: Array, eta: Array, scales: Array) -> Gradient:
        odds = np.exp(clipped(eta[0], _OVERFLOW))
        one, normaliser = odds * downstream[1], odds + 1
        both = one + downstream[0]
        return np.log(both / normaliser).sum(), (one / both - odds / normaliser)[None], NO_SCALES

    def draw(self, eta: Array, scales: Array, rng: np.random.Generator) -> Array:
        return (rng.random(eta.shape[-1]) < logistic(eta[0])).astype(float)


def bernoulli(data: ObservedData) -> FittedFamily:
    support = np.unique(data.observed)
    if support.size != 2:
        raise UnsuitableFamilyError("it has {n:figure} values, not 2", n=support.size)
    return FittedFamily((Part(Bernoulli(), Codes(support), "Bernoulli", "logistic"),), support)
