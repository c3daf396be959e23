"""``applies=``: columns that mean something only in some rows, as after a skipped question."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import Column, read_column
from bayes_psmi.formula.conditions import Condition, condition_expression, condition_variables
from bayes_psmi.formula.design import observed_rows
from bayes_psmi.formula.expressions import Expression
from bayes_psmi.formula.terms import Indicators, Term
from bayes_psmi.messages import InputError, Note, doubt, refusal, remark, voiced
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.known_limits import read_censored

NOT_APPLICABLE = "not applicable"
_MOST_VALUES = 15
"""Of an incomplete number that decides where a column applies, which must be imputed as levels."""
_AMBIGUOUS = 0.05


def read_applies(applies: Any) -> dict[str, str]:
    """In an order in which each column follows any that decide where it applies."""
    if not isinstance(applies, Mapping | None):
        example = '{"cigs": "smoker == 1"}'
        raise refusal("applies must be a dictionary, as in {applies=x:text}.", x=example)
    given = dict(applies or {})
    try:
        graph = {name: condition_variables(text) for name, text in given.items()}
        order = TopologicalSorter(graph).static_order()
        return {name: given[name] for name in order if name in given}
    except CycleError as error:
        raise InputError(
            f"In applies, {error.args[1][0]!r} depends on itself. Use a condition on other columns."
        ) from None


def apply_condition(
    name: str,
    text: str,
    frame: pd.DataFrame,
    columns: dict[str, Column],
    earlier: Mapping[str, Condition],
) -> tuple[Condition, list[Note]]:
    """Fill the rows in which ``name`` does not apply, in ``frame`` and in ``columns``."""
    variables = frozenset(condition_variables(text))
    expression = condition_expression(text, columns)
    known, holds = _decide(expression, variables, columns)
    closed, before = known & ~holds, columns[name]
    if not (known & holds & before.measured).any():
        raise refusal(
            "{name:column} is never observed where {text:text}. Check the condition in {applies=}.",
            name=name,
            text=text,
        )
    column, blank = _with_blanks(before, closed, frame, text)
    condition = Condition(name, text, variables, expression, blank)
    notes = [
        remark(
            "not_applicable",
            "{rule.column:column} applies only where {rule.text:text}. It is "
            "{blank:level|rule.column} in the {closed:count|other row}, of which {filled:count} "
            "had a missing value, and is not imputed there.",
            rule=condition,
            blank=column.label(blank),
            closed=closed.sum(),
            filled=np.sum(closed & ~before.measured),
        )
    ]
    is_blank, undecided = column.values == blank, ~known & _recorded(column)
    if undecided.any():
        _restrict_gates(condition, undecided, ~is_blank, columns, earlier)
        notes += _describe_inference(condition, column, undecided, known & holds)
    columns[name] = replace(column, inapplicable=closed | (undecided & is_blank))
    return condition, notes


def _decide(
    expression: Expression, variables: frozenset[str], columns: Mapping[str, Column]
) -> tuple[Array, Array]:
    """In which rows it is known whether a condition holds, and whether it does."""
    values = {name: columns[name].values for name in variables}
    known, holds = observed_rows(variables, columns), expression.evaluate(values, np) > 0
    for name in variables if len(variables) > 1 else ():
        # With one column missing, the others may settle it: a man is not a pregnant woman.
        gate = columns[name]
        rows = gate.gaps[observed_rows(variables - {name}, columns)[gate.gaps]]
        if rows.size:
            candidates = {n: x[rows] for n, x in values.items()}
            candidates[name] = np.unique(gate.observed)[:, None]
            each = expression.evaluate(candidates, np) > 0
            known[rows], holds[rows] = each.all(axis=0) | ~each.any(axis=0), each[0]
    return known, holds


def _recorded(column: Column) -> Array:
    """Whether each row has a value, or a detection limit in its place."""
    recorded = ~np.isnan(column.values)
    if column.censored is not None:
        recorded[column.gaps] = column.censored
    return recorded


def _with_blanks(
    column: Column, closed: Array, frame: pd.DataFrame, text: str
) -> tuple[Column, float]:
    """The column with 0, or its level for "not applicable", in the ``closed`` rows."""
    name, found = column.name, np.unique(column.values[closed & column.measured])
    label: Any = 0
    if column.levels is not None:
        # A level such as "none" already says "not applicable", if it is the usual record there.
        # A stray answer does not, and must not be copied into every row that was left blank.
        usual = found.size == 1 and (
            2 * column.measured[closed].sum() > closed.sum()
            or found[0] not in column.values[~closed]
        )
        label = column.label(found[0]) if usual else NOT_APPLICABLE
    is_blank = np.isin(column.values, [x for x in found if column.label(x) == label])
    if (rows := np.flatnonzero(closed & _recorded(column) & ~is_blank)).size:
        raise refusal(
            "{name:column} applies only where {text:text}, but has a value in {n:count|other row}, "
            "the first {value:figure} in {first:row}. Correct the data or the condition, or set "
            "those values to NaN.",
            name=name,
            text=text,
            n=rows.size,
            value=repr(frame[name].iloc[rows[:1]].tolist()[0]),
            first=(frame.index[rows[:1]], 0),
        )
    series = frame[name]
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series if label in series.cat.categories else series.cat.add_categories([label])
    elif column.censored is not None or (
        column.levels is not None and not isinstance(column.levels[0], type(label))
    ):
        series = series.astype(object)
    frame[name] = series.mask(closed, label)
    if column.censored is not None:
        return read_censored(name, frame[name])[0], 0.0
    column = read_column(name, frame[name])[0]
    if column.levels is None:
        return column, 0.0
    levels = column.levels
    if label == NOT_APPLICABLE:
        # It comes last, and is there for imputations even if no row is known to have it.
        levels = (*(x for x in levels if x != label), label)
    codes = np.array([*map(levels.index, column.levels), np.nan])
    values = codes[np.nan_to_num(column.values, nan=-1).astype(int)]
    return replace(column, values=values, levels=levels), float(levels.index(label))


def _restrict_gates(
    condition: Condition,
    undecided: Array,
    is_open: Array,
    columns: dict[str, Column],
    earlier: Mapping[str, Condition],
) -> None:
    """Where the column is recorded and its gate is not, limit the gate to the values that fit."""
    lacking = np.sum([np.isnan(columns[name].values) for name in condition.variables], axis=0)
    for name in sorted(condition.variables):
        gate = columns[name]
        if not (rows := gate.gaps[undecided[gate.gaps]]).size:
            continue
        support = np.unique(gate.values[gate.measured])[:, None]
        values = {n: columns[n].values[rows] for n in condition.variables} | {name: support}
        fits = condition.holds(values) == is_open[rows]
        first, last = fits.argmax(axis=0), len(fits) - 1 - fits[::-1].argmax(axis=0)
        limits = np.outer([-np.inf, np.inf], np.ones(gate.gaps.size))
        limits[:, undecided[gate.gaps]] = support[[first, last], 0]
        columns[name] = limited = gate.within(*limits)
        assert limited.limits is not None
        nested = name in earlier and not observed_rows(earlier[name].variables, columns)[rows].all()
        one_range = (fits.sum(axis=0) == last - first + 1).all()
        has_room = (np.diff(limited.limits, axis=0) >= 0).all()
        if nested or not (one_range and has_room) or (lacking[rows] > 1).any():
            raise refusal(
                "In {n:count|row}, {rule.column:column} is recorded and {gate:column} is not, and "
                "the values that {gate:column} could then have are not consecutive levels. Fill "
                "in {gate:column} there, or add a yes/no confounder for {rule.text:text}, and use "
                "that in {applies=}.",
                n=rows.size,
                rule=condition,
                gate=name,
            )


def _describe_inference(
    condition: Condition, column: Column, undecided: Array, is_open: Array
) -> Iterator[Note]:
    is_blank = column.values == condition.blank
    fields = {"name": column.name, "text": condition.text, "blank": column.label(condition.blank)}
    yield remark(
        "inferred_condition",
        "In {n:count|row}, {name:column} is recorded and it is not known whether {text:text}. That "
        "is taken to be false if {name:column} is {blank:level|name}, and otherwise true.",
        n=undecided.sum(),
        **fields,
    )
    share = np.sum(is_blank & is_open) / max(np.sum(is_blank & ~undecided), 1)
    if share > _AMBIGUOUS and (count := np.sum(is_blank & undecided)):
        yield doubt(
            "ambiguous_condition",
            "Of the rows in which {name:column} is {blank:level|name}, {share:figure|.0%} have "
            "{text:text}. So it may be wrong to take that as false in the {n:count|such row} "
            "where it is unknown. To have both imputed there, set {name:column} {to_nan} in those "
            "rows.",
            share=share,
            n=count,
            to_nan=voiced("to NaN", reader="with a missing value"),
            **fields,
        )


def check_gates(
    name: str,
    text: str,
    columns: Mapping[str, Column],
    confounders: Collection[str],
    forbidden: Collection[str],
) -> None:
    """Refuse a condition on a column that is not known, or not imputed, before ``name`` is."""
    for gate in (columns[variable] for variable in condition_variables(text)):
        start = f"Where {name!r} applies depends on {gate.name!r}"
        if gate.name in forbidden:
            raise InputError(
                f"{start}, the treatment or the outcome, which a confounder must precede. Leave "
                f"{name!r} out."
            )
        if gate.gaps.size and gate.name not in confounders:
            raise InputError(
                f"{start}, which has missing values. Add {gate.name!r} to the confounders, so that "
                "it is imputed."
            )
        if gate.gaps.size and gate.levels is None and np.unique(gate.observed).size > _MOST_VALUES:
            raise refusal(
                "{start:text}, a measurement with missing values. Add a yes/no confounder for "
                "{text:text}, missing in the same rows, and use that in {applies=}.",
                start=start,
                text=text,
            )


def without_restated_levels(
    terms: Sequence[Term], conditions: Iterable[Condition], columns: Mapping[str, Column]
) -> list[Term]:
    """Leave out the indicator of "not applicable" where the terms in its gate already say that."""
    terms = list(terms)
    for condition in conditions:
        rows = np.flatnonzero(observed_rows(condition.variables, columns))
        values = {name: columns[name].values[rows] for name in condition.variables}
        within = (term for term in terms if term.variables <= condition.variables)
        own = (x for term in within for x in term.columns(values))
        x, holds = np.column_stack([np.ones(rows.size), *own]), 1.0 * condition.holds(values)
        if np.abs(x @ np.linalg.lstsq(x, holds, rcond=None)[0] - holds).max() > 1e-8:
            continue
        for index, term in enumerate(terms):
            factor = term.factors[0]
            is_own = term.is_plain and term.variables == {condition.column}
            if is_own and isinstance(factor, Indicators) and (codes := factor.codes):
                # If "not applicable" is the reference, the first other level takes its place.
                place = codes.index(condition.blank) if condition.blank in codes else 0
                terms[index] = replace(term, dropped=frozenset([factor.names[place]]))
    return terms


def unadjusted_gates(study: StudyData) -> Iterator[Note]:
    """A confounder's zeros do not adjust for the difference between those with and without it."""
    for name in (name for name in study.conditions if name in study.confounders):
        gates = sorted(study.conditions[name].variables - set(study.confounders))
        if gates and study.columns[name].levels is None:
            yield doubt(
                "unadjusted_condition",
                "Where {name:column} applies depends on {gates:columns}, which is not in the "
                "propensity score, so the rows where it does not apply are not distinguished from "
                "those where {name:column} is 0. Add {gates:columns} to the confounders.",
                name=name,
                gates=gates,
            )
