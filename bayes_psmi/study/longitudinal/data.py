"""The internal type behind a ``Study`` of long data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.history import Histories, table_columns, unfolded
from bayes_psmi.formula.parser import parse_formula
from bayes_psmi.formula.terms import Term
from bayes_psmi.messages import Message, say
from bayes_psmi.numerics.arrays import Array, Values
from bayes_psmi.numerics.panel import Panel
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.eligibility import Eligibility
from bayes_psmi.study.longitudinal.covariates import Timing
from bayes_psmi.study.longitudinal.endings import Endings
from bayes_psmi.treatments.time_varying import Strategies


@dataclass(frozen=True, eq=False, kw_only=True)
class LongData(StudyData):
    """Its rows are by person and then period, with those of skipped visits. Its size is in people.

    The terms of ``design`` may name ``histories``, which are not among the ``columns``.

    Attributes
    ----------
    periods
        What the user calls each.
    modelled_columns
        The confounders, and the columns of the strategies' conditions and of deferred criteria.
    given
        The user's table as it came.
    """

    exposure: Strategies
    histories: Histories
    periods: Array
    timing: Timing
    endings: Endings
    modelled_columns: tuple[str, ...]
    given: pd.DataFrame

    @property
    def panel(self) -> Panel:
        return self.histories.panel

    @property
    def period(self) -> str:
        return self.exposure.given.period

    @property
    def modelled(self) -> "LongData":
        return self

    @property
    def responses(self) -> list[str]:
        return [self.outcome]

    def is_time(self, column: Column) -> bool:
        return column.name == self.period

    @property
    def score_variables(self) -> tuple[str, ...]:
        return self.modelled_columns

    def given_table(self) -> pd.DataFrame:
        self.table.frame()
        return self.given

    def base(self, values: Values) -> Array:
        if self.eligibility is None or not self.eligibility.is_imputed:
            return self.sampling.weights
        return 1.0 * self.eligibility.met(values, self.columns)[self.panel.person]

    @cached_property
    def counted(self) -> Array:
        if self.eligibility is None:
            return self.sampling.counted
        return self.eligibility.possible[self.panel.person] > 0

    @property
    def size(self) -> int:
        return int(self.counted[self.panel.firsts].sum())

    @property
    def extent(self) -> str:
        return f"{self.size:,} people, {self.counted.sum():,} rows, {self.panel.periods} periods"

    def rows_of(self, name: str) -> Array:
        """The participants' rows in which a column has a value of its own, or a gap."""
        if name == self.outcome:
            return self.counted & self.endings.assessed
        return self.counted & ((self.panel.position == 0) | (name not in self.fixed))

    @property
    def fixed(self) -> list[str]:
        """The columns with one value for each person."""
        return [*self.timing.baseline, *[self.treatment] * (len(self.exposure.absorbing) == 2)]

    def described(self, name: str) -> Column:
        column, rows = self.columns[name], self.rows_of(name)
        rows = rows if column.inapplicable is None else rows & ~column.inapplicable
        return Column(name, column.values[rows], column.levels, column.ordered, column.bounds)

    @property
    def lacking(self) -> dict[str, int]:
        counts = {n: int(self.rows_of(n)[c.gaps].sum()) for n, c in self.columns.items()}
        return {name: count for name, count in counts.items() if count}

    def aligned(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Another table's rows for the same people and periods, in order, if it has them all."""
        keys = [self.exposure.given.person, self.period]
        if not set(keys) <= set(frame.columns) or frame.duplicated(keys).any():
            return frame
        own = pd.MultiIndex.from_frame(self.table.frame()[keys])
        places = pd.MultiIndex.from_frame(frame[keys]).get_indexer(own)
        return frame.take(places).set_axis(self.table.index) if places.min() >= 0 else frame


@dataclass(frozen=True, eq=False)
class AtBaseline(Eligibility):
    """Its rows are the people, as they are in the study's rows ``firsts``."""

    firsts: Array

    def counted(self, n: int) -> Message:
        return say("{n:count|individual}", n=n)

    def truths(self, values: Values, coded: Mapping[str, Column]) -> Array:
        return super().truths({name: x[self.firsts] for name, x in values.items()}, coded)


def as_formula(given: str | Sequence[str], known: Sequence[str] | pd.Index) -> str:
    """From a formula, or from names of which some may be histories such as ``lag(x)``."""
    if isinstance(given, str) and given not in known:
        return given
    names = [given] if isinstance(given, str) else given
    return " + ".join(x if x not in known and unfolded(x)[1] else f"`{x}`" for x in names) or "1"


def named_in(formula: str) -> list[str]:
    """The table's columns that a formula uses."""
    text, calls = unfolded(formula)
    return table_columns(parse_formula(text).variables, calls)


def readable(columns: Mapping[str, Column], treatment: str) -> dict[str, Column]:
    """As formulas and conditions read them, in which the treatment is a number."""
    return {**columns, treatment: replace(columns[treatment], levels=None)}


def read_terms(
    formula: str, columns: Mapping[str, Column], panel: Panel
) -> tuple[list[Term], Histories, dict[str, Column]]:
    """Its terms, the histories that they name, and the ``columns`` with those."""
    text, calls = unfolded(formula)
    histories = Histories(panel).reading(calls, columns)
    known = histories.columns(columns)
    return parse_formula(text).terms(known), histories, known
