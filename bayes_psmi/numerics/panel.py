"""Long data in order: each person's rows are together, with one for every period until they end."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_psmi.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Panel:
    """``lengths`` has each person's number of rows. Arrays have the rows on their last axis."""

    lengths: Array

    @property
    def people(self) -> int:
        return self.lengths.size

    @cached_property
    def periods(self) -> int:
        return int(self.lengths.max())

    @property
    def rows(self) -> int:
        return self.person.size

    @cached_property
    def person(self) -> Array:
        return np.repeat(np.arange(self.people), self.lengths)

    @cached_property
    def lasts(self) -> Array:
        return np.cumsum(self.lengths) - 1

    @cached_property
    def firsts(self) -> Array:
        return self.lasts - self.lengths + 1

    @cached_property
    def position(self) -> Array:
        """Each row's period, counted from 0."""
        return np.arange(self.rows) - self.firsts[self.person]

    @cached_property
    def is_last(self) -> Array:
        return self.position == self.lengths[self.person] - 1

    @cached_property
    def at(self) -> list[Array]:
        """The rows of each period."""
        order = np.argsort(self.position, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.position))[:-1])

    def lagged(self, x: Array, steps: int = 1) -> Array:
        """With 0 from before the first period."""
        return np.where(self.position >= steps, np.roll(x, steps, axis=-1), 0)

    def running(self, x: Array) -> Array:
        """Each person's sum so far, including the present row."""
        sums = np.array(x, dtype=float)
        for rows in self.at[1:]:
            sums[..., rows] += sums[..., rows - 1]
        return sums

    def carried(self, x: Array, *, backward: bool = False) -> Array:
        """With each gap filled by the person's last value, or ``backward`` their next, if any."""
        rows, seen = np.arange(self.rows), ~np.isnan(x)
        if backward:
            return x[
                np.minimum.accumulate(np.where(seen | self.is_last, rows, self.rows)[::-1])[::-1]
            ]
        return x[np.maximum.accumulate(np.where(seen | (self.position == 0), rows, 0))]

    def any(self, marked: Array) -> Array:
        """Which people have a marked row."""
        return np.logical_or.reduceat(marked, self.firsts, axis=-1)

    def wide(self, x: Array) -> Array:
        """With the last two axes (periods, people), and 0 after a person's last row."""
        found = np.zeros((*x.shape[:-1], self.periods, self.people))
        found[..., self.position, self.person] = x
        return found
