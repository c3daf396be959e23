"""The simpler ways to deal with gaps in long data, which stand beside MIte."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bayes_psmi.estimation.comparisons import Comparison, UndefinedError
from bayes_psmi.estimation.longitudinal.estimator import LongEstimator
from bayes_psmi.estimation.longitudinal.horizon import carried_forward
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.messages import Note, remark
from bayes_psmi.numerics.arrays import Array, Values


class LongInputs(NamedTuple):
    estimator: LongEstimator
    imputations: ImputedData


def _needed(estimator: LongEstimator, *, adjusts: bool = True) -> set[str]:
    study = estimator.study
    names = {study.treatment, study.outcome, *study.selecting, *study.exposure.given._conditions()}
    names |= estimator.model.terms.columns.keys() if estimator.model else set()
    return names | {x for terms in estimator.terms.values() for x in terms.columns if adjusts}


def _without(estimator: LongEstimator, values: Values, lacking: Iterable[Array]) -> Array:
    """1 in the rows of the eligible people who have none of the ``lacking`` rows."""
    panel = estimator.study.panel
    marked = np.any([np.zeros(panel.rows, bool), *lacking], axis=0)
    return estimator.study.base(values) * ~panel.any(marked)[panel.person]


def _analysed(
    estimator: LongEstimator, values: Values, base: Array, *notes: Note, adjusts: bool = True
) -> Comparison:
    if not base.any():
        raise UndefinedError("nobody has all the values that it needs")
    estimator.starts.clear()
    data = estimator.weighed(values, base, adjusts=adjusts)
    effect = estimator.estimated(data).effect(estimator.study.exposure.regimes)
    return Comparison(effect, data.shown, notes)


def complete_people(estimator: LongEstimator, *, adjusts: bool = True) -> Array:
    """1 in the rows of those who have no gap in any period."""
    study = estimator.study
    names = _needed(estimator, adjusts=adjusts) & study.columns.keys()
    gaps = (np.isnan(study.columns[name].values) for name in names)
    return _without(estimator, carried_forward(study)[0], gaps)


def complete_cases(inputs: LongInputs) -> Comparison:
    estimator = inputs.estimator
    return _analysed(estimator, carried_forward(estimator.study)[0], complete_people(estimator))


def crude(inputs: LongInputs) -> Comparison:
    """Without weights, among those of whom it is known which strategies they followed."""
    estimator = inputs.estimator
    values, base = carried_forward(estimator.study)[0], complete_people(estimator, adjusts=False)
    note = remark(
        "crude_subset",
        "The crude estimate leaves out {n:count} of the people, who lack a treatment, the outcome "
        "or a value that a strategy or the structural model needs.",
        n=(left_out := _left_out(estimator, values, base)),
    )
    return _analysed(estimator, values, base, *[note] * bool(left_out), adjusts=False)


def _left_out(estimator: LongEstimator, values: Values, base: Array) -> int:
    return int((estimator.study.base(values) > base)[estimator.study.panel.firsts].sum())


def last_value_carried_forward(inputs: LongInputs) -> Comparison:
    estimator, study = inputs.estimator, inputs.estimator.study
    values, unfilled = carried_forward(study)
    base = _without(estimator, values, (unfilled[x] for x in unfilled.keys() & _needed(estimator)))
    note = remark(
        "nothing_to_carry",
        "LOCF leaves out {n:count} of the people, who have a gap with no earlier value to carry "
        "forward.",
        n=(left_out := _left_out(estimator, values, base)),
    )
    return _analysed(estimator, values, base, *[note] * bool(left_out))
