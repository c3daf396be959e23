"""The design matrix of a list of terms: its columns, their scales, and its value on any draw."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.terms import Indicators, Term
from bayes_psmi.messages import refusal
from bayes_psmi.numerics.arrays import Array, Values
from bayes_psmi.runtime.limits import check_limit, check_memory

INTERCEPT = "(Intercept)"


@dataclass(frozen=True, eq=False)
class Design:
    """An intercept and the columns of ``terms``, each as ``(column - centre) / scale``.

    Matrices have the shape (columns, rows), so that a leading block of columns is contiguous.
    """

    terms: tuple[Term, ...]
    centre: Array
    scale: Array
    binary: Array

    @classmethod
    def of(cls, terms: Sequence[Term], columns: Mapping[str, Column]) -> "Design":
        """Standardise each column by its mean and SD in the rows where it is observed."""
        width = 1 + sum(len(term.names) for term in terms)
        rows = max(column.values.size for column in columns.values())
        check_limit("design columns", width, "The model", "Use fewer terms or group levels.")
        check_memory(3 * width * rows, f"{rows:,} rows of {width:,} columns", "Use fewer terms.")
        stats = [(0.0, 1.0, False)]
        for term in terms:
            stats.extend(_describe(x) for x in _reference_columns(term, columns))
        centre, scale, binary = map(np.array, zip(*stats, strict=True))
        return cls(tuple(terms), centre, scale, binary)

    @cached_property
    def names(self) -> list[str]:
        return [INTERCEPT, *(name for term in self.terms for name in term.names)]

    @cached_property
    def spans(self) -> list[slice]:
        """The columns of each term."""
        stops = np.cumsum([1, *(len(term.names) for term in self.terms)]).tolist()
        return [slice(*pair) for pair in pairwise(stops)]

    @cached_property
    def variables(self) -> list[frozenset[str]]:
        """The table's columns from which each of its own is computed."""
        return [frozenset(), *(term.variables for term in self.terms for _ in term.names)]

    @cached_property
    def categorical(self) -> frozenset[str]:
        """The table's columns that enter as indicators of their levels."""
        factors = (factor for term in self.terms for factor in term.factors)
        return frozenset(factor.variable for factor in factors if isinstance(factor, Indicators))

    def columns_within(self, variables: frozenset[str]) -> Array:
        """Which columns need nothing but ``variables``."""
        return np.array([own <= variables for own in self.variables])

    def followed_by(self, terms: Sequence[Term], columns: Mapping[str, Column]) -> "Design":
        """With more terms after its own, which keep their centres and scales."""
        if not terms:
            return self
        extra = Design.of(terms, columns)
        joined = (
            np.concatenate([getattr(self, name), getattr(extra, name)[1:]])
            for name in ("centre", "scale", "binary")
        )
        return Design(self.terms + extra.terms, *joined)

    def columns_using(self, variables: Iterable[str]) -> Array:
        """Which columns need any of ``variables``."""
        names = frozenset(variables)
        return np.array([bool(own & names) for own in self.variables])

    def standardised(self, index: int, values: Values, xp: object = np) -> Iterator[Array]:
        """The standardised columns of one term."""
        for j, x in enumerate(self.terms[index].columns(values, xp), self.spans[index].start):
            yield (x - self.centre[j]) / self.scale[j]

    def write(self, matrix: Array, index: int, values: Values, rows: Array | slice) -> None:
        """Recompute one term in some rows of ``matrix``, from whole columns."""
        subset = {name: values[name][rows] for name in self.terms[index].variables}
        for j, x in enumerate(self.standardised(index, subset), self.spans[index].start):
            matrix[j][rows] = x

    def matrix(self, values: Values, rows: int) -> Array:
        matrix = np.ones((len(self.names), rows))
        for index in range(len(self.terms)):
            self.write(matrix, index, values, slice(None))
        return matrix

    def to_units(self) -> Array:
        """The matrix that takes coefficients of standardised columns to the data's own units."""
        change = np.diag(1 / self.scale)
        change[0, 1:] = -self.centre[1:] / self.scale[1:]
        return change


def observed_rows(variables: frozenset[str], columns: Mapping[str, Column]) -> Array:
    """Whether each row has all of ``variables``."""
    seen = np.ones(next(iter(columns.values())).values.size, dtype=bool)
    for name in variables:
        seen[columns[name].gaps] = False
    return seen


def placeholder_values(columns: Mapping[str, Column]) -> dict[str, Array]:
    """Columns with gaps filled by unrelated observed values, to judge terms before imputing."""
    rng = np.random.default_rng(0)
    values = {}
    for name, column in sorted(columns.items()):
        values[name] = column.values
        if column.gaps.size:
            values[name] = column.values.copy()
            values[name][column.gaps] = rng.choice(column.observed, column.gaps.size)
    return values


def _reference_columns(term: Term, columns: Mapping[str, Column]) -> list[Array]:
    used = {name: columns[name] for name in term.variables}
    seen = observed_rows(term.variables, used)
    observed = {name: column.values[seen] for name, column in used.items()}
    with np.errstate(all="ignore"):
        result = term.columns(observed if seen.sum() > 1 else placeholder_values(used))
    for x in result:
        if undefined := np.count_nonzero(~np.isfinite(x)):
            raise refusal(
                "The term {term.label:column} is infinite or undefined in {n:count|row}, as the "
                "log of zero is. Shift the column, as in log(x + 1), or use another term.",
                term=term,
                n=undefined,
            )
    return result


def _describe(x: Array) -> tuple[float, float, bool]:
    low, high = x.min(), x.max()
    # A spread within rounding error of the values is no spread.
    if high - low <= 1e-15 * max(abs(low), abs(high)):
        return float(low), max(1.0, abs(float(low))), False
    binary = bool(((x == low) | (x == high)).all())
    return float(x.mean()), float(x.std()), binary
