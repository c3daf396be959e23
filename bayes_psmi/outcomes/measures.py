"""Effect measures as contrasts of the two arm means."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from bayes_psmi.arrays import Array


@dataclass(frozen=True)
class Measure:
    """``signs[0] link(mu1) + signs[1] link(mu0)``. A ratio is pooled as its logarithm."""

    title: str
    link: Callable[[Array], Array] = np.positive
    slope: Callable[[Array], Array] = np.ones_like
    signs: tuple[int, int] = (1, -1)
    ratio: bool = False

    @property
    def is_effect(self) -> bool:
        return sum(self.signs) == 0


MEASURES = {
    "RD": Measure("risk difference"),
    "RR": Measure("risk ratio", np.log, np.reciprocal, ratio=True),
    "OR": Measure("odds ratio", logit, lambda mu: 1 / (mu * (1 - mu)), ratio=True),
    "MD": Measure("mean difference"),
    "mu1": Measure("mean if treated", signs=(1, 0)),
    "mu0": Measure("mean if not treated", signs=(0, 1)),
}


def contrasts(means: Array, covariance: Array, measures: Sequence[str]) -> tuple[Array, Array]:
    """Estimates and delta-method variances, with a last axis over ``measures``.

    ``means`` has the shape (..., 2) and ``covariance`` (..., 2, 2). What is undefined is NaN.
    """
    estimates, variances = [], []
    with np.errstate(divide="ignore", invalid="ignore"):
        for measure in (MEASURES[name] for name in measures):
            gradient = measure.slope(means) * measure.signs
            estimates.append((measure.link(means) * measure.signs).sum(axis=-1))
            variances.append(np.einsum("...i,...ij,...j", gradient, covariance, gradient))
    estimate, variance = np.stack(estimates, axis=-1), np.stack(variances, axis=-1)
    defined = np.isfinite(estimate)
    return np.where(defined, estimate, np.nan), np.where(
        defined & (variance >= 0), variance, np.nan
    )
