"""The simpler ways to deal with gaps in long data, which stand beside MIte."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_psmi.effects.rubin import SAMPLE
from bayes_psmi.effects.scaled import arm_values, scaled_rubin
from bayes_psmi.estimation.comparisons import Comparison, UndefinedError
from bayes_psmi.estimation.longitudinal.estimator import LongEstimator
from bayes_psmi.estimation.longitudinal.horizon import carried_forward
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.messages import Note, remark
from bayes_psmi.numerics.arrays import Array, Values

_CRUDE_DRAWS = 20


class LongInputs(NamedTuple):
    estimator: LongEstimator
    imputations: ImputedData


def _needed(estimator: LongEstimator) -> set[str]:
    study = estimator.study
    names = {study.treatment, study.outcome, *study.selecting, *study.exposure.given._conditions()}
    names |= estimator.model.terms.columns.keys() if estimator.model else set()
    return names | {name for terms in estimator.terms.values() for name in terms.columns}


def _without(estimator: LongEstimator, values: Values, lacking: Iterable[Array]) -> Array:
    """1 in the rows of the eligible people who have none of the ``lacking`` rows.

    One that lies past the horizon only cuts their rows short, unless a model is fitted to them all.
    """
    panel = estimator.study.panel
    marked = np.any([np.zeros(panel.rows, bool), *lacking], axis=0)
    is_needed = (panel.position < estimator.periods) | (estimator.model is not None)
    is_kept = ~panel.any(marked & is_needed)[panel.person] & (panel.running(marked) == 0)
    return estimator.study.base(values) * is_kept


def _analysed(estimator: LongEstimator, values: Values, base: Array, *notes: Note) -> Comparison:
    if not base.any():
        raise UndefinedError("nobody has all the values that it needs")
    estimator.starts.clear()
    data = estimator.weighed(values, base)
    followers = estimator.study.panel.any(data.following & estimator.study.endings.assessed)
    if estimator.model is None and (followers.sum(axis=1) == 1).any():
        raise UndefinedError("a strategy has only one follower, which gives no standard error")
    effect = estimator.estimated(data).effect(estimator.study.exposure.regimes)
    return Comparison(effect, data.shown, notes)


def complete_people(estimator: LongEstimator) -> Array:
    """1 in the rows of those who have no gap in any period that the estimate needs."""
    study = estimator.study
    gaps = (np.isnan(study.columns[x].values) for x in _needed(estimator) & study.columns.keys())
    return _without(estimator, carried_forward(study)[0], gaps)


def complete_cases(inputs: LongInputs) -> Comparison:
    estimator = inputs.estimator
    return _analysed(estimator, carried_forward(estimator.study)[0], complete_people(estimator))


def last_value_carried_forward(inputs: LongInputs) -> Comparison:
    estimator, study = inputs.estimator, inputs.estimator.study
    values, unfilled = carried_forward(study)
    base = _without(estimator, values, (unfilled[x] for x in unfilled.keys() & _needed(estimator)))
    left_out = (study.base(values) > base)[study.panel.firsts].sum()
    note = remark(
        "nothing_to_carry",
        "LOCF leaves out {n:count} of the people, who have a gap with no earlier value to carry "
        "forward.",
        n=left_out,
    )
    return _analysed(estimator, values, base, *[note] * bool(left_out))


def crude(inputs: LongInputs) -> Comparison:
    """Without weights, pooled over some imputations, since who followed a strategy can be a gap."""
    (estimator, imputations), study = inputs, inputs.estimator.study
    found, weights = [], np.zeros(study.rows)
    for values in imputations.each_values(which := imputations.spaced(_CRUDE_DRAWS)):
        data = estimator.weighed(values, study.base(values), adjusts=False)
        found.append(estimator.measures(estimator.estimated(data).effect(study.exposure.regimes)))
        weights += data.shown / len(which)
    each = (xr.DataArray([x], dims=(*SAMPLE, "measure")) for x in np.swapaxes(found, 0, 1))
    pooled = scaled_rubin(
        next(each), next(each), math.inf, study.arm_scale, arm_values(study.targets)
    )
    return Comparison(
        None, weights, summary=np.array([pooled[x] for x in ("estimate", "variance", "df")])
    )
