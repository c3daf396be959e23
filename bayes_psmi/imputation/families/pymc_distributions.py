"""The custom distributions as PyMC is given them, which defines them. Imports PyMC."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

from bayes_psmi.numerics.arrays import Array

Ties = tuple[Array, Array, Array] | None
"""The values that stand for intervals, in order, with those intervals' lower and upper ends."""


def _log_normal_cdf(x: Any) -> Any:
    """PyMC's own has a constant in single precision."""
    below, above = (each * np.sqrt(0.5) for each in (pt.minimum(x, 0), pt.maximum(x, 0)))
    return pt.switch(x < 0, pt.log(pt.erfcx(-below) / 2) - below**2, pt.log1p(-pt.erfc(above) / 2))


def _log_between(low: Any, high: Any) -> Any:
    flip = low + high > 0
    top = _log_normal_cdf(pt.switch(flip, -low, high))
    bottom = _log_normal_cdf(pt.switch(flip, -high, low))
    return top + pt.log1p(-pt.exp(bottom - top))


def truncated_log_density(value: Any, mu: Any, sigma: Any, *, low: float, high: float) -> Any:
    mass = _log_between((np.float64(low) - mu) / sigma, (np.float64(high) - mu) / sigma)
    density = pm.logp(pm.Normal.dist(mu, sigma), value) - mass
    return pt.switch((value >= np.float64(low)) & (value <= np.float64(high)), density, -np.inf)


def truncated_random(
    mu: Any, sigma: Any, rng: Any = None, size: Any = None, *, low: float, high: float
) -> Array:
    return stats.truncnorm.rvs(
        (low - mu) / sigma, (high - mu) / sigma, mu, sigma, size=size, random_state=rng
    )


def sinh_arcsinh_log_density(
    value: Any, mu: Any, sigma: Any, skew: Any, tails: Any, *, ties: Ties
) -> Any:
    def angle(y: Any) -> Any:
        return pt.exp(-tails) * pt.arcsinh((y - mu) / sigma) - skew

    standard, r = pm.Normal.dist(), (value - mu) / sigma
    log_slope = pt.log(pt.cosh(angle(value))) - tails - pt.log(sigma) - 0.5 * pt.log1p(r**2)
    density = pm.logp(standard, pt.sinh(angle(value))) + log_slope
    if ties is None or not ties[0].size:
        return density
    which = pt.minimum(pt.searchsorted(ties[0], value), ties[0].size - 1)
    tied = pt.eq(pt.take(ties[0], which), value)
    # An angle of 8 is 1,490 SDs out. The other rows get a harmless interval, because an
    # overflow would spoil the gradient even in the branch that is not taken.
    low, high = (
        pt.switch(tied, pt.sinh(pt.clip(angle(pt.take(ends, which)), -8, 8)), harmless)
        for ends, harmless in zip(ties[1:], (-1.0, 1.0), strict=True)
    )
    return pt.switch(tied, _log_between(low, high), density)


def sinh_arcsinh_random(
    mu: Any, sigma: Any, skew: Any, tails: Any, rng: Any = None, size: Any = None, *, ties: Ties
) -> Array:
    deviate = rng.standard_normal(np.broadcast(mu, sigma).shape if size is None else size)
    y = mu + sigma * np.sinh((np.arcsinh(deviate) + skew) * np.exp(tails))
    for tie, low, high in zip(*ties or (), strict=True):
        y = np.where((y > low) & (y <= high), tie, y)
    return y


def hazards(
    eta: Any, arm: Any, baseline: Any, arms: Array, widths: Array, piece: Array, share: Array
) -> tuple[Any, Any]:
    """Each row's log hazard in the piece in which it leaves, and its cumulative hazard."""
    log_hazard, cumulative = eta, pt.constant(widths[0] * np.where(piece > 0, 1, share))
    if widths.size > 1:
        for k, basis in enumerate(arms.T):
            weight, log_baseline = 1.0, baseline
            if basis.size:
                by_arm = baseline[1].reshape((basis.size, widths.size - 1))
                weight, log_baseline = pt.eq(arm, k), baseline[0] + pt.dot(basis, by_arm)
            own = pt.concatenate([pt.zeros(1), log_baseline])[piece]
            within = pt.concatenate([pt.zeros(1), pt.exp(log_baseline) * widths[1:]])
            log_hazard += weight * own
            cumulative += weight * (pt.cumsum(within)[piece] - (1 - share) * within[piece])
    return log_hazard, pt.exp(eta) * cumulative


def hazard_log_density(value: Any, log_hazard: Any, cumulative: Any) -> Any:
    return value * log_hazard - cumulative


def hazard_random(log_hazard: Any, cumulative: Any, rng: Any = None, size: Any = None) -> Array:
    """The number of events that a row's hazard would give over its observed follow-up."""
    return 1.0 * rng.poisson(np.fmin(cumulative, 1e15), size)
