"""Normal regression for a column as it stands, for its log, or for a scale between the two."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.families.base import (
    Part,
    Plan,
    Sample,
    Slopes,
    UnboundedLikelihood,
    UnsuitableFamilyError,
)

_KNEES = (0.05, 0.15, 0.4, 1.0, 2.5)
"""Candidates for the knee of the softplus, as multiples of the column's median."""


class Normal(UnboundedLikelihood):
    scale_name = "sigma"
    scales = 1

    def distribution(self, pm: Any, name: str, eta: Any, scales: Any, **options: Any) -> Any:
        return pm.Normal(name, mu=eta[0], sigma=scales, **options)

    def log_density(self, y: Array, eta: Array, scales: Array) -> Array:
        return np.square(y - eta[0]) * (-0.5 / scales[0] ** 2) - np.log(scales[0])

    def slopes(self, y: Array, eta: Array, scales: Array) -> Slopes:
        residuals = y - eta[0]
        weighted = residuals * scales[0] ** -2
        squares = weighted @ residuals
        total = -0.5 * squares - y.size * np.log(scales[0])
        return total, weighted[None], np.array([squares - y.size])

    def draw(self, eta: Array, scales: Array, rng: np.random.Generator) -> Array:
        return eta[0] + scales[0] * rng.standard_normal(eta.shape[-1])

    def spread(self, eta: Array, scales: Array) -> Array:
        return np.full(eta.shape[-1], scales[0])


class Linear:
    description = "normal"

    def forward(self, x: Array) -> Array:
        return x

    def backward(self, t: Any, xp: Any) -> Any:
        return t

    def log_slope(self, x: Array) -> Array:
        return np.zeros_like(x)


class Log:
    description = "lognormal"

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


def _plan(sample: Sample, scale: Scale) -> Plan:
    t = scale.forward(sample.observed)
    coding = Standardised(scale, float(t.mean()), float(t.std()) or 1.0)
    probes = coding.decode(np.linspace(-8, 8, 33), np)
    if isinstance(scale, Linear):
        probes = np.append(probes, [-np.abs(probes).max(), np.abs(probes).max()])
    # Above an SD of 3, rounding adds less than 1% to the variance.
    rounded = sample.whole and float(sample.observed.std()) >= 3
    return Plan((Part(Normal(), coding, scale.description, unit=coding.sd),), probes, rounded)


def _fits(sample: Sample, scales: list[Scale]) -> Array:
    """The maximised log-likelihood of a linear regression on each scale."""
    x, predictors = sample.values, sample.predictors
    t = np.stack([scale.forward(x) for scale in scales])
    t -= t.mean(axis=1, keepdims=True)
    fitted = t @ predictors.T @ np.linalg.pinv(predictors @ predictors.T, 1e-10) @ predictors
    variances = np.maximum((t - fitted).var(axis=1), 1e-300)
    return np.array([scale.log_slope(x).sum() for scale in scales]) - x.size / 2 * np.log(variances)


def _require_positive(sample: Sample) -> None:
    sample.require_numbers()
    if sample.observed.min() <= 0:
        raise UnsuitableFamilyError(f"it has the value {sample.observed.min():g}, not above zero")


def _softpluses(sample: Sample) -> list[Scale]:
    return [Softplus(knee * float(np.median(sample.observed))) for knee in _KNEES]


def normal(sample: Sample) -> Plan:
    sample.require_numbers()
    return _plan(sample, Linear())


def lognormal(sample: Sample) -> Plan:
    _require_positive(sample)
    return _plan(sample, Log())


def softplus(sample: Sample) -> Plan:
    _require_positive(sample)
    scales = _softpluses(sample)
    return _plan(sample, scales[int(_fits(sample, scales).argmax())])


def best_positive(sample: Sample, *, strictly: bool) -> str:
    """The family that fits a positive column best, preferring the simpler unless clearly beaten.

    The normal competes only if zero is over 6 SDs away and nothing needs ``strictly`` positive.
    """
    linear, log, *others = _fits(sample, [Linear(), Log(), *_softpluses(sample)])
    good = max(log, *others) - 2
    far_from_zero = sample.observed.mean() > 6 * sample.observed.std()
    if far_from_zero and not strictly and linear >= good:
        return "normal"
    return "lognormal" if log >= good else "softplus"
