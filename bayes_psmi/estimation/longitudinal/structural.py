"""Marginal structural models: a weighted regression, standardised to each strategy."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_psmi.adjustment.sequential import SequentialWeights
from bayes_psmi.estimation.longitudinal.followers import Linearised, cumulative_incidence
from bayes_psmi.estimation.longitudinal.terms import Terms
from bayes_psmi.numerics.arrays import (
    Array,
    Values,
    independent_columns,
    inverse,
    logistic,
    weighted_gram,
)
from bayes_psmi.numerics.logistic import SeparationError, fit_logistic
from bayes_psmi.numerics.panel import Panel
from bayes_psmi.outcomes.by_period import COMPETING, EVENT, EventByPeriod
from bayes_psmi.study.longitudinal.covariates import Timing
from bayes_psmi.study.longitudinal.data import LongData


class Regression(NamedTuple):
    """With each person's ``influence`` on the coefficients. Those not ``kept`` are 0."""

    coefficients: Array
    influence: Array
    kept: Array
    is_logistic: bool

    def predicted(self, x: Array) -> Linearised:
        """For ``x`` of the shape (columns, periods, people), with slopes in the coefficients."""
        mean = np.tensordot(self.coefficients, x, 1)
        mean = logistic(mean) if self.is_logistic else mean
        slope = mean * (1 - mean) if self.is_logistic else np.ones(mean.shape)
        return Linearised(mean, (x * slope).swapaxes(0, 1))


def regression(
    x: Array, y: Array, rows: Array, weights: SequentialWeights, *, is_logistic: bool, stacked: bool
) -> Regression:
    """Its coefficients are NaN if the terms separate the events from the rest."""
    w = weights.values * rows
    unit = w.sum() / max(np.count_nonzero(w), 1) or 1.0
    kept, coefficients = (
        independent_columns(x, w / unit) if w.any() else np.zeros(1, int),
        np.zeros(len(x)),
    )
    own, influence = x[kept], np.zeros((len(x), weights.panel.people))
    try:
        if is_logistic:
            fit = fit_logistic(own[:, w > 0], y[w > 0], w[w > 0] / unit)
            coefficients[kept], covariance = fit.coefficients, fit.covariance
        else:
            covariance = inverse(weighted_gram(own, w / unit))
            coefficients[kept] = covariance @ (own @ (w / unit * y))
    except SeparationError:
        return Regression(np.nan * coefficients, influence, kept, is_logistic)
    mean = logistic(coefficients @ x) if is_logistic else coefficients @ x
    equations = weights.totals(own * (rows * (y - mean) / unit), stacked=stacked)[1]
    influence[kept] = covariance @ equations.sum(axis=1)
    return Regression(coefficients, influence, kept, is_logistic)


@dataclass(frozen=True, eq=False)
class StructuralModel:
    """Linear or logistic for a final outcome, and pooled logistic for an event.

    A competing event has a regression of its own on the same terms, among those without the event.
    """

    study: LongData
    terms: Terms
    timing: Timing

    def fit(self, values: Values, weights: SequentialWeights, *, stacked: bool) -> list[Regression]:
        study, kind = self.study, self.study.kind
        x, rows = self.terms.matrix(values, study.panel), study.endings.assessed
        responses = [(values[study.outcome], rows)]
        if isinstance(kind, EventByPeriod):
            responses = [(1.0 * (kind.codes == EVENT), rows)]
            if kind.competing:
                responses.append((1.0 * (kind.codes == COMPETING), rows & (kind.codes != EVENT)))
        is_logistic = kind.regression_family == "binomial"
        return [
            regression(x, y, own, weights, is_logistic=is_logistic, stacked=stacked)
            for y, own in responses
        ]

    def standardised(
        self, fits: list[Regression], values: Values, base: Array, plan: Array, periods: int
    ) -> Linearised:
        """The risk by each period, or the one mean, if everyone had the treatments in ``plan``."""
        study, shares = (
            self.study,
            base[self.study.panel.firsts] / base[self.study.panel.firsts].sum(),
        )
        is_personal = bool(self.terms.sources() - {study.treatment, study.period})
        firsts = study.panel.firsts[: None if is_personal else 1]
        grid = Panel(np.full(firsts.size, periods))
        under = {study.treatment: plan[grid.position]}
        for name in self.terms.sources() - {study.treatment}:
            path = self.timing.clocks.get(name, np.zeros(periods))[grid.position]
            under[name] = (
                values.get(name, self.terms.columns[name].values)[firsts][grid.person] + path
            )
        x = self.terms.matrix(under, grid).reshape(-1, firsts.size, periods).swapaxes(1, 2)
        if not study.kind.is_censored:
            each = fits[0].predicted(x[:, -1:])
        else:
            each = cumulative_incidence(*_hazards([fit.predicted(x) for fit in fits]))
        weights = shares if is_personal else np.ones(1)
        mean = each.values @ weights
        influence = (each.slopes @ weights) @ np.vstack([fit.influence for fit in fits])
        return Linearised(mean, influence + shares * (each.values - mean[:, None]))


def _hazards(fitted: list[Linearised]) -> tuple[Linearised, Linearised]:
    """Of the event and of any event, with slopes in all the regressions' coefficients."""
    if len(fitted) == 1:
        return fitted[0], fitted[0]
    (event, by_event), (other, by_other) = fitted
    slopes = [by_event * (1 - other[:, None]), by_other * (1 - event[:, None])]
    return (
        Linearised(event, np.concatenate([by_event, 0 * by_other], axis=1)),
        Linearised(event + (1 - event) * other, np.concatenate(slopes, axis=1)),
    )
