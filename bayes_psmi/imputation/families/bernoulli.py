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
from bayes_psmi.imputation.families.nominal import softmax, summed_softmax
from bayes_psmi.numerics.arrays import Array, logistic
from bayes_psmi.numerics.compiled import Out, Vector, compiled
from bayes_psmi.numerics.elementary import exp, log


@compiled
def _rows(y: Vector, log_odds: Vector, density: Out, slope: Out) -> None:
    for i in range(y.size):
        x = log_odds[i]
        lesser = exp(-abs(x))
        density[i] = (y[i] - (1.0 if x > 0 else 0.0)) * x - log(1 + lesser)
        slope[i] = y[i] - (1.0 if x > 0 else lesser) / (1 + lesser)


class Bernoulli(FiniteLikelihood):
    levels = 2

    def distribution(self, pm: Any, name: str, eta: Any, scales: Any, **options: Any) -> Any:
        return pm.Bernoulli(name, logit_p=eta[0], **options)

    def by_row(self, y: Array, eta: Array, scales: Array, slopes: bool) -> tuple[Array, Array]:
        rows = np.empty((2, y.size))
        _rows(y, eta[0], rows[0], rows[1])
        return rows, NO_SCALES

    def probabilities(self, eta: Array, scales: Array) -> Array:
        return softmax(eta)

    def summed_gradient(self, downstream: Array, eta: Array, scales: Array) -> Gradient:
        return summed_softmax(downstream, eta)

    def draw(self, eta: Array, scales: Array, rng: np.random.Generator) -> Array:
        return (rng.random(eta.shape[-1]) < logistic(eta[0])).astype(float)


def bernoulli(data: ObservedData) -> FittedFamily:
    support = np.unique(data.observed)
    if support.size != 2:
        raise UnsuitableFamilyError("it has {n:figure} values, not 2", n=support.size)
    return FittedFamily((Part(Bernoulli(), Codes(support), "Bernoulli", "logistic"),), support)
