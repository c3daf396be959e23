"""Effect measures as contrasts of an estimator's parameters, such as the two arm means."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from bayes_psmi.effects.estimates import Effect, Parameter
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
LOGIT = Scale(logit, lambda p: 1 / (p * (1 - p)), expit, high=1)
COMPLEMENTARY_LOG_LOG = Scale(
    lambda p: np.log(-np.log1p(-p)),
    lambda p: 1 / ((p - 1) * np.log1p(-p)),
    lambda x: -np.expm1(-np.exp(x)),
    high=1 - 1e-10,
)


@dataclass(frozen=True)
class Measure:
    """The sum of ``link(quantity)`` over the quantities that it is ``of`` and over two regimes.

    Each quantity has a sign, and so, in ``regimes``, do the one that is compared and its reference.
    A ratio is pooled as its logarithm. What is not an effect is one regime's own value.
    """

    title: str
    link: Callable[[Array], Array] = np.positive
    slope: Callable[[Array], Array] = np.ones_like
    of: Mapping[str, int] = field(default_factory=lambda: {"mean": 1})
    regimes: tuple[int, int] = (1, -1)
    ratio: bool = False
    is_effect: bool = True

    def signs(self, contrast: tuple[str, str]) -> dict[Parameter, int]:
        return {
            Parameter(quantity, regime): sign * side
            for quantity, sign in self.of.items()
            for regime, side in zip(contrast, self.regimes, strict=True)
            if side
        }


MEASURES = {
    "RD": Measure("risk difference"),
    "RR": Measure("risk ratio", np.log, np.reciprocal, ratio=True),
    "OR": Measure("odds ratio", logit, lambda mu: 1 / (mu * (1 - mu)), ratio=True),
    "MD": Measure("mean difference"),
    "HR": Measure("hazard ratio", of={"log hazard ratio": 1}, ratio=True),
    "RMST": Measure("difference in restricted mean survival", of={"time lost": -1}),
    "RMTL": Measure("difference in restricted mean time lost", of={"time lost": 1}),
    "IRR": Measure("rate ratio", np.log, np.reciprocal, ratio=True),
    "IRD": Measure("rate difference"),
    "mu1": Measure("if treated", regimes=(1, 0), is_effect=False),
    "mu0": Measure("if not treated", regimes=(0, 1), is_effect=False),
    "mu": Measure("if all had", regimes=(1, 0), is_effect=False),
}
"""``mu`` takes the place of ``mu1`` and ``mu0`` where the regimes have names of their own."""


class Target(NamedTuple):
    """A measure for two regimes: the one that is compared, and its reference."""

    measure: Measure
    regimes: tuple[str, str]


def targets_of(
    measures: Mapping[str, Measure],
    contrasts: Mapping[str, tuple[str, str]],
    regimes: tuple[str, ...],
) -> dict[str, Target]:
    """Each effect for each contrast and then, if ``measures`` has any, each regime's own value."""
    found = {
        f"{name}: {label}": Target(measure, pair)
        for label, pair in contrasts.items()
        for name, measure in measures.items()
        if measure.is_effect
    }
    own = regimes * any(not measure.is_effect for measure in measures.values())
    return found | {f"mu: {name}": Target(MEASURES["mu"], (name, name)) for name in own}


def measure_name(label: str) -> str:
    """The "RD" of "RD: B vs A", or of "RD"."""
    return label.partition(": ")[0]


def contrast_name(label: str) -> str:
    """The "B vs A" of "RD: B vs A", and nothing for "RD"."""
    return label.partition(": ")[2]


def measure_of(label: str) -> Measure:
    return MEASURES[measure_name(label)]


def linearised(
    names: Sequence[Parameter],
    parameters: Array,
    measures: Collection[Target],
) -> tuple[Array, Array]:
    """The measures, of shape (..., measures), and their gradients, (..., measures, parameters).

    What is undefined is NaN, and has no gradient.
    """
    estimate = np.empty((*parameters.shape[:-1], len(measures)))
    gradient = np.zeros((*estimate.shape, parameters.shape[-1]))
    with np.errstate(divide="ignore", invalid="ignore"):
        for j, (measure, contrast) in enumerate(measures):
            own = measure.signs(contrast)
            used, signs = list(map(names.index, own)), list(own.values())
            estimate[..., j] = measure.link(parameters[..., used]) @ signs
            gradient[..., j, used] = measure.slope(parameters[..., used]) * signs
    defined = np.isfinite(estimate)
    return np.where(defined, estimate, np.nan), np.where(defined[..., None], gradient, 0)


def contrasts(effect: Effect, measures: Collection[Target]) -> tuple[Array, Array]:
    """Estimates and delta-method variances, with a last axis over ``measures``."""
    estimate, gradient = linearised(effect.names, effect.parameters, measures)
    variance = ((gradient @ effect.covariance) * gradient).sum(axis=-1)
    return estimate, np.where(~np.isnan(estimate) & (variance >= 0), variance, np.nan)
