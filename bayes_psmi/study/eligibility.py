"""Who is eligible: the criteria, the rows that they leave out at once, and those left in doubt.

A criterion is *settled* if it is known in every row that the settled ones keep. Those who fail it
take no part in the analysis. Any other is *deferred* to the completed data sets. Those who are
known to fail it must stay until then, or no imputed value could fall on their side of it.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayes_psmi.columns.column import Column, looks_like_identifier
from bayes_psmi.formula.conditions import condition_variables
from bayes_psmi.formula.criteria import (
    UNKNOWN,
    Criterion,
    compared_columns,
    read_criterion,
    seconds,
)
from bayes_psmi.messages import Message, Note, doubt, refusal, remark, say
from bayes_psmi.messages.errors import within
from bayes_psmi.numerics.arrays import Array, Values
from bayes_psmi.study.known_limits import read_censored
from bayes_psmi.study.reading import series_of

_IN_CRITERION = "In the criterion {label!r} of {eligible=}: {why}"
_MOST_LEVELS = 20
"""A complete column of a deferred criterion with more does not join the imputation model."""


@dataclass(frozen=True, eq=False)
class Eligibility:
    """Every array is over the rows of ``table``, which is the user's before any exclusion.

    Attributes
    ----------
    tests, columns
        The criteria by label, and the columns that they compare, in a coding of their own.
    known
        What the observed values say of each criterion in each row.
    sampled
        The rows that were assessed, which leaves out those with a sampling weight of 0.
    passed
        Those of them that meet every settled criterion.
    rows
        The positions of the study's rows, which in a survey include the excluded.
    """

    table: pd.DataFrame
    tests: Mapping[str, Criterion]
    columns: Mapping[str, Column]
    dates: frozenset[str]
    known: Array
    deferred: tuple[str, ...]
    sampled: Array
    passed: Array
    rows: Array

    @property
    def criteria(self) -> dict[str, str]:
        return {label: test.text for label, test in self.tests.items()}

    @property
    def assessed(self) -> int:
        return int(self.sampled.sum())

    @property
    def is_imputed(self) -> bool:
        """Whether who is eligible can differ between the completed data sets."""
        return bool(self.deferred)

    @property
    def named(self) -> list[str]:
        """Every column that a criterion names."""
        texts = self.criteria.values()
        return list(dict.fromkeys(name for x in texts for name in condition_variables(x)))

    def gaps_in(self, label: str) -> list[str]:
        """The columns whose gaps leave a criterion unknown in a row that passed."""
        rows = self.passed & (self.known[list(self.tests).index(label)] == UNKNOWN)
        names = self.tests[label].variables
        return [name for name in names if np.isnan(self.columns[name].values[rows]).any()]

    @property
    def selecting(self) -> tuple[str, ...]:
        """The columns of the deferred criteria that the imputation model should have."""

        def informs(column: Column) -> bool:
            values = column.values[self.passed]
            varies = np.unique(values).size > 1 and not np.isnan(values).any()
            is_few = len(column.levels or ()) <= _MOST_LEVELS and column.name not in self.dates
            return varies and is_few and not looks_like_identifier(column)

        names = (
            name
            for label in self.deferred
            for name in self.tests[label].variables
            if name in self.gaps_in(label) or informs(self.columns[name])
        )
        return tuple(dict.fromkeys(names))

    def counted(self, n: int) -> Message:
        """So many of those that it judges, in words."""
        return say("{n:count|row}", n=n)

    def truths(self, values: Values, coded: Mapping[str, Column]) -> Array:
        """``known``, given the study's completed ``values``, in the coding of its columns."""
        own = {name: column.values for name, column in self.columns.items()}
        for name in own.keys() & coded.keys():
            gaps = np.flatnonzero(np.isnan(own[name][self.rows]))
            own[name] = own[name].copy()
            cells = _recoded(values[name][gaps], coded[name], self.columns[name])
            own[name][self.rows[gaps]] = cells
        truths = self.known.copy()
        for k, (label, test) in enumerate(self.tests.items()):
            if label in self.deferred:
                truths[k, self.passed] = test.truth(own)[self.passed]
        return truths

    def met(self, values: Values, coded: Mapping[str, Column]) -> Array:
        """Which of the study's rows are known to meet every criterion."""
        return (self.truths(values, coded) == 1).all(axis=0)[self.rows]

    @property
    def possible(self) -> Array:
        """Which of the study's rows are not known to fail any."""
        return (self.known[:, self.rows] > 0).min(axis=0)

    def flow(self, completed: Iterable[Values], coded: Mapping[str, Column]) -> pd.DataFrame:
        """Each row leaves at the first criterion that it is known to fail."""
        each = (self.truths(values, coded) for values in completed)
        left = [
            np.minimum.accumulate(1 * (truths[:, self.sampled] > 0)).sum(axis=1)
            for truths in (each if self.is_imputed else [self.known])
        ]
        remaining = np.mean(left, axis=0) if self.is_imputed else left[0]
        before = np.append(self.assessed, remaining[:-1])
        counts = {"excluded": before - remaining, "remaining": remaining}
        return pd.DataFrame(counts, pd.Index(list(self.tests), name="criterion"))


