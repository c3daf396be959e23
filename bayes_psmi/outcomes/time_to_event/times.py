"""When each row was at risk, with times that differ only by rounding taken as one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_psmi.numerics.arrays import Array, Rows

_DOUBLE, _SINGLE, _DIFFERENCE = 1e-11, 2e-7, 1e-5
"""Relative errors: of arithmetic, of a 32-bit float, and of a difference of two such floats."""
_CLEAR, _SEVERAL = 50, 3
"""Errors of the last kind show as several gaps that are this many times below all the others."""
_DECIMALS = 4
"""Times with no more are as they were typed, such as 5.001 to break a tie."""


def rounding_error(times: Array) -> float:
    """The widest gap between ``times`` that is put down to rounding."""
    distinct = np.unique(times)
    size, gaps = np.abs(distinct).max(), np.sort(np.diff(distinct))
    least = _DOUBLE * size
    if np.abs(distinct - distinct.round(_DECIMALS)).max() > least:
        breaks = (gaps[:-1] <= _DIFFERENCE * size) & (gaps[1:] >= _CLEAR * gaps[:-1])
        least = gaps[:-1][_SEVERAL - 1 :][breaks[_SEVERAL - 1 :]].max(initial=least)
    return float(least)


def merged(times: Array, error: float) -> Array:
    """Each run of times that are no more than ``error`` apart becomes its commonest one."""
    distinct, which, counts = np.unique(times, return_inverse=True, return_counts=True)
    runs = np.append(0, np.cumsum(np.diff(distinct) > error))
    commonest = np.lexsort((counts, runs))[np.cumsum(np.bincount(runs)) - 1]
    return distinct[commonest][runs][which].reshape(times.shape)


@dataclass(frozen=True, eq=False)
class Times:
    """A row is at risk after its entry, if there are ``entries``, and up to and at its exit."""

    exits: Array
    entries: Array | None = None
    error: float = 0.0

    @classmethod
    def of(cls, exits: Array, entries: Array | None) -> "Times":
        both = np.array([exits] if entries is None else [exits, entries])
        both = merged(both, error := rounding_error(both))
        return cls(both[0], None if entries is None else both[1], error)

    def take(self, rows: Rows) -> "Times":
        return Times(self.exits[rows], None if self.entries is None else self.entries[rows])

    @cached_property
    def _known(self) -> tuple[Array, Array]:
        known = np.unique(self.exits if self.entries is None else [self.exits, self.entries])
        return known, (known[1:] + known[:-1]) / 2

    def recorded(self, at: Array | float) -> Array:
        """Times that the user chose, each as the data spell it if they differ only by rounding."""
        known, halfway = self._known
        nearest = known[np.searchsorted(halfway, at)]
        # A whole number, such as a count of seconds, is exact however large it is.
        error = np.where(nearest % 1 == 0, _DOUBLE, _SINGLE) * np.abs(nearest)
        return np.where(np.abs(nearest - at) <= np.maximum(error, 2 * self.error), nearest, at)

    def at_risk(self, at: Array | float) -> Array:
        """The number of rows at risk at each of some times."""
        gone = np.searchsorted(np.sort(self.exits), at)
        if self.entries is None:
            return self.exits.size - gone
        return np.searchsorted(np.sort(self.entries), at) - gone
