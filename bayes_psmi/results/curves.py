"""Each arm's weighted survival curve, pooled over the imputations."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.effects.rubin import SAMPLE
from bayes_psmi.effects.scaled import scaled_inference, scaled_rubin
from bayes_psmi.estimation.variances import VARIANCES
from bayes_psmi.messages import InputError, refusal
from bayes_psmi.numerics.arrays import Array, one_blas_thread
from bayes_psmi.numerics.hazards.risk_sets import RiskSets
from bayes_psmi.outcomes.time_to_event import TimeToEvent
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.longitudinal import long_estimator, strategy_curves
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.results.tables import ordered_index

_MOST_TIMES = 128
"""By default. Each time costs a pass over the rows of each imputation."""
_CELLS = 2**21
"""Influence values that are held at once."""


def survival_curves(result: Result, times: float | Iterable[float] | None = None) -> pd.DataFrame:
    """Each arm's weighted Kaplan-Meier curve, or its Aalen-Johansen curve with competing events.

    The risks are pooled over the imputations on the complementary log-log scale, with the result's
    weights and variance. The intervals hold at each time, and not for the whole curve at once.
    They are only weighted, even if the result is doubly robust.

    Parameters
    ----------
    result
        An analysis with ``time=``.
    times
        Any times within the follow-up of both arms. By default 0, the horizon, and the times of
        the events up to it: all of them, or 128 that divide them evenly if there are more.

    Returns
    -------
    DataFrame
        Indexed by ``arm`` (``"treated"`` or ``"control"``) and ``time``. It has the ``risk`` by
        that time with its ``se``, ``lower`` and ``upper``. Unless events compete, it also has
        ``survival``, which is 1 minus the risk, with ``survival_lower`` and ``survival_upper``.
        ``at_risk`` is the unweighted number of rows still at risk. ``at_risk_weighted`` is their
        share of the arm's weight, without censoring weights, times the arm's number of rows. With
        ``TimeVarying``, ``arm`` is a strategy and ``time`` a period, at whose end the risk is
        taken. ``at_risk`` counts its followers in that period, and their ``effective_size`` comes
        last.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> data = bp.datasets.nhefs(follow_up=True)
    >>> result = bp.analyze(data, "qsmk", "death", ["sex", "age"], time="months", horizon=120)
    >>> bp.survival_curves(result, [60, 120]).loc["treated", "at_risk"].tolist()
    [374.0, 326.0]
    """
    analysis = analysis_of(result)
    study, kind = analysis.study, analysis.study.kind
    if kind.is_censored and (estimator := long_estimator(analysis)):
        return strategy_curves(analysis, estimator, times)
    if not isinstance(kind, TimeToEvent):
        raise refusal(
            "Survival curves need a time to an event. Analyse again with the column of times in "
            "{time=}, and the status as the outcome."
        )
    if study.exposure.is_quantity:
        raise InputError("A dose has no arms whose curves could be drawn. Use bp.dose_curve.")
    at = _default_times(analysis, kind) if times is None else _read_times(analysis, times)
    with one_blas_thread():
        found = _each_imputation(analysis, kind, at).reshape(4, *analysis.imputations.shape, -1)
    risk, variance = (xr.DataArray(x, dims=(*SAMPLE, "point")) for x in found[:2])
    every = np.ones(risk.shape[-1], dtype=bool)
    pooled = scaled_rubin(risk, variance, study.complete_df, kind.arm_scale, every)
    mean, total, df = (pooled[name].values for name in ("estimate", "variance", "df"))
    columns = scaled_inference(mean, total, df, analysis.options.ci_prob, kind.arm_scale, every)
    table = {"risk": mean} | {name: columns[name] for name in ("se", "lower", "upper")}
    if not kind.competing:
        pairs = {"survival": "risk", "survival_lower": "upper", "survival_upper": "lower"}
        table |= {name: 1 - table[other] for name, other in pairs.items()}
    table["at_risk"], table["at_risk_weighted"] = found[2:].mean(axis=(1, 2))
    return pd.DataFrame(table, index=ordered_index(arm=study.exposure.arms, time=at.tolist()))


def _default_times(analysis: Analysis, kind: TimeToEvent) -> Array:
    horizon = analysis.options.horizon
    assert horizon is not None
    start, exits = kind.origin(analysis.options.start), kind.times.exits
    times = np.sort(exits[kind.had_event & kind.counted & (exits > start)])
    times = times[times < kind.times.recorded(horizon)]
    if np.unique(times).size > _MOST_TIMES:
        times = times[np.linspace(0, times.size - 1, _MOST_TIMES).astype(int)]
    return np.unique([start, *times, horizon])


def _read_times(analysis: Analysis, times: Any) -> Array:
    given = list(times) if isinstance(times, Iterable) and not isinstance(times, str) else [times]
    study, start = analysis.study, analysis.options.start
    if not given or not all(isinstance(t, Real) and float(t) >= (start or 0) for t in given):
        raise InputError(
            f"times must be numbers of 0 or more, such as [12, 60]; not {times!r}."
            if not start
            else f"times must be numbers from the start, {start:.7g}, onwards; not {times!r}."
        )
    followers = study.exposure.known_followers(study.certain)
    study.kind.horizon(followers, max(given), start, "times")
    return np.unique(np.array(given, dtype=float))


def _each_imputation(analysis: Analysis, kind: TimeToEvent, at: Array) -> Array:
    """The risk, its variance, and the rows and weight at risk, by imputation, arm and time."""
    estimator, rows = analysis.estimator, analysis.study.rows
    found = np.empty((4, len(analysis.imputations), len(analysis.study.exposure.arms), at.size))
    variance, step = VARIANCES[analysis.options.variance], max(_CELLS // (16 * rows), 1)
    spans, recorded = kind.times, kind.times.recorded(at)
    entries = None if spans.entries is None else np.searchsorted(recorded, spans.entries, "right")
    reached = RiskSets(at, np.searchsorted(recorded, spans.exits, "right"), kind.had_event, entries)
    for k, data in enumerate(analysis.each_weighted()):
        arms = kind.arms(estimator.sample(data.values), data.weights.values)
        for some in (slice(start, start + step) for start in range(0, at.size, step)):
            risks = kind.risks(arms, at[some], rows)
            own = data.weights.variances(
                variance.influence(risks, data.weights), analysis.study.sampling
            )
            found[:2, k, :, some] = np.reshape([risks.parameters, own], (2, len(arms), -1))
        for j, arm in enumerate(arms):
            sets, weights = reached.take(arm.rows), arm.incidence.weights
            found[2:, k, j] = sets.total(
                np.array([np.ones(weights.size), weights / weights.mean()])
            )
    return found
