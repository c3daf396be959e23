"""A family held within a column's ``bounds=``.

Merely forbidding the values outside would push the imputations inwards, and so bias them. A
truncated normal is fitted with that loss in mind, and has the mean and variance of the data.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from bayes_psmi.imputation.families.base import (
    FittedFamily,
    GaussianLikelihood,
    Gradient,
    ObservedData,
    UnsuitableFamilyError,
)
from bayes_psmi.imputation.families.negative_binomial import NegativeBinomial
from bayes_psmi.imputation.families.normal import HALF_LOG_2PI, Normal, Standardised, log_between
from bayes_psmi.numerics.arrays import Array

_OPEN = 1e3
"""Stands for an open end, in SDs."""
_NEGLIGIBLE = 0.002
"""The share of a fitted family beyond the bounds that moves no mean by more than 0.01 SD."""
_BEARABLE = 0.01
"""The same for 0.03 SD, in the families that cannot be truncated."""


@dataclass(frozen=True)
class TruncatedNormal(GaussianLikelihood):
    low: float
    high: float

    scale_name = "sigma"
    scales = 1

    def _sd(self, eta: Any, sigma: Any, xp: Any = np) -> Any:
        """Of the normal before it is truncated."""
        return sigma

    def distribution(self, pm: Any, name: str, eta: Any, scales: Any, **options: Any) -> Any:
        from bayes_psmi.imputation.families import pymc_distributions as custom

        logp = partial(custom.truncated_log_density, low=self.low, high=self.high)
        random = partial(custom.truncated_random, low=self.low, high=self.high)
        sd = self._sd(eta, scales, pm.math)
        return pm.CustomDist(
            name, eta[0], sd, logp=logp, random=random, class_name="TruncatedNormal", **options
        )

    def _standardised(self, y: Array, eta: Array, scales: Array) -> list[Array]:
        """The values, the lower end and the upper end."""
        sd = self._sd(eta, scales[0])
        return [(x - eta[0]) / sd for x in (y, self.low, self.high)]

    def log_density(self, y: Array, eta: Array, scales: Array) -> Array:
        r, low, high = self._standardised(y, eta, scales)
        return -0.5 * r**2 - np.log(self._sd(eta, scales[0])) - log_between(low, high)

    def gradient(self, y: Array, eta: Array, scales: Array) -> Gradient:
        r, low, high = self._standardised(y, eta, scales)
        log_mass, sd = log_between(low, high), self._sd(eta, scales[0])
        at_low, at_high = (np.exp(-0.5 * end**2 - HALF_LOG_2PI - log_mass) for end in (low, high))
        total = np.sum(-0.5 * r**2 - log_mass - np.log(sd))
        by_mean, by_log_sd = (r + at_high - at_low) / sd, r**2 - 1 + high * at_high - low * at_low
        return total, np.array([by_mean, by_log_sd][: self.predictors]), np.array([by_log_sd.sum()])

    def to_deviate(self, y: Array, eta: Array, scales: Array) -> Array:
        r, low, high = self._standardised(y, eta, scales)
        below, above, whole = log_between(low, r), log_between(r, high), log_between(low, high)
        return np.where(below < above, 1, -1) * ndtri_exp(np.minimum(below, above) - whole)

    def from_deviate(self, deviate: Array, eta: Array, scales: Array) -> Array:
        _, low, high = self._standardised(eta[0], eta, scales)
        # The quantile is found in the normal's lower tail, where its logarithm is accurate.
        sign = np.where(low + high > 0, -1, 1)
        share = np.logaddexp(
            log_ndtr(sign * low) + log_ndtr(-deviate), log_ndtr(sign * high) + log_ndtr(deviate)
        )
        values = eta[0] + self._sd(eta, scales[0]) * sign * ndtri_exp(share)
        return np.clip(values, self.low, self.high)

    def spread(self, eta: Array, scales: Array) -> Array:
        return np.full(eta.shape[-1], np.minimum(self._sd(eta, scales[0]), self.high - self.low))


class UnequalTruncatedNormal(TruncatedNormal):
    predictors, varying_spread = 2, True

    def _sd(self, eta: Any, sigma: Any, xp: Any = np) -> Any:
        return sigma * xp.exp(eta[1])


def within_bounds(
    fitted: FittedFamily, data: ObservedData, bounds: tuple[float, float]
) -> FittedFamily:
    """The family, truncated if it would otherwise pass the bounds noticeably often."""
    part = fitted.parts[-1]
    fitted = replace(fitted, probes=np.clip(fitted.probes, *bounds))
    if isinstance(part.coding, Standardised):
        y = part.coding.encode(data.observed)
        low, high = part.coding.encode(np.array(bounds))
        # A bound that the family cannot pass is encoded as NaN.
        low, high = np.fmax(low, -_OPEN), np.fmin(high, _OPEN)
        beyond = ndtr(low) + ndtr(-high)
    elif isinstance(part.likelihood, NegativeBinomial):
        beyond = part.likelihood.share_outside(float(data.observed.var()), *bounds)
    else:
        return fitted
    if isinstance(part.likelihood, Normal) and beyond > _NEGLIGIBLE:
        likelihood = TruncatedNormal(float(min(low, np.nanmin(y))), float(max(high, np.nanmax(y))))
        assert isinstance(part.coding, Standardised)
        words = part.coding.scale.regression
        words = f"truncated two-part, {words} amount" if fitted.parts[1:] else f"truncated {words}"
        description = f"truncated {part.description}"
        part = replace(part, likelihood=likelihood, description=description, in_words=words)
        return replace(fitted, parts=(*fitted.parts[:-1], part))
    if beyond > _BEARABLE:
        reason = "about {x:figure|.0%} of its distribution would lie outside the column's bounds"
        raise UnsuitableFamilyError(reason, x=beyond)
    return fitted
