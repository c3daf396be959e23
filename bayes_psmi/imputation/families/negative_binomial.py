"""Negative binomial regression for counts, with variance ``mu + (dispersion mu)^2``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betainc, betaln, digamma

from bayes_psmi.imputation.families.base import (
    FittedFamily,
    Gradient,
    ObservedData,
    Part,
    UnboundedLikelihood,
    Unchanged,
    UnsuitableFamilyError,
)
from bayes_psmi.numerics.arrays import Array


@dataclass(frozen=True)
class NegativeBinomial(UnboundedLikelihood):
    """``mu = mean exp(eta)``, so that an intercept of zero is the observed mean."""

    mean: float
    whole = True
    scale_name = "dispersion"
    scales = 1

    def distribution(self, pm: Any, name: str, eta: Any, scales: Any, **options: Any) -> Any:
        mu = self.mean * pm.math.exp(eta[0])
        return pm.NegativeBinomial(name, mu=mu, alpha=scales**-2, **options)

    def log_density(self, y: Array, eta: Array, scales: Array) -> Array:
        alpha, count = scales[0] ** -2, np.maximum(y, 0)
        log_ratio = eta[0] + np.log(self.mean / alpha)
        ways = -betaln(alpha, count + 1) - np.log(count + alpha)
        density = ways + count * log_ratio - (alpha + count) * np.log1p(np.exp(log_ratio))
        return np.where(y < 0, -np.inf, density)

    def gradient(self, y: Array, eta: Array, scales: Array) -> Gradient:
        alpha, mu = scales[0] ** -2, self.mean * np.exp(eta[0])
        relative = (y - mu) / (alpha + mu)
        by_alpha = digamma(y + alpha) - digamma(alpha) - np.log1p(mu / alpha) - relative
        total = self.log_density(y, eta, scales).sum()
        return total, (alpha * relative)[None], np.array([-2 * alpha * by_alpha.sum()])

    def draw(self, eta: Array, scales: Array, rng: np.random.Generator) -> Array:
        alpha = scales[0] ** -2
        rate = rng.gamma(alpha, self.mean * np.exp(eta[0]) / alpha)
        # NumPy refuses larger rates. Only draws from a vague prior come near them.
        return rng.poisson(np.fmin(rate, 1e15)).astype(float)

    def spread(self, eta: Array, scales: Array) -> Array:
        mu = self.mean * np.exp(eta[0])
        return np.sqrt(mu + (scales[0] * mu) ** 2)

    def share_outside(self, variance: float, low: float, high: float) -> float:
        """Of the distribution with the column's mean and this variance."""
        alpha = _alpha(self.mean, variance)

        def at_most(count: float) -> float:
            p = alpha / (alpha + self.mean)
            return betainc(alpha, min(count, 1e15) + 1, p) if count >= 0 else 0

        return at_most(np.ceil(low) - 1) + 1 - at_most(np.floor(high))


def _alpha(mean: float, variance: float) -> float:
    return mean**2 / max(variance - mean, 1e-6 * mean)


def negative_binomial(data: ObservedData) -> FittedFamily:
    data.require_numbers()
    if not data.whole or data.observed.min() < 0:
        raise UnsuitableFamilyError("its values are not all whole numbers from zero up")
    part = Part(NegativeBinomial(float(data.observed.mean())), Unchanged(), "negative binomial")
    probes = np.concatenate([np.arange(20), np.round(data.observed.max() * np.arange(1, 4))])
    return FittedFamily((part,), probes.astype(float))


def fits_zeros(data: ObservedData) -> bool:
    """Whether the negative binomial with the column's mean and variance expects its zeros."""
    x = data.observed
    mean, share = x.mean(), np.mean(x == 0)
    alpha = _alpha(mean, x.var())
    expected = np.exp(-alpha * np.log1p(mean / alpha))
    noise = 4 * np.sqrt(expected * (1 - expected) / x.size)
    return bool(share - expected <= max(noise, min(0.05, expected)))
