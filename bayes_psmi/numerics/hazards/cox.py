"""Weighted Cox regression with Breslow's ties, and each row's influence on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_psmi.numerics.arrays import Array, inverse, weighted_gram
from bayes_psmi.numerics.hazards.risk_sets import RiskSets, ratio

_TOLERANCE = 1e-11
"""Squared length, in standard errors, of a Newton step that counts as the last."""
_MOST_STEPS = 100


class NotConvergedError(Exception):
    """The partial likelihood has no maximum that can be reached."""


@dataclass(frozen=True, eq=False)
class Cox:
    """The model at some ``coefficients``. ``x`` has the shape (columns, rows), and no intercept."""

    risk_sets: RiskSets
    x: Array
    weights: Array
    coefficients: Array

    @cached_property
    def log_rates(self) -> Array:
        """Each row's log hazard, relative to the highest."""
        eta = self.coefficients @ self.x
        return eta - eta.max(initial=-np.inf)

    @cached_property
    def rates(self) -> Array:
        return np.exp(self.log_rates)

    @cached_property
    def events(self) -> Array:
        return self.risk_sets.leaving(self.weights * self.risk_sets.ends)

    @cached_property
    def at_risk(self) -> Array:
        return self.risk_sets.total(self.weights * self.rates)

    @cached_property
    def baseline(self) -> Array:
        """Breslow's hazard at each time, for a rate of 1."""
        return ratio(self.events, self.at_risk)

    @cached_property
    def _expected(self) -> Array:
        return self.weights * self.rates * self.risk_sets.accumulate(self.baseline)

    @cached_property
    def _means(self) -> Array:
        """Of ``x`` in each risk set, weighted by the hazard."""
        return ratio(self.risk_sets.total(self.x * (self.weights * self.rates)), self.at_risk)

    @cached_property
    def log_likelihood(self) -> float:
        seen = self.events > 0
        own = (self.weights * self.risk_sets.ends) @ self.log_rates
        return float(own - self.events[seen] @ np.log(self.at_risk[seen]))

    @cached_property
    def score(self) -> Array:
        return self.x @ (self.weights * self.risk_sets.ends - self._expected)

    @cached_property
    def information(self) -> Array:
        return weighted_gram(self.x, self._expected) - weighted_gram(self._means, self.events)

    @cached_property
    def covariance(self) -> Array:
        """The inverse information. Where ``x`` does not vary within the risk sets, it is 0."""
        if not np.diag(self.information).max(initial=0) > 1e-13 * self.events.sum():
            return np.zeros_like(self.information)
        return inverse(self.information)

    def score_residuals(self) -> Array:
        """The derivative of ``score`` in each row's log weight (Lin and Wei 1989)."""
        sets = self.risk_sets
        own = (self.x - sets.at_exit(self._means)) * (self.weights * sets.ends)
        others = sets.accumulate(self._means * self.baseline) * (self.weights * self.rates)
        return own + others - self.x * self._expected


def fit_cox(risk_sets: RiskSets, x: Array, weights: Array) -> Cox:
    """By Newton's method. A level without events gets a hazard that is 0 for practical purposes."""
    model = Cox(risk_sets, x, weights, np.zeros(len(x)))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for _ in range(_MOST_STEPS):
            step = model.covariance @ model.score
            trial = Cox(risk_sets, x, weights, model.coefficients + step)
            if step @ model.score < _TOLERANCE:
                return trial
            while np.abs(step @ x).max() > 0.5 and not (
                model.log_likelihood - 1e-9 <= trial.log_likelihood < np.inf
            ):
                step = step / 2
                trial = Cox(risk_sets, x, weights, model.coefficients + step)
            model = trial
            if not np.isfinite(model.information).all():
                break
    raise NotConvergedError
