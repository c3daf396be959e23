"""The doubly robust rate: an arm's augmented mean count over its augmented mean person-time.

The person-time is augmented too, since the treatment and the confounders may change it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_psmi.adjustment.weights import Weights
from bayes_psmi.effects.estimates import Estimates, under
from bayes_psmi.estimation.estimators.weighted import UnfittableError
from bayes_psmi.messages import Note, say
from bayes_psmi.messages.prose import Prose
from bayes_psmi.numerics.arrays import Array, independent_columns, inverse, weighted_gram
from bayes_psmi.outcomes.base import Sample
from bayes_psmi.outcomes.rate import Rate

_MOST_STEPS, _TOLERANCE = 100, 1e-14


class _Fit(NamedTuple):
    """``predicted`` is for a unit of exposure, and ``influence`` is on the coefficients."""

    coefficients: Array
    covariance: Array
    predicted: Array
    influence: Array


def estimate(kind: Rate, sample: Sample, x: Array, weights: Weights) -> Estimates:
    observed = np.array([sample.column(kind.column.name), kind.person_time.values[sample.rows]])
    found = kind.estimate(sample, weights.values)
    rates, influence = found.parameters.copy(), found.influence.copy()
    through_tilt, through_fits = np.zeros((2, *influence.shape))
    target = weights.tilt / weights.tilt.sum()
    for k, arm in enumerate(sample.followers):
        base, shares = sample.base * arm, arm * weights.values / (arm @ weights.values)
        # Nothing is added without events, or if the arm is itself the target population.
        if not rates[k] > 0 or np.allclose(target, shares, rtol=1e-12, atol=0):
            continue
        own = x[independent_columns(x, base * (observed[1] > 0))]
        rate = log_linear(own, observed[0], observed[1], base)
        if np.count_nonzero(base * observed[0]) < len(own):
            raise _unfittable()
        terms, bend = _time_terms(kind, own, rate.predicted, observed[1], base)
        time = log_linear(terms, observed[1], np.ones(arm.size), base)
        predicted = np.array([rate.predicted * time.predicted, time.predicted]) * (sample.base > 0)
        events, followed = predicted @ target + (observed - predicted) @ shares
        rates[k] = events / followed if followed > 0 else np.nan
        slopes = np.array([1, -rates[k]]) / followed
        modelled, residuals = slopes @ predicted, slopes @ (observed - predicted)
        influence[k] = shares * (residuals - shares @ residuals)
        through_tilt[k] = target * (modelled - target @ modelled)
        gap = target - shares
        by_time = terms @ (gap * modelled)
        # The last term moves with the rate, in the predictions and in the equations of their fit.
        response = time.covariance @ by_time
        by_bend = time.coefficients[-1] * (gap * modelled - response @ terms * base * predicted[1])
        by_bend += response[-1] * base * (observed[1] - predicted[1])
        by_rate = own @ (gap * slopes[0] * predicted[0] + by_bend * bend)
        through_fits[k] = by_rate @ rate.influence + by_time @ time.influence
    through_fits += through_tilt
    return Estimates(under(sample.regimes), rates, influence, through_fits, through_tilt)


def _time_terms(kind: Rate, x: Array, rate: Array, time: Array, base: Array) -> tuple[Array, Array]:
    """Those of the person-time's regression, and the last one's slope in the log rate.

    Where no row has two events, one may end follow-up. A period ``c`` is then cut to the share
    ``(1 - exp(-u)) / u``, with ``u = rate c``, whose logarithm becomes a term.
    """
    if kind.column.observed.max() == 1:
        u = np.clip(rate * np.quantile(time[(base > 0) & (time > 0)], 0.75), 1e-300, 700)
        share = np.log(-np.expm1(-u) / u)
        centre, scale = share[base > 0].mean(), max(share[base > 0].std(), 1e-6)
        terms = np.vstack([x, (share - centre) / scale])
        if independent_columns(terms, base).size == len(terms):
            return terms, (u / np.expm1(u) - 1) / scale
    return x, np.zeros(rate.size)


def log_linear(x: Array, y: Array, exposure: Array, base: Array) -> _Fit:
    """Poisson regression, fitted to the rows with a ``base`` above 0 and predicted for all."""
    used, influence = (base > 0) & (exposure > 0), np.zeros(x.shape)
    own, seen, exposure = x[:, used], (base * y)[used], (base * exposure)[used]
    coefficients = np.zeros(len(x))
    coefficients[0] = np.log(seen.sum() / exposure.sum())
    for _ in range(_MOST_STEPS):
        expected = exposure * np.exp(coefficients @ own)
        covariance, score = inverse(weighted_gram(own, expected)), own @ (seen - expected)
        step = covariance @ score
        coefficients += step / max(1, (step @ own).max() / 2)
        if step @ score < _TOLERANCE * seen.sum():
            influence[:, used] = covariance @ own * (seen - expected)
            eta = coefficients @ x
            if eta.max() < 300:
                return _Fit(coefficients, covariance, np.exp(eta), influence)
            break
    raise _unfittable()


def _unfittable() -> UnfittableError:
    return UnfittableError(
        say("one arm has too few events for a Poisson regression on the score's terms"),
        say("{augment=True} needs that model. Use fewer terms, or leave that option out."),
    )


def notes(kind: Rate) -> Iterator[Note]:
    yield from ()


def methods(kind: Rate, prose: Prose) -> Iterator[str]:
    fitted = "with the sampling weights alone" if prose.is_weighted else "without weights"
    yield (
        "For an augmented (doubly robust) estimate, we fitted a Poisson regression of the rate, "
        f"and a log-linear one of the person-time, on the same terms in each arm, {fitted}. Each "
        "arm's rate was its mean number of events over its mean person-time. Each of those was the "
        f"mean of the predictions in {prose.population}, plus the weighted mean of the residuals."
    )
    if kind.column.observed.max() == 1:
        yield (
            "Since an event could end follow-up, the regression of the person-time also had the "
            "log of the expected share of follow-up before an event, at the predicted rate."
        )
