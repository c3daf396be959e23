"""Who is at risk when, and sums over those risk sets."""

from dataclasses import dataclass

import numpy as np

from bayes_psmi.numerics.arrays import Array, Rows, group_totals


@dataclass(frozen=True, eq=False)
class RiskSets:
    """Row ``i`` is at risk at the first ``exits[i]`` of ``times``, which are distinct and in order.

    If it ``ends``, it does so at the last of those.
    """

    times: Array
    exits: Array
    ends: Array

    @classmethod
    def of(cls, time: Array, ends: Array, first: Array | None = None) -> "RiskSets":
        """For the rows that ``ends`` marks. Any other row is at risk up to and at its own time,
        unless it is among those that leave ``first`` when times are tied.
        """
        times = np.unique(time[ends])
        exits = np.searchsorted(times, time, "right")
        if first is not None:
            exits[first] = np.searchsorted(times, time[first])
        return cls(times, exits, ends)

    def take(self, rows: Rows) -> "RiskSets":
        return RiskSets(self.times, self.exits[rows], self.ends[rows])

    def leaving(self, values: Array) -> Array:
        """At each time, the sum over the rows for which it is the last."""
        return group_totals(values, self.exits, self.times.size + 1)[..., 1:]

    def total(self, values: Array) -> Array:
        """At each time, the sum over the rows at risk."""
        return self.leaving(values)[..., ::-1].cumsum(axis=-1)[..., ::-1]

    def at_exit(self, values: Array) -> Array:
        """For each row, the value at its last time, or 0 if it has none."""
        padded = np.concatenate([np.zeros((*values.shape[:-1], 1)), values], axis=-1)
        return padded.take(self.exits, axis=-1)

    def accumulate(self, values: Array) -> Array:
        """For each row, the sum over its times at risk. This is the transpose of ``total``."""
        return self.at_exit(values.cumsum(axis=-1))

    def cumulative_hazard(self) -> Array:
        """Nelson and Aalen's estimate, at each row's own time."""
        return self.accumulate(self.leaving(1.0 * self.ends) / self.total(np.ones(self.exits.size)))


def ratio(numerator: Array, denominator: Array) -> Array:
    """The quotient, or 0 at a time when nobody is at risk."""
    return numerator / np.where(denominator > 0, denominator, np.inf)
