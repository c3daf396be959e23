"""Effect measures as contrasts of an estimator's parameters, such as the two arm means."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from bayes_psmi.numerics.arrays import Array


@dataclass(frozen=True)
class Scale:
    """A ``link`` with its ``slope`` and its ``inverse``, for values between 0 and ``high``."""

    link: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    high: float = np.inf

    def covers(self, values: Array) -> Array:
        return (values > 0) & (values < self.high)


LOG = Scale(np.log, np.reciprocal, np.exp)
COMPLEMENTARY_LOG_LOG = Scale(
    lambda p: np.log(-np.log1p(-p)),
    lambda p: 1 / ((p - 1) * np.log1p(-p)),
    lambda x: -np.expm1(-np.exp(x)),
    high=1 - 1e-10,
)


@dataclass(frozen=True)
class Measure:
    """The sum of ``signs`` times the ``link`` of the parameters, from the one at ``first`` on.

    A ratio is pooled as its logarithm. What is not an effect is one arm's own value.
    """

    title: str
    link: Callable[[Array], Array] = np.positive
    slope: Callable[[Array], Array] = np.ones_like
    signs: tuple[int, ...] = (1, -1)
    first: int = 0
    ratio: bool = False
    is_effect: bool = True


MEASURES = {
    "RD": Measure("risk difference"),
    "RR": Measure("risk ratio", np.log, np.reciprocal, ratio=True),
    "OR": Measure("odds ratio", logit, lambda mu: 1 / (mu * (1 - mu)), ratio=True),
    "MD": Measure("mean difference"),
    # After the two risks, a time to an event has each arm's time lost, and the log hazard ratio.
    "HR": Measure("hazard ratio", signs=(1,), first=4, ratio=True),
    "RMST": Measure("difference in restricted mean survival", signs=(-1, 1), first=2),
    "RMTL": Measure("difference in restricted mean time lost", first=2),
    "IRR": Measure("rate ratio", np.log, np.reciprocal, ratio=True),
    "IRD": Measure("rate difference"),
    "mu1": Measure("mean if treated", signs=(1,), is_effect=False),
    "mu0": Measure("mean if not treated", signs=(1,), first=1, is_effect=False),
}


def linearised(parameters: Array, measures: Sequence[Measure]) -> tuple[Array, Array]:
    """The measures, of shape (..., measures), and their gradients, (..., measures, parameters).

    What is undefined is NaN, and has no gradient.
    """
    estimate = np.empty((*parameters.shape[:-1], len(measures)))
    gradient = np.zeros((*estimate.shape, parameters.shape[-1]))
    with np.errstate(divide="ignore", invalid="ignore"):
        for j, measure in enumerate(measures):
            used = slice(measure.first, measure.first + len(measure.signs))
            estimate[..., j] = measure.link(parameters[..., used]) @ measure.signs
            gradient[..., j, used] = measure.slope(parameters[..., used]) * measure.signs
    defined = np.isfinite(estimate)
    return np.where(defined, estimate, np.nan), np.where(defined[..., None], gradient, 0)


def contrasts(
    parameters: Array, covariance: Array, measures: Sequence[Measure]
) -> tuple[Array, Array]:
    """Estimates and delta-method variances, with a last axis over ``measures``."""
    estimate, gradient = linearised(parameters, measures)
    variance = ((gradient @ covariance) * gradient).sum(axis=-1)
    return estimate, np.where(~np.isnan(estimate) & (variance >= 0), variance, np.nan)
