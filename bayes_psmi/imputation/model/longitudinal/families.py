"""The family of each column of long data."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.expressions import Variable
from bayes_psmi.formula.terms import Term, main_effect
from bayes_psmi.imputation.families import FAMILIES
from bayes_psmi.imputation.families.base import FittedFamily, Likelihood, ObservedData, Part
from bayes_psmi.imputation.families.defaults import (
    Circumstances,
    flexible_family,
    parametric_family,
)
from bayes_psmi.imputation.families.empirical import NormalScores
from bayes_psmi.imputation.families.normal import Normal, UnequalNormal
from bayes_psmi.imputation.families.sinh_arcsinh import SinhArcsinh, TiedNormal
from bayes_psmi.imputation.families.truncated import TruncatedNormal, UnequalTruncatedNormal
from bayes_psmi.imputation.model.family_choice import (
    MOST_PLACES,
    check_support,
    family_name,
    fitted_family,
    thinned,
    undefined_term,
    used_as_categories,
)
from bayes_psmi.imputation.model.longitudinal.order import TimeOrder
from bayes_psmi.messages import check_choice, refusal
from bayes_psmi.numerics.arrays import Array

_FEW_LEVELS = 4
"""With no more, each level of a repeated measurement has a regression of its own. Shared cut points
cannot suit both the first period and the later ones, in which the last value is known."""


def fit_families(
    time: TimeOrder, requested: Mapping[str, str], flexible: bool
) -> tuple[dict[str, str], dict[str, FittedFamily]]:
    study = time.study
    wanted = {name: family_name(study, name, x, time.order) for name, x in requested.items()}
    terms = [*study.design.terms, *(Term((x.inner,)) for x in study.histories.each.values())]
    filled = {name: c.values for name, c in study.histories.columns(time.filled).items()}
    families, fitted = {}, {}
    for name in time.order:
        column, data = time.columns[name], _observed_data(time, name, flexible)
        below_zero = _through_histories(
            time, {name: np.array([-np.abs(data.observed).max(), -1e-9])}
        )
        given = Circumstances(
            ordered=column.ordered,
            positive_only=undefined_term(terms, filled, below_zero) is not None,
            complete_outcome=name == study.outcome and not column.gaps.size,
            bounded=column.bounds is not None,
        )
        family = (flexible_family if flexible else parametric_family)(data, given)
        if name == study.outcome and not flexible:
            family = study.kind.rigid_family or family
        if name in time.measured and family == "ordinal":
            family = "nominal" if np.unique(data.observed).size <= _FEW_LEVELS else family
        is_dictated = name in time.losses or (name == study.outcome and study.kind.is_censored)
        if is_dictated and wanted.get(name, family) != family:
            raise refusal(
                "{name:column} has the family {own!r} and can have no other. Leave it out of "
                "{families=}.",
                name=name,
                own=family,
            )
        families[name] = wanted.get(name, family)
        check_choice(f"families[{name!r}]", families[name], FAMILIES)
        fitted[name] = fitted_family(column, families[name], data)
        parts = fitted[name].parts
        if is_dictated:
            parts = (replace(parts[0], response=column.values.astype(parts[0].likelihood.dtype)),)
        if name in time.measured:
            parts = tuple(replace(x, likelihood=_repeated(x)) for x in parts)
        fitted[name] = replace(fitted[name], parts=parts)
    probes = {name: fitted[name].probes for name in fitted if time.columns[name].gaps.size}
    check_support(terms, filled, _through_histories(time, probes), families)
    return families, fitted


def _repeated(part: Part) -> Likelihood:
    """The likelihood of a measurement that is repeated, whose spread differs in the first period.

    Normal scores get normal residuals. A learned shape would close in on the values that were
    carried forward from the last visit, and give the others wild tails.
    """
    likelihood = part.likelihood
    if isinstance(part.coding, NormalScores) and isinstance(likelihood, SinhArcsinh):
        return TiedNormal(likelihood.ties, likelihood.lows, likelihood.highs)
    if isinstance(likelihood, TruncatedNormal):
        return UnequalTruncatedNormal(likelihood.low, likelihood.high)
    return UnequalNormal() if type(likelihood) is Normal else likelihood


def _through_histories(time: TimeOrder, probes: dict[str, Array]) -> dict[str, Array]:
    """A history of a column as it stands can take the same values."""
    for name, history in time.study.histories.each.items():
        if isinstance(own := history.inner.expression, Variable) and own.name in probes:
            probes[name] = probes[own.name]
    return probes


def is_categorical(time: TimeOrder, column: Column) -> bool:
    study = time.study
    named = study.histories.sources(study.design.categorical)
    return used_as_categories(column, study.design) or column.name in named


def _observed_data(time: TimeOrder, name: str, flexible: bool) -> ObservedData:
    """A repeated measurement is judged given its last value, and so only after the first period."""
    study, panel, column = time.study, time.study.panel, time.columns[name]
    seen, z = column.measured & time.counted(name), time.filled[study.treatment].values
    complete = [time.columns[x] for x in (*time.baseline, *time.clocks) if x not in study.missing]
    values = {each.name: each.values for each in complete}
    predictors = [x for each in complete for x in main_effect(each).columns(values)]
    rows = seen
    if name == study.outcome:
        predictors += [z, panel.running(z)]
    elif name in time.measured:
        pairs = seen & (panel.lagged(seen) > 0)
        if pairs.sum() >= 10 * (5 + len(predictors)):
            rows, last = pairs, np.roll(np.nan_to_num(column.values, nan=1.0), 1)
            predictors += [last, panel.lagged(z), panel.position]
            predictors += [np.log(last)] if column.observed.min() > 0 else []
    at = thinned(np.flatnonzero(rows))
    x = np.array([each[at] for each in predictors if each[at].std() > 0], float).reshape(
        -1, at.size
    )
    x = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
    x = np.vstack([np.ones(at.size), x[: len(x) * (at.size >= 3 * (len(x) + 1))]])
    places = MOST_PLACES if flexible else 0
    return ObservedData(
        column.values[seen], is_categorical(time, column), column.values[at], x, places
    )
