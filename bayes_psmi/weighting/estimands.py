"""Target populations, and the weights that reach them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_psmi.arrays import Array


@dataclass(frozen=True)
class Estimand:
    """A tilt ``h`` and the slope of ``log h`` in the log-odds, given the score and 1 minus it."""

    tilt: Callable[[Array, Array], Array | float]
    log_slope: Callable[[Array, Array], Array | float]
    population: str


ESTIMANDS = {
    "ATE": Estimand(lambda e, f: 1.0, lambda e, f: 0.0, "the whole cohort"),
    "ATT": Estimand(lambda e, f: e, lambda e, f: f, "the treated"),
    "ATC": Estimand(lambda e, f: f, lambda e, f: -e, "the controls"),
    "ATO": Estimand(lambda e, f: e * f, lambda e, f: f - e, "the overlap population"),
    "ATM": Estimand(np.minimum, lambda e, f: np.where(e < f, f, -e), "the matchable population"),
}


@dataclass(frozen=True)
class Weights:
    """Weights, their slopes in the log-odds, ``z - e``, ``(e, 1 - e)``, and the number capped."""

    values: Array
    slopes: Array
    residuals: Array
    scores: tuple[Array, Array]
    capped: int = 0


def weigh(log_odds: Array, z: Array, estimand: str, truncate: float | None = None) -> Weights:
    """``h(e)/e`` for the treated and ``h(e)/(1-e)`` for controls.

    ``truncate`` caps them at that quantile of all the weights; the cap then counts as fixed.
    """
    target = ESTIMANDS[estimand]
    odds = np.exp(np.clip(log_odds, -700, 700))
    f = 1 / (1 + odds)
    e = odds * f
    control = 1 - z
    residuals = z * f - control * e
    values = target.tilt(e, f) / (z * e + control * f)
    slopes = values * (target.log_slope(e, f) - residuals)
    if truncate is None:
        return Weights(values, slopes, residuals, (e, f))
    cap = np.quantile(values, truncate)
    # Weights that equal the cap but for rounding, as all of one stratum may, are not capped.
    over = values > cap * (1 + 1e-9)
    return Weights(np.where(over, cap, values), slopes * ~over, residuals, (e, f), int(over.sum()))
