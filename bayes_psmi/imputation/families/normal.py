"""Normal regression for a column as it stands, for its log, or for a scale between the two."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from bayes_psmi.imputation.families.base import (
    Decimals,
    FittedFamily,
    GaussianLikelihood,
    Gradient,
    ObservedData,
    Part,
    UnsuitableFamilyError,
)
from bayes_psmi.numerics.arrays import Array

_KNEES = (0.05, 0.15, 0.4, 1.0, 2.5)
"""Candidates for the knee of the softplus, as multiples of the column's median."""
_UNDERFLOW = -30.0
"""Below this, a normal's tail probability must be kept as its logarithm."""

HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


def log_between(low: Array, high: Array) -> Array:
    """``log(Phi(high) - Phi(low))``, taken in the tail in which it does not cancel."""
    upper, lower = np.minimum(high, -low), np.minimum(low, -high)
    if upper.min(initial=0) > _UNDERFLOW:
        return np.log(ndtr(upper) - ndtr(lower))
    top, bottom = log_ndtr(upper), log_ndtr(lower)
    return top + np.log1p(-np.exp(bottom - top))


class Normal(GaussianLikelihood):
    scale_name = "sigma"
    scales = 1

    def distribution(self, pm: Any, name: str, eta: Any, scales: Any, **options: Any) -> Any:
        return pm.Normal(name, mu=eta[0], sigma=scales, **options)

    def log_density(self, y: Array, eta: Array, scales: Array) -> Array:
        return np.square(y - eta[0]) * (-0.5 / scales[0] ** 2) - np.log(scales[0])

    def gradient(self, y: Array, eta: Array, scales: Array) -> Gradient:
        residuals = y - eta[0]
        weighted = residuals * scales[0] ** -2
        squares = weighted.dot(residuals)
        total = -0.5 * squares - y.size * np.log(scales[0])
        return total, weighted[None], np.array([squares - y.size])

    def to_deviate(self, y: Array, eta: Array, scales: Array) -> Array:
        return (y - eta[0]) / scales[0]

    def from_deviate(self, deviate: Array, eta: Array, scales: Array) -> Array:
        return eta[0] + scales[0] * deviate

    def spread(self, eta: Array, scales: Array) -> Array:
        return np.full(eta.shape[-1], scales[0])


class NormalResiduals(GaussianLikelihood):
    """Whose SD is ``sigma exp(eta[1])``."""

    def to_deviate(self, y: Array, eta: Array, scales: Array) -> Array:
        return (y - eta[0]) / self.spread(eta, scales)

    def from_deviate(self, deviate: Array, eta: Array, scales: Array) -> Array:
        return eta[0] + self.spread(eta, scales) * deviate

    def spread(self, eta: Array, scales: Array) -> Array:
        return scales[0] * np.exp(eta[1])


class UnequalNormal(NormalResiduals):
    scale_name = "sigma"
    scales, predictors, varying_spread = 1, 2, True

    def distribution(self, pm: Any, name: str, eta: Any, scales: Any, **options: Any) -> Any:
        return pm.Normal(name, mu=eta[0], sigma=scales * pm.math.exp(eta[1]), **options)

    def log_density(self, y: Array, eta: Array, scales: Array) -> Array:
        return -0.5 * np.square(self.to_deviate(y, eta, scales)) - eta[1] - np.log(scales[0])

    def gradient(self, y: Array, eta: Array, scales: Array) -> Gradient:
        precision, by_eta = np.exp(-eta[1]) / scales[0], np.empty((2, y.size))
        deviates = (y - eta[0]) * precision
        np.multiply(deviates, precision, out=by_eta[0])
        np.subtract(np.square(deviates), 1, out=by_eta[1])
        squares = deviates.dot(deviates)
        total = -0.5 * squares - eta[1].sum() - y.size * np.log(scales[0])
        return total, by_eta, np.array([squares - y.size])


class Linear:
    description = regression = "normal"

    def forward(self, x: Array) -> Array:
        return x

    def backward(self, t: Any, xp: Any) -> Any:
        return t

    def log_slope(self, x: Array) -> Array:
        return np.zeros_like(x)


