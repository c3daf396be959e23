"""The doubly robust rate: an arm's augmented mean count over its augmented mean person-time.

The person-time is augmented too, since the treatment and the confounders may change it.
"""

from collections.abc import Iterator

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
        rate, by_rate = _log_linear(own, observed[0], observed[1], base)
        time, by_time = _log_linear(own, observed[1], np.ones(arm.size), base)
        predicted = np.array([rate * time, time]) * (sample.base > 0)
        events, followed = predicted @ target + (observed - predicted) @ shares
        rates[k] = events / followed if followed > 0 else np.nan
        slopes = np.array([1, -rates[k]]) / followed
        modelled, residuals = slopes @ predicted, slopes @ (observed - predicted)
        influence[k] = shares * (residuals - shares @ residuals)
        through_tilt[k] = target * (modelled - target @ modelled)
        gap = own * (target - shares)
        through_fits[k] = gap @ (slopes[0] * predicted[0]) @ by_rate + gap @ modelled @ by_time
    through_fits += through_tilt
    return Estimates(under(sample.regimes), rates, influence, through_fits, through_tilt)


def _log_linear(x: Array, y: Array, exposure: Array, base: Array) -> tuple[Array, Array]:
    """Poisson regression's prediction for a unit of exposure in every row, and each row's influence
    on its coefficients. It is fitted to the rows with a ``base`` above 0.
    """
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
            # Predictions run to infinity in other rows if the few events can be told apart.
            if np.count_nonzero(seen) >= len(x) and eta.max() < 300:
                return np.exp(eta), influence
            break
    raise UnfittableError(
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
