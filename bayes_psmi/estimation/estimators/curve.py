"""A marginal structural model: the weighted regression of the outcome on a curve in the dose."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bayes_psmi.adjustment.weights import Weights
from bayes_psmi.effects.estimates import Estimates, under
from bayes_psmi.estimation.estimators.rates import log_linear
from bayes_psmi.estimation.estimators.weighted import UnfittableError, Weighted
from bayes_psmi.messages import say
from bayes_psmi.messages.prose import Prose
from bayes_psmi.numerics.arrays import Array, independent_columns, inverse, logistic, weighted_gram
from bayes_psmi.numerics.hazards.along_curve import predicted_integrals
from bayes_psmi.numerics.hazards.cox import Cox, NotConvergedError, fit_cox
from bayes_psmi.numerics.hazards.risk_sets import RiskSets
from bayes_psmi.numerics.logistic import SeparationError, fit_logistic
from bayes_psmi.outcomes.base import Curve, Outcome, Sample
from bayes_psmi.outcomes.time_to_event import TimeToEvent
from bayes_psmi.outcomes.time_to_event.arms import HAZARD_RATIOS

COEFFICIENT = "coefficient"
"""The quantity of the curve's coefficients after the intercept, which are 0 if it is flat."""
_Fit = tuple[Array, Array, Callable[[Array], tuple[Array, Array]]]
"""Coefficients, the rows' influence on them, and from a linear predictor the mean and its slope."""


def _linear(x: Array, y: Array, time: Array, weights: Array) -> _Fit:
    response = inverse(weighted_gram(x, weights)) @ x * weights
    coefficients = response @ y
    return coefficients, response * (y - coefficients @ x), lambda eta: (eta, np.ones_like(eta))


def _logistic(x: Array, y: Array, time: Array, weights: Array) -> _Fit:
    fit = fit_logistic(x, y, weights)
    influence = fit.covariance @ fit.equations(x)
    return fit.coefficients, influence, lambda eta: (logistic(eta), logistic(eta) * logistic(-eta))


def _poisson(x: Array, y: Array, time: Array, weights: Array) -> _Fit:
    if not weights @ y > 0:
        raise SeparationError
    fit = log_linear(x, y, time, weights)
    return fit.coefficients, fit.influence, lambda eta: (np.exp(eta), np.exp(eta))


_REGRESSIONS = {"gaussian": _linear, "binomial": _logistic, "poisson": _poisson}
_NAMES = {"gaussian": "linear", "binomial": "logistic", "poisson": "Poisson", "cox": "Cox"}


class MarginalStructural(Weighted):
    """Its parameters are the fitted curve at the sample's points."""

    def estimate(self, kind: Outcome, sample: Sample, x: Array, weights: Weights) -> Estimates:
        curve, w = sample.curve, weights.values / weights.values.mean()
        assert curve is not None
        try:
            if independent_columns(curve.x, w).size < len(curve.x):
                raise SeparationError
            if isinstance(kind, TimeToEvent):
                return _hazards(kind, sample, curve, w)
            time = w if kind.follow_up is None else kind.follow_up.values[sample.rows]
            regression = _REGRESSIONS[kind.regression_family]
            coefficients, influence, mean = regression(
                curve.x, sample.column(kind.column.name), time, w
            )
        except (SeparationError, NotConvergedError, UnfittableError):
            raise UnfittableError(
                say("there are too few events or doses to fit the curve"),
                say("Use a {curve=} with fewer terms."),
            ) from None
        means, slopes = mean(coefficients @ curve.points)
        return Estimates(
            under(curve.names) + under(map(str, range(1, len(curve.x))), COEFFICIENT),
            np.append(means, coefficients[1:]),
            np.vstack([(curve.points * slopes).T @ influence, influence[1:]]),
        )

    def methods(self, kind: Outcome, prose: Prose) -> Iterator[str]:
        offset = ", with the log of the person-time as an offset" * (kind.noun == "rate")
        yield (
            f"The dose-response curve was a marginal structural model: a weighted "
            f"{_NAMES[kind.regression_family]} regression of the outcome on {prose.curve}{offset}."
        )
        if kind.is_censored:
            others = ", and a second model for any competing event" * bool(kind.competing)
            yield (
                f"It used all follow-up, with {prose.ties.title()}'s method for ties. The risks "
                f"and restricted means came from it with Breslow's baseline hazard{others}, and so "
                "assume proportional hazards."
            )


def _hazards(kind: TimeToEvent, sample: Sample, curve: Curve, weights: Array) -> Estimates:
    assert sample.horizon is not None
    times, event = kind.times.take(sample.rows), kind.had_event[sample.rows] & (weights > 0)
    x, points = curve.x[1:], curve.points[1:]

    def cox(ends: Array) -> Cox:
        return fit_cox(RiskSets.of(times.exits, ends, entry=times.entries), x, weights, sample.ties)

    if not event.any():
        raise NotConvergedError
    others = kind.risk_sets.ends[sample.rows] & (weights > 0) & ~event
    models = [cox(event), *([cox(others)] if others.any() else [])]
    horizon = float(kind.times.recorded(sample.horizon))
    start = -np.inf if sample.start is None else kind.times.recorded(sample.start)
    counted = np.unique(
        times.exits[(event | others) & (times.exits > start) & (times.exits <= horizon)]
    )
    values = np.array([np.ones(counted.size), horizon - counted])
    found = [predicted_integrals(models, counted, point, values) for point in points.T]
    names = under(curve.names) + under(curve.names, "time lost")
    parameters = [np.array([own for own, _ in found]).T.ravel()]
    influence = [*np.array([rows for _, rows in found]).swapaxes(0, 1)]
    early = times.exits <= kind.median_event_time
    for quantity, ends in zip(HAZARD_RATIOS, (None, event & early, event & ~early), strict=True):
        model = models[0] if ends is None else _unless_unfittable(cox, ends, models[0])
        names += under(curve.names, quantity)
        parameters.append(model.coefficients @ points)
        influence.append(points.T @ _influence(model))
    names += under(map(str, range(1, len(curve.x))), COEFFICIENT)
    parameters.append(models[0].coefficients)
    return Estimates(
        names, np.concatenate(parameters), np.vstack([*influence, _influence(models[0])])
    )


def _unless_unfittable(cox: Callable[[Array], Cox], ends: Array, like: Cox) -> Cox:
    """A period's model only serves a check, so one that cannot be fitted gets NaN."""
    try:
        if ends.sum() > len(like.x):
            return cox(ends)
    except NotConvergedError:
        pass
    return replace(like, coefficients=np.nan * like.coefficients)


def _influence(model: Cox) -> Array:
    if np.isnan(model.coefficients).any():
        return np.zeros(model.x.shape)
    return model.covariance @ model.score_residuals()
