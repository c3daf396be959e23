"""A column of a survey in which only some rows, the domain, have a sampling weight above 0."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import Column
from bayes_psmi.numerics.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class DomainColumn(Column):
    """``counted`` marks the domain, and ``unread`` the cells outside it that were set aside.

    Those are gaps or stand-ins in ``values``, and stay as they are in the user's tables.
    """

    counted: Array
    unread: Array

    @classmethod
    def of(cls, column: Column, counted: Array, unread: Array) -> "DomainColumn":
        own = {each.name: getattr(column, each.name) for each in fields(Column)}
        return cls(**own, counted=counted, unread=unread)

    def encode(self, series: pd.Series) -> Array:
        values = np.where(np.isnan(self.values), self.observed[0], self.values)
        values[~self.unread] = super().encode(series[~self.unread])
        return values

    def fill(self, series: pd.Series, cells: Array) -> pd.Series:
        filled = super().fill(series, cells)
        return filled.mask(self.unread, series.array) if self.unread.any() else filled


def counted_rows(column: Column) -> Array:
    """Whether each row is in the domain."""
    return column.counted if isinstance(column, DomainColumn) else np.ones(column.values.size, bool)


def in_domain(column: Column, counted: Array) -> Column:
    """The values in the ``counted`` rows, for describing them."""
    if counted.all():
        return column
    return Column(
        column.name,
        column.values[counted],
        column.levels,
        column.ordered,
        column.bounds,
        None if column.limits is None else column.limits[:, counted[column.gaps]],
        None if column.censored is None else column.censored[counted[column.gaps]],
        None if column.inapplicable is None else column.inapplicable[counted],
    )
