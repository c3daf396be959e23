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
from bayes_psmi.numerics.compiled import Matrix, Out, OutMatrix, Whole, compiled
from bayes_psmi.numerics.elementary import exp, log
from bayes_psmi.runtime.limits import LIMITS


@compiled
def _softmax(eta: Matrix, chances: OutMatrix, top: Out) -> None:
    """Each level's probability. ``top`` starts at 0, and ends as minus the log of the first's."""
    total = np.empty(top.size)
    for k in range(len(eta)):
        logits = eta[k]
        for i in range(top.size):
            top[i] = logits[i] if logits[i] > top[i] else top[i]
    odds = chances[0]
    for i in range(top.size):
        odds[i] = total[i] = exp(-top[i])
    for k in range(len(eta)):
        logits, odds = eta[k], chances[k + 1]
        for i in range(top.size):
            odds[i] = exp(logits[i] - top[i])
            total[i] += odds[i]
    for i in range(top.size):
        top[i], total[i] = top[i] + log(total[i]), 1 / total[i]
    for k in range(len(chances)):
        odds = chances[k]
        for i in range(top.size):
            odds[i] *= total[i]


@compiled
def _residuals(y: Whole, eta: Matrix, chances: OutMatrix, normaliser: Out) -> None:
    """Turns ``chances`` into what ``by_row`` returns."""
    density = chances[0]
    for i in range(y.size):
        density[i] = -normaliser[i]
    for k in range(len(eta)):
        logits, slope = eta[k], chances[k + 1]
        for i in range(y.size):
            logit, is_own = logits[i], y[i] == k + 1
            density[i] += logit if is_own else 0.0
            slope[i] = (1.0 if is_own else 0.0) - slope[i]


@compiled
def _summed(downstream: Matrix, chances: OutMatrix) -> float:
    """The log-likelihood. Each of ``chances`` becomes its slope in that level's logit."""
    mean, total = np.zeros(chances.shape[1]), 0.0
    for k in range(len(chances)):
        own, later = chances[k], downstream[k]
        for i in range(mean.size):
            mean[i] += own[i] * later[i]
    for i in range(mean.size):
        total, mean[i] = total + log(mean[i]), 1 / mean[i]
    for k in range(1, len(chances)):
        own, later = chances[k], downstream[k]
        for i in range(mean.size):
            own[i] *= later[i] * mean[i] - 1
    return total


def softmax(eta: Array) -> Array:
    """The probabilities of all the levels, from the logits of those after the first."""
    chances = np.empty((len(eta) + 1, eta.shape[1]))
    _softmax(np.ascontiguousarray(eta), chances, np.zeros(eta.shape[1]))
    return chances


def summed_softmax(downstream: Array, eta: Array) -> Gradient:
    """The ``summed_gradient`` of those probabilities."""
    chances = softmax(eta)
    return _summed(np.ascontiguousarray(downstream), chances), chances[1:], NO_SCALES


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

    def by_row(self, y: Array, eta: Array, scales: Array, slopes: bool) -> tuple[Array, Array]:
        rows, normaliser = np.empty((self.levels, y.size)), np.zeros(y.size)
        _softmax(eta, rows, normaliser)
        _residuals(y, eta, rows, normaliser)
        return rows, NO_SCALES

    def probabilities(self, eta: Array, scales: Array) -> Array:
        return softmax(eta)

    def summed_gradient(self, downstream: Array, eta: Array, scales: Array) -> Gradient:
        return summed_softmax(downstream, eta)


@dataclass(frozen=True, eq=False)
class Contrasted(Nominal):
    """The logits against the first level are ``logits @ eta``, so that priors can favour none."""

    logits: Array

    def distribution(self, pm: Any, name: str, eta: Any, scales: Any, **options: Any) -> Any:
        return super().distribution(pm, name, pm.math.dot(self.logits, eta), scales, **options)

    def by_row(self, y: Array, eta: Array, scales: Array, slopes: bool) -> tuple[Array, Array]:
        rows, _ = super().by_row(y, self.logits.dot(eta), scales, slopes)
        if slopes:
            rows[1:] = self.logits.T.dot(rows[1:])
        return rows, NO_SCALES

    def probabilities(self, eta: Array, scales: Array) -> Array:
        return softmax(self.logits.dot(eta))

    def summed_gradient(self, downstream: Array, eta: Array, scales: Array) -> Gradient:
        total, slopes, _ = summed_softmax(downstream, self.logits.dot(eta))
        return total, self.logits.T.dot(slopes), NO_SCALES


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