class Log:
    description = regression = "lognormal"

    def forward(self, x: Array) -> Array:
        return np.log(x)

    def backward(self, t: Any, xp: Any) -> Any:
        return xp.exp(t)

    def log_slope(self, x: Array) -> Array:
        return -np.log(x)


@dataclass(frozen=True)
class Softplus:
    """``x = knee log(1 + exp(t / knee))``: like the log below the knee, and linear above it."""

    knee: float

    @property
    def description(self) -> str:
        return f"softplus (log-like below {self.knee:.3g})"

    @property
    def regression(self) -> str:
        return f"linear on a scale that is logarithmic below {self.knee:.3g}"

    def forward(self, x: Array) -> Array:
        return x - self.knee * self.log_slope(x)

    def backward(self, t: Any, xp: Any) -> Any:
        return xp.maximum(t, 0.0) + self.knee * xp.log1p(xp.exp(-xp.abs(t) / self.knee))

    def log_slope(self, x: Array) -> Array:
        return -np.log(-np.expm1(-x / self.knee))


Scale = Linear | Log | Softplus


@dataclass(frozen=True)
class Standardised:
    scale: Scale
    centre: float
    sd: float

    def encode(self, values: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            y = (self.scale.forward(values) - self.centre) / self.sd
        return np.where(np.isfinite(y), y, np.nan)

    def decode(self, y: Any, xp: Any) -> Any:
        return self.scale.backward(self.centre + self.sd * y, xp)


def _fitted(data: ObservedData, scale: Scale) -> FittedFamily:
    t = scale.forward(data.observed)
    coding = Standardised(scale, float(t.mean()), float(t.std()) or 1.0)
    probes = coding.decode(np.linspace(-8, 8, 33), np)
    if isinstance(scale, Linear):
        probes = np.append(probes, [-np.abs(probes).max(), np.abs(probes).max()])
    # Above an SD of 3 steps, rounding adds less than 1% to the variance.
    fine = data.places is not None and data.observed.std() * 10.0**data.places >= 3
    rounding = Decimals(data.places or 0, bool(probes.min() >= 0)) if fine else None
    part = Part(Normal(), coding, scale.description, scale.regression, unit=coding.sd)
    return FittedFamily((part,), probes, rounding)


def _fits(data: ObservedData, scales: list[Scale]) -> Array:
    """The maximised log-likelihood of a linear regression on each scale."""
    x, predictors = data.values, data.predictors
    t = np.stack([scale.forward(x) for scale in scales])
    t -= t.mean(axis=1, keepdims=True)
    fitted = t @ predictors.T @ np.linalg.pinv(predictors @ predictors.T, 1e-10) @ predictors
    variances = np.maximum((t - fitted).var(axis=1), 1e-300)
    return np.array([scale.log_slope(x).sum() for scale in scales]) - x.size / 2 * np.log(variances)


def _require_positive(data: ObservedData) -> None:
    data.require_numbers()
    if (least := data.observed.min()) <= 0:
        raise UnsuitableFamilyError("it has the value {x:figure|g}, not above zero", x=least)


def _softpluses(data: ObservedData) -> list[Scale]:
    return [Softplus(knee * float(np.median(data.observed))) for knee in _KNEES]


def normal(data: ObservedData) -> FittedFamily:
    data.require_numbers()
    return _fitted(data, Linear())


def lognormal(data: ObservedData) -> FittedFamily:
    _require_positive(data)
    return _fitted(data, Log())


def softplus(data: ObservedData) -> FittedFamily:
    _require_positive(data)
    scales = _softpluses(data)
    return _fitted(data, scales[int(_fits(data, scales).argmax())])


def best_positive(data: ObservedData, *, strictly: bool) -> str:
    """The family that fits a positive column best, preferring the simpler unless clearly beaten.

    The normal competes only if zero is over 6 SDs away and nothing needs ``strictly`` positive.
    """
    linear, log, *others = _fits(data, [Linear(), Log(), *_softpluses(data)])
    good = max(log, *others) - 2
    far_from_zero = data.observed.mean() > 6 * data.observed.std()
    if far_from_zero and not strictly and linear >= good:
        return "normal"
    return "lognormal" if log >= good else "softplus"
