"""Weighted Cox regression, with Breslow's or Efron's method for ties, and each row's influence."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from bayes_psmi.numerics.arrays import Array, group_totals, inverse, weighted_gram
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


def tied_steps(counts: Array) -> tuple[Array, Array, Array]:
    """Efron's steps, one for each of the events that ``counts`` has at each time.

    For each: its time, the share of that time's events that it stands for, and the share of them
    that has already left the risk set.
    """
    counts = counts.astype(np.intp)
    times = np.repeat(np.arange(counts.size), counts)
    earlier = np.arange(times.size) - (counts.cumsum() - counts)[times]
    return times, 1 / counts[times], earlier / counts[times]


class Efron(Cox):
    """Tied events leave the risk set by degrees, each with their mean weight, as in R's coxph."""

    @cached_property
    def _steps(self) -> tuple[Array, Array, Array]:
        return tied_steps(self.risk_sets.leaving(1.0 * (self.risk_sets.ends & (self.weights > 0))))

    def _remaining(self, values: Array) -> Array:
        """At each step, the sum over the rows at risk, weighted by the hazard."""
        sets, (times, _, gone), own = (
            self.risk_sets,
            self._steps,
            values * self.weights * self.rates,
        )
        return sets.total(own)[..., times] - gone * sets.leaving(own * sets.ends)[..., times]

    def _by_time(self, values: Array) -> Array:
        return group_totals(values, self._steps[0], self.risk_sets.times.size)

    def _exposure(self, values: Array) -> Array:
        """For each row, the sum over its steps at risk of ``values`` times its expected events."""
        sets, hazards = self.risk_sets, values * ratio(self._step_events, self._step_at_risk)
        spared = sets.ends * sets.at_exit(self._by_time(hazards * self._steps[2]))
        return self.weights * self.rates * (sets.accumulate(self._by_time(hazards)) - spared)

    @cached_property
    def _step_events(self) -> Array:
        return self.events[self._steps[0]] * self._steps[1]

    @cached_property
    def _step_at_risk(self) -> Array:
        return self._remaining(np.ones(1))

    @cached_property
    def _expected(self) -> Array:
        return self._exposure(np.ones(1))

    @cached_property
    def _means(self) -> Array:
        return ratio(self._remaining(self.x), self._step_at_risk)

    @cached_property
    def log_likelihood(self) -> float:
        own = (self.weights * self.risk_sets.ends) @ self.log_rates
        return float(own - self._step_events @ np.log(self._step_at_risk))

    @cached_property
    def information(self) -> Array:
        return weighted_gram(self.x, self._expected) - weighted_gram(self._means, self._step_events)

    def score_residuals(self) -> Array:
        sets = self.risk_sets
        means = sets.at_exit(self._by_time(self._means * self._steps[1]))
        own = (self.x - means) * (self.weights * sets.ends)
        return own + self._exposure(self._means) - self.x * self._expected


TIES: dict[str, type[Cox]] = {"breslow": Cox, "efron": Efron}
"""By the value of ``ties=``."""
_Model = TypeVar("_Model", bound=Cox)


def fit_cox(risk_sets: RiskSets, x: Array, weights: Array, ties: str = "breslow") -> Cox:
    return maximised(TIES[ties](risk_sets, x, weights, np.zeros(len(x))))


def maximised(model: _Model) -> _Model:
    """By Newton's method. A level without events gets a hazard that is 0 for practical purposes."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for _ in range(_MOST_STEPS):
            step = model.covariance @ model.score
            trial = replace(model, coefficients=model.coefficients + step)
            if step @ model.score < _TOLERANCE:
                return trial
            while np.abs(step @ model.x).max() > 0.5 and not (
                model.log_likelihood - 1e-9 <= trial.log_likelihood < np.inf
            ):
                step = step / 2
                trial = replace(model, coefficients=model.coefficients + step)
            model = trial
            if not np.isfinite(model.information).all():
                break
    raise NotConvergedError