def _recoded(cells: Array, coded: Column, own: Column) -> Array:
    """From the study's coding. What does not apply is none of the levels."""
    if coded.levels is None:
        return cells
    codes = {level: k for k, level in enumerate(own.levels or ())}
    lookup = [x if own.levels is None else codes.get(x, -1) for x in coded.levels]
    lookup = [-1 if isinstance(x, str) else x for x in lookup]
    return np.array([*lookup, np.nan], float)[np.nan_to_num(cells, nan=-1).astype(int)]


def screen(
    frame: pd.DataFrame, given: Any, limited: Collection[str], design: Mapping[str, str | None]
) -> Eligibility | None:
    """``limited`` are the columns with detection limits, and ``design`` the sampling design's."""
    if given is None or (isinstance(given, Mapping) and not given):
        return None
    if not isinstance(given, Mapping) or not all(
        isinstance(x, str) and x.strip() for pair in given.items() for x in pair
    ):
        raise refusal(
            "{eligible=} must give each condition a label, as in {example:text}; not {given!r}.",
            example='{"Adults": "age >= 18"}',
            given=given,
        )
    tests, columns, dates = {}, dict[str, Column](), set[str]()
    for label, text in given.items():
        with within(_IN_CRITERION, label=label):
            cells = {name: series_of(frame, name) for name in condition_variables(text)}
            for name in compared_columns(text):
                if types.infer_dtype(cells[name]).startswith("date"):
                    dates.add(name)
                    columns[name] = Column(name, seconds(cells[name]))
                elif name not in columns:
                    columns[name] = _compared(name, cells[name], name in limited)
            gaps = {name: series.isna().to_numpy() for name, series in cells.items()}
            tests[label] = read_criterion(text, columns, gaps, frozenset(dates))
    values = {name: column.values for name, column in columns.items()}
    known = np.array([test.truth(values) for test in tests.values()])
    sampled = np.ones(len(frame), bool)
    if (weights := design["sampling_weights"]) is not None:
        sampled = ~series_of(frame, weights).isin([0]).to_numpy(bool)
    _refuse_nobody(list(tests), known[:, sampled])
    settled, passed = np.zeros(len(tests), bool), sampled
    while ((now := ~(known[:, passed] == UNKNOWN).any(axis=1)) != settled).any():
        settled, passed = now, sampled & (known[now] > 0).all(axis=0)
    stays = passed
    if weights is not None or design["strata"] is not None:
        groups = [series_of(frame, x).notna() for x in (design["cluster"], design["strata"]) if x]
        stays = passed | np.all([np.ones(len(frame), bool), *groups], axis=0)
    deferred = tuple(
        label for label, is_settled in zip(tests, settled, strict=True) if not is_settled
    )
    return Eligibility(
        frame,
        tests,
        columns,
        frozenset(dates),
        known,
        deferred,
        sampled,
        passed,
        np.flatnonzero(stays),
    )


