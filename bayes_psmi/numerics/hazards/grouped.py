"""Proportional hazards for times that may be tied, with a baseline that gives true probabilities.

A row with the rate ``r`` outlasts a time whose hazard is ``h`` with the probability ``exp(-h r)``.
Where several rows end together, as at yearly visits, the likelihood is that of grouped times
(Prentice and Gloeckler 1978): Breslow's ``h`` would be too small there. Where one ends alone, it is
Cox's. The baseline is profiled out, so that the coefficients are fitted as Cox's are.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayes_psmi.numerics.arrays import Array, weighted_gram
from bayes_psmi.numerics.hazards.cox import Cox
from bayes_psmi.numerics.hazards.risk_sets import RiskSets, ratio

_MOST_STEPS, _CERTAIN = 200, 700.0


def _slope(u: Array) -> Array:
    """Of ``log(1 - exp(-u))`` in ``log u``."""
    u = np.clip(u, 1e-300, _CERTAIN)
    return u / np.expm1(u)


class GroupedCox(Cox):
    """A time at which everyone left ends says nothing of the rates, and is given no hazard."""

    @cached_property
    def _outlasted(self) -> RiskSets:
        """Each row is in the sets of the times that it came through."""
        return replace(self.risk_sets, exits=self.risk_sets.exits - self.risk_sets.ends)

    @cached_property
    def _outlasting(self) -> Array:
        return self._outlasted.total(self.weights * self.rates)

    @cached_property
    def _is_tied(self) -> Array:
        return self.risk_sets.leaving(1.0 * self.risk_sets.ends) > 1

    @cached_property
    def _tied_rows(self) -> Array:
        return self.risk_sets.ends & (self.risk_sets.at_exit(self._is_tied) > 0)

    @cached_property
    def baseline(self) -> Array:
        """Newton's steps rise to it from Breslow's, since the equation is convex."""
        hazard = ratio(self.events, self.at_risk)
        solved = self._is_tied & self._outlasted.is_occupied
        for _ in range(_MOST_STEPS * solved.any()):
            slopes, curvatures = map(self.risk_sets.leaving, self._derivatives(hazard))
            expected = hazard * self._outlasting
            step = solved * ratio(slopes - expected, expected + curvatures)
            hazard = hazard * (1 + step)
            if not np.abs(step).max() > 1e-12:
                break
        return np.where(self._is_tied & ~solved, 0, hazard)

    def _derivatives(self, hazard: Array) -> tuple[Array, Array]:
        """Of each row's log probability of ending when it did: the first, and minus the second."""
        u, tied = self.risk_sets.at_exit(hazard) * self.rates, self._tied_rows
        slopes = np.where(tied, _slope(u), 1 - u)
        counted = self.weights * self.risk_sets.ends * (self.risk_sets.at_exit(hazard) > 0)
        return counted * slopes, counted * np.where(tied, slopes * (slopes + u - 1), u)

    @cached_property
    def _ending(self) -> tuple[Array, Array]:
        return self._derivatives(self.baseline)

    @cached_property
    def _expected(self) -> Array:
        return self.weights * self.rates * self._outlasted.accumulate(self.baseline)

    @cached_property
    def _precisions(self) -> Array:
        """The information on each time's log hazard."""
        return self.baseline * self._outlasting + self.risk_sets.leaving(self._ending[1])

    @cached_property
    def _means(self) -> Array:
        """How far each time's log hazard falls for a unit of each coefficient."""
        totals = self.baseline * self._outlasted.total(self.x * (self.weights * self.rates))
        return ratio(totals + self.risk_sets.leaving(self.x * self._ending[1]), self._precisions)

    @cached_property
    def log_likelihood(self) -> float:
        hazard = self.risk_sets.at_exit(self.baseline)
        rows = self.risk_sets.ends & (hazard > 0)
        u = (hazard * self.rates)[rows]
        own = np.where(self._tied_rows[rows], np.log(-np.expm1(-u)), np.log(u) - u)
        return float(self.weights[rows] @ own - self._expected.sum())

    @cached_property
    def score(self) -> Array:
        return self.x @ (self._ending[0] - self._expected)

    @cached_property
    def information(self) -> Array:
        whole = weighted_gram(self.x, self._expected + self._ending[1])
        return whole - weighted_gram(self._means, self._precisions)

    def score_path(self) -> Array:
        """The score up to each time, which stays near 0 if the hazards are proportional."""
        expected = self.baseline * self._outlasted.total(self.x * (self.weights * self.rates))
        return (self.risk_sets.leaving(self.x * self._ending[0]) - expected).cumsum(axis=-1)

    def _through_baseline(self, values: Array) -> Array:
        """For each row, the sum over the times of ``values`` times its score for that hazard."""
        outlasted = self._outlasted.accumulate(values * self.baseline) * self.weights * self.rates
        return self.risk_sets.at_exit(values) * self._ending[0] - outlasted

    def score_residuals(self) -> Array:
        return self.x * (self._ending[0] - self._expected) - self._through_baseline(self._means)

    @cached_property
    def _coefficient_influence(self) -> Array:
        return self.covariance @ self.score_residuals()

    def influence(self, by_hazard: Array, by_log_rate: Array) -> Array:
        """Each row's influence on estimates with these derivatives in the baseline and rates."""
        return self.influence_beyond(by_hazard, by_log_rate @ self.x.T)

    def influence_beyond(self, by_hazard: Array, by_coefficients: Array) -> Array:
        """The same, from derivatives in the coefficients, as when other rows are predicted."""
        by_log_hazard = by_hazard * self.baseline
        by_coefficients = by_coefficients - by_log_hazard @ self._means.T
        direct = self._through_baseline(ratio(by_log_hazard, self._precisions))
        return direct + by_coefficients @ self._coefficient_influence
