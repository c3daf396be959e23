"""Who is at risk when, and sums over those risk sets."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_psmi.numerics.arrays import Array, Rows, group_totals


@dataclass(frozen=True, eq=False)
class RiskSets:
    """Row ``i`` is at risk at the first ``exits[i]`` of ``times``, which are distinct and in order.

    If it ``ends``, it does so at the last of those. With delayed entry, it is not yet at risk at
    the first ``entries[i]``.
    """

    times: Array
    exits: Array
    ends: Array
    entries: Array | None = None

    @classmethod
    def of(
        cls, time: Array, ends: Array, first: Array | None = None, entry: Array | None = None
    ) -> "RiskSets":
        """For the rows that ``ends`` marks. A row is at risk after its ``entry``, and up to and at
        its own time, unless it is among those that leave ``first`` when times are tied.
        """
        times = np.unique(time[ends])
        exits = np.searchsorted(times, time, "right")
        if first is not None:
            exits[first] = np.searchsorted(times, time[first])
        if entry is None:
            return cls(times, exits, ends)
        return cls(times, exits, ends, np.minimum(np.searchsorted(times, entry, "right"), exits))

    def take(self, rows: Rows) -> "RiskSets":
        entries = None if self.entries is None else self.entries[rows]
        return RiskSets(self.times, self.exits[rows], self.ends[rows], entries)

    @cached_property
    def waiting(self) -> "RiskSets | None":
        """The sets of those who have yet to enter, if anyone enters late."""
        if self.entries is None:
            return None
        return RiskSets(self.times, self.entries, np.zeros_like(self.ends))

    @cached_property
    def is_occupied(self) -> Array:
        """Whether anyone is at risk at each time. A difference of two sums would not show it."""
        sizes = replace(self, entries=None).total(ones := np.ones(self.exits.size))
        return sizes > (0 if self.waiting is None else self.waiting.total(ones))

    def leaving(self, values: Array) -> Array:
        """At each time, the sum over the rows for which it is the last."""
        return group_totals(values, self.exits, self.times.size + 1)[..., 1:]

    def total(self, values: Array) -> Array:
        """At each time, the sum over the rows at risk."""
        totals = self.leaving(values)[..., ::-1].cumsum(axis=-1)[..., ::-1]
        if self.waiting is None:
            return totals
        return (totals - self.waiting.total(values)) * self.is_occupied

    def at_exit(self, values: Array) -> Array:
        """For each row, the value at its last time, or 0 if it has none."""
        padded = np.concatenate([np.zeros((*values.shape[:-1], 1)), values], axis=-1)
        return padded.take(self.exits, axis=-1)

    def accumulate(self, values: Array) -> Array:
        """For each row, the sum over its times at risk. This is the transpose of ``total``."""
        found = self.at_exit(values.cumsum(axis=-1))
        return found if self.waiting is None else found - self.waiting.accumulate(values)

    def nelson_aalen(self) -> Array:
        """The estimate of the cumulative hazard at each time."""
        return (self.leaving(1.0 * self.ends) / self.total(np.ones(self.exits.size))).cumsum()

    def cumulative_hazard(self) -> Array:
        """Nelson and Aalen's estimate, over each row's own time at risk."""
        found = self.at_exit(hazard := self.nelson_aalen())
        return found if self.waiting is None else found - self.waiting.at_exit(hazard)


def ratio(numerator: Array, denominator: Array) -> Array:
    """The quotient, or 0 at a time when nobody is at risk."""
    return numerator / np.where(denominator > 0, denominator, np.inf)