def _compared(name: str, series: pd.Series, is_limited: bool) -> Column:
    """Any column can be compared, even one that could play no role, such as an identifier."""
    if is_limited:
        return read_censored(name, series)[0]
    kind = types.infer_dtype(series)
    if series.isna().all() or kind in ("integer", "floating", "mixed-integer-float", "boolean"):
        return Column(name, series.to_numpy(float, na_value=np.nan, copy=True))
    labels = series.astype("category").cat
    codes, levels = labels.codes.to_numpy(), tuple(labels.categories.tolist())
    return Column(name, np.where(codes < 0, np.nan, codes), levels)


def _refuse_nobody(labels: list[str], known: Array) -> None:
    if not (left := np.logical_and.accumulate(known > 0).any(axis=1)).all():
        raise refusal(
            "Nobody is left after the criterion {label!r} of {eligible=}. A criterion says who "
            "stays, not who leaves: check its condition and its units.",
            label=labels[left.argmin()],
        )


def check_imputable(eligibility: Eligibility, never: Mapping[str, str]) -> None:
    """Refuse a criterion that hangs on gaps in the columns ``never``, whose roles they map to."""
    never = dict.fromkeys(eligibility.dates, "a date") | dict(never)
    for label in eligibility.deferred:
        for name in (name for name in eligibility.gaps_in(label) if name in never):
            spelled = name if name.isidentifier() else f"`{name}`"
            with within(_IN_CRITERION, label=label):
                raise refusal(
                    "Column {name:column} has missing values, and as {role} it is not imputed to "
                    "decide who is eligible. To exclude those rows, add the criterion "
                    "{observed!r}. To keep them, begin this one with {missing!r}.",
                    name=name,
                    role=never[name],
                    observed=f"observed({spelled})",
                    missing=f"missing({spelled}) or",
                )


def eligibility_notes(
    eligibility: Eligibility, outcomes: Collection[str], times: Collection[str], entry: str | None
) -> Iterator[Note]:
    known, passed, sampled = eligibility.known, eligibility.passed, eligibility.sampled
    stays = np.isin(np.arange(passed.size), eligibility.rows)
    for k, (label, test) in enumerate(eligibility.tests.items()):
        reached = sampled & (known[:k] > 0).all(axis=0)
        if label in eligibility.deferred:
            yield remark(
                "eligibility_imputed",
                "Whether {n} would meet the criterion {label!r} depends on missing "
                "values of {names:columns}. So it is applied in each completed data set, and the "
                "flow's counts are means. Those who fail it still inform the imputations.",
                n=eligibility.counted((passed & (known[k] == UNKNOWN)).sum()),
                label=label,
                names=eligibility.gaps_in(label),
            )
        if later := (reached & ~passed & (known[k] == UNKNOWN)).sum():
            yield remark(
                "excluded_later",
                "The criterion {label!r} is unknown in {n:count|row} that a later one excludes in "
                "any case. The flow counts such a row at the first criterion that it is known to "
                "fail.",
                label=label,
                n=later,
            )
        used = [name for name in condition_variables(test.text) if name in outcomes]
        if used and (reached & (known[k] < 1)).any():
            yield doubt(
                "selected_on_outcome",
                "The criterion {label!r} selects rows by the outcome {names:columns}, which "
                "follows the treatment. That can bias the effect, and no weighting corrects it.",
                label=label,
                names=used,
            )
        for name in (name for name in test.variables if name in times):
            began = eligibility.columns[entry].values if entry in test.variables else 0
            if (reached & (known[k] == 0) & (eligibility.columns[name].values > began)).any():
                yield doubt(
                    "selected_on_outcome",
                    "The criterion {label!r} excludes rows by their follow-up time {name:column}, "
                    "which depends on the outcome. That can bias the effect. For a landmark "
                    "analysis, count the risks from the landmark with {start=}.",
                    label=label,
                    name=name,
                )
    if kept := (stays & sampled & ~passed).sum():
        yield remark(
            "ineligible_in_design",
            "The sampling design keeps {n:count|ineligible row}, with a weight of 0. Such rows "
            "inform any imputations, but add nothing to the estimates.",
            n=kept,
        )
