"""The same part of a chain's matrix, read and written at every sweep."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_psmi.numerics.arrays import Array

_MOST_PLACES = 20_000
"""Beyond this, a list of them would cost more in memory than it saves in calls to NumPy."""


@dataclass(frozen=True, eq=False)
class Window:
    """Some ``columns`` in some ``rows``, of a contiguous matrix with ``length`` rows."""

    columns: Array
    rows: Array
    length: int

    @cached_property
    def _places(self) -> Array | None:
        if self.columns.size * self.rows.size > _MOST_PLACES:
            return None
        return self.columns[:, None] * self.length + self.rows

    def take(self, which: Array) -> "Window":
        """The same, for some of its rows."""
        return Window(self.columns, self.rows[which], self.length)

    def read(self, matrix: Array) -> Array:
        if self._places is not None:
            return matrix.take(self._places)
        return np.array([matrix[j][self.rows] for j in self.columns.tolist()])

    def write(self, matrix: Array, values: Array) -> None:
        if self._places is not None:
            matrix.ravel()[self._places] = values
            return
        for j, column in zip(self.columns.tolist(), values, strict=True):
            matrix[j][self.rows] = column
