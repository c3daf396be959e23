"""One censoring weight for each row, with which a weighted mean gives the risk at the horizon."""

import numpy as np

from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.hazards.risk_sets import ratio
from bayes_psmi.outcomes.base import Sample
from bayes_psmi.outcomes.time_to_event import TimeToEvent


def censoring_weights(kind: TimeToEvent, sample: Sample, weights: Array) -> Array:
    """Each row's weight at its event or the horizon, whichever is first, and 0 if censored sooner.

    Those of one time are scaled to the mass that the arm's curve gives that time. So each arm keeps
    its total weight, and the weights allow for any delayed entry as well.
    """
    assert sample.horizon is not None
    found, horizon = np.zeros(weights.size), kind.times.recorded(sample.horizon)
    for arm in kind.arms(sample, weights):
        sets, censoring, own = arm.incidence.risk_sets, arm.incidence.censoring, weights[arm.rows]
        times = kind.times.take(arm.rows)
        ended = sets.ends & (times.exits <= horizon)
        stayed = ~ended & (times.exits >= horizon)
        if times.entries is not None:
            stayed &= times.entries < horizon
        at_end, at_horizon = 1.0 * ended, 1.0 * stayed
        if censoring is not None:
            model = censoring.model
            lived = model.baseline[model.risk_sets.times < horizon].sum() - censoring.on_entry
            at_end *= censoring.last
            at_horizon *= np.exp(stayed * lived * model.rates)
        free = arm.incidence.event_free[: np.searchsorted(sets.times, horizon, "right") + 1]
        masses = np.append(-np.diff(free), np.zeros(sets.times.size + 1 - free.size))
        at_end *= sets.at_exit(ratio(masses, sets.leaving(own * at_end)))
        found[arm.rows] = own.sum() * (at_end + at_horizon * ratio(free[-1], own @ at_horizon))
    return found
