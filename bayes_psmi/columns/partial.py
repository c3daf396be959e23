"""A column that has a meaning in only some rows, as a final outcome has in a person's last."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import Column
from bayes_psmi.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class PartialColumn(Column):
    """The ``inapplicable`` rows hold a stand-in. They are not gaps, and stay as given."""

    @classmethod
    def of(cls, column: Column, rows: Array, size: int) -> "PartialColumn":
        """From a column that was read in those ``rows`` alone."""
        values, inapplicable = np.full(size, column.observed[0]), np.ones(size, bool)
        values[rows], inapplicable[rows] = column.values, False
        own = {each.name: getattr(column, each.name) for each in fields(Column)}
        return replace(cls(**own), values=values, inapplicable=inapplicable)

    @property
    def observed(self) -> Array:
        return self.values[self.measured]

    def encode(self, series: pd.Series) -> Array:
        assert self.inapplicable is not None
        values = self.values.copy()
        values[~self.inapplicable] = super().encode(series[~self.inapplicable])
        return values

    def fill(self, series: pd.Series, cells: Array) -> pd.Series:
        assert self.inapplicable is not None
        return super().fill(series, cells).mask(self.inapplicable, series.array)
