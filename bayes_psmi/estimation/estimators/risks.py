"""The doubly robust risk by the horizon, and the time lost by then.

To an arm's weighted estimate is added what Cox models of that arm predict for the target
population, less what they predict for the arm's weighted rows. That gap tends to 0 if the weights
are right, and to the weighted estimate's bias if the Cox models are.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayes_psmi.adjustment.weights import Weights
from bayes_psmi.effects.estimates import Estimates, Parameter
from bayes_psmi.estimation.estimators.weighted import UnfittableError
from bayes_psmi.messages import Note, remark, say
from bayes_psmi.messages.prose import Prose
from bayes_psmi.numerics.arrays import Array, group_totals, independent_columns
from bayes_psmi.numerics.hazards.cox import NotConvergedError, maximised
from bayes_psmi.numerics.hazards.grouped import GroupedCox
from bayes_psmi.numerics.hazards.predicted import Intervals, PredictedGap
from bayes_psmi.numerics.hazards.risk_sets import RiskSets
from bayes_psmi.outcomes.base import Sample
from bayes_psmi.outcomes.time_to_event import TimeToEvent

_CERTAIN = 40.0
"""A cumulative hazard, or the log of one, that nobody outlasts."""


def estimate(kind: TimeToEvent, sample: Sample, x: Array, weights: Weights) -> Estimates:
    found = kind.estimate(sample, weights.values)
    parameters, influence = found.parameters.copy(), found.influence.copy()
    through_tilt, through_fits = np.zeros((2, *influence.shape))
    for regime, follows in zip(sample.regimes, sample.followers, strict=True):
        places = [found.names.index(Parameter(name, regime)) for name in ("mean", "time lost")]
        both, risk = np.array([weights.tilt, follows * weights.values]), parameters[places[0]]
        both /= both.sum(axis=1, keepdims=True)
        # There is no gap without events, or if the arm is itself the target population.
        if not risk > 0 or np.allclose(both[0], both[1], rtol=1e-12, atol=0):
            continue
        gaps, *slopes = _gaps(kind, sample, x, (follows > 0) & (sample.base > 0), both)
        # A curve that has reached 1 stays there.
        applies = np.array([risk < 1, True])
        parameters[places] += gaps * applies
        for total, own in zip((through_tilt, influence, through_fits), slopes, strict=True):
            total[places] += own * applies[:, None]
    through_fits += through_tilt + (0 if found.through_fits is None else found.through_fits)
    return replace(
        found,
        parameters=parameters,
        influence=influence,
        through_fits=through_fits,
        through_tilt=through_tilt,
    )


def _gaps(
    kind: TimeToEvent, sample: Sample, x: Array, arm: Array, both: Array
) -> tuple[Array, ...]:
    """With their slopes in the logs of ``both`` weights, and each row's influence by the fits."""
    assert sample.horizon is not None
    horizon = float(kind.times.recorded(sample.horizon))
    start = -np.inf if sample.start is None else float(kind.times.recorded(sample.start))
    rows = np.arange(kind.had_event.size)[sample.rows]
    everyone, times = kind.times.take(rows), kind.times.take(rows[arm])
    ended = kind.risk_sets.ends[rows[arm]] & (times.exits <= horizon)
    event = ended & kind.had_event[rows[arm]]
    intervals = Intervals.of(times.exits[event], times.exits[ended & ~event], start)
    x, size = x[independent_columns(x[:, arm], sample.base[arm])[1:]], intervals.ends.size
    if event.sum() <= len(x):
        raise _unfittable()
    hazards, rates, fits = np.zeros((2, size)), np.zeros((2, arm.size)), []
    # Where times are tied, competing events are modelled among those who escaped the event.
    for cause, (ends, first) in enumerate([(event, None), (ended & ~event, event)]):
        if not ends.any():
            continue
        own = x if ends.sum() > len(x) else x[:0]
        sets = RiskSets.of(times.exits, ends, first, times.entries)
        try:
            model = maximised(GroupedCox(sets, own[:, arm], sample.base[arm], np.zeros(len(own))))
        except NotConvergedError:
            raise _unfittable() from None
        places, eta = np.searchsorted(intervals.ends, sets.times), model.coefficients @ own
        # The model gives no hazard to a time at which everyone left had the event.
        baseline = np.where(model.baseline > 0, model.baseline, np.exp(_CERTAIN))
        hazards[cause] = group_totals(baseline, places, size)
        rates[cause] = np.exp(np.minimum(eta - eta[arm].max(), _CERTAIN))
        fits.append((cause, model, own, places))
    entries = np.zeros(arm.size, dtype=np.intp)
    if everyone.entries is not None:
        entries = np.searchsorted(intervals.ends, everyone.entries, "right")
    values = np.array([np.ones(size), horizon - intervals.mean_time])
    counted = intervals.ends > start
    predicted = PredictedGap(hazards, rates, entries, intervals.preceding, counted, values, both)
    by, through_fits = predicted.slopes(), np.zeros((2, arm.size))
    for cause, model, own, places in fits:
        through_fits[:, arm] += model.influence_beyond(
            by.hazards[cause][:, places], by.rates[cause] @ own.T
        )
    return predicted.gaps, *by.weights, through_fits


def _unfittable() -> UnfittableError:
    return UnfittableError(
        say("one arm has too few events by the horizon for a Cox model on the score's terms"),
        say("{augment=True} needs that model. Use fewer terms, or leave that option out."),
    )


def notes(kind: TimeToEvent) -> Iterator[Note]:
    yield remark(
        "partly_augmented",
        "The risks, their difference and ratio, and the restricted mean are doubly robust. The "
        "hazard ratio and the curves are only weighted, so a curve need not end at the risk.",
    )


def methods(kind: TimeToEvent, prose: Prose) -> Iterator[str]:
    yield from kind.methods(prose)
    fitted = "with the sampling weights alone" if prose.is_weighted else "without weights"
    yield (
        "For augmented (doubly robust) risks and restricted means, we fitted a Cox model of the "
        f"event on the same terms as the weights in each arm, up to the horizon and {fitted}."
    )
    if kind.competing:
        yield (
            "A second Cox model was of any competing event, without terms if those events were no "
            "more numerous than the terms."
        )
    since = ", each from their own entry," * (kind.entered is not None)
    yield (
        f"To each arm's weighted estimate we added the prediction for {prose.population}{since} "
        "less that for the arm's weighted participants. The hazard ratio and the curves were "
        "weighted, but not augmented."
    )
