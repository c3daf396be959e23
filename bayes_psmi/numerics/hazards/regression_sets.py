"""The risk sets of a Cox regression with strata, and those of Fine and Gray's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_psmi.numerics.arrays import Array, group_totals
from bayes_psmi.numerics.hazards.risk_sets import RiskSets, ratio


class ExhaustedError(Exception):
    """Everyone at risk had an event before others entered, so Geskus's weights are infinite."""


def stratified_sets(time: Array, ends: Array, entry: Array | None, strata: Array) -> RiskSets:
    """With the strata, numbered from 0, laid end to end. A time's whole part is its stratum."""
    known = np.unique(time if entry is None else [time, entry])

    def placed(times: Array) -> Array:
        return strata + np.searchsorted(known, times, "right") / (known.size + 1)

    if entry is None:
        return RiskSets.of(placed(time), ends, entry=strata if strata.any() else None)
    return RiskSets.of(placed(time), ends, entry=placed(entry))


class ExactSets(RiskSets):
    """Slower, but with no subtraction, which loses the smaller rates if they are far apart.

    Each row's times at risk are split into blocks whose lengths are powers of 2.
    """

    @cached_property
    def _blocks(self) -> list[tuple[Array, Array, Array]]:
        """For each length and end: some rows, their blocks, and each time's block."""
        low = np.zeros_like(self.exits) if self.entries is None else self.entries
        high, places, found = self.exits, np.arange(self.times.size), []
        while (is_open := low < high).any():
            first, last = (np.flatnonzero(is_open & (end % 2 == 1)) for end in (low, high))
            found += [(first, low[first], places), (last, high[last] - 1, places)]
            low, high, places = (low + 1) // 2, high // 2, places // 2
        return found

    def total(self, values: Array) -> Array:
        totals = np.zeros((*values.shape[:-1], self.times.size))
        for rows, blocks, places in self._blocks:
            totals += group_totals(values[..., rows], blocks, places[-1] + 1)[..., places]
        return totals

    def accumulate(self, values: Array) -> Array:
        found = np.zeros((*values.shape[:-1], self.exits.size))
        for rows, blocks, places in self._blocks:
            found[..., rows] += group_totals(values, places, places[-1] + 1)[..., blocks]
        return found


@dataclass(frozen=True, eq=False, kw_only=True)
class Subdistribution(RiskSets):
    """After a competing event at ``s``, a row stays with the weight ``a(t) / a(s)``.

    ``a`` is the chance of having entered and not being censored. Its product-limit estimate is
    proportional to the number at risk over the probability of no event so far (Geskus 2011).
    """

    before: RiskSets
    after: RiskSets
    by_time: Array
    by_row: Array

    @classmethod
    def following(
        cls, sets: RiskSets, event: Array, strata: Array, base: Array
    ) -> "Subdistribution":
        """From the ``stratified_sets`` of any event. ``a`` is weighted by ``base`` alone."""
        stratum, competing = sets.times.astype(np.intp), sets.ends & ~event
        at_risk = sets.total(base)
        ends_all = sets.total(np.ones(base.size)) == sets.leaving(1.0 * sets.ends)
        steps = np.log1p(-np.where(ends_all, 0, sets.leaving(base * sets.ends) / at_risk))
        log_free = steps.cumsum() - steps
        by_time = at_risk * np.exp(log_free[np.searchsorted(stratum, stratum)] - log_free)
        last = np.where(competing, np.searchsorted(stratum, strata, "right"), sets.exits)
        after = type(sets)(sets.times, last, np.zeros_like(event), sets.exits)
        has_competed = after.is_occupied | (sets.leaving(1.0 * competing) > 0)
        latest = np.zeros(strata.max() + 1, dtype=np.intp)
        np.maximum.at(latest, strata[event], sets.exits[event] - 1)
        if (ends_all & has_competed & (np.arange(stratum.size) < latest[stratum])).any():
            raise ExhaustedError
        by_row = ratio(1.0 * competing, sets.at_exit(by_time))
        return cls(
            sets.times, sets.exits, event, before=sets, after=after, by_time=by_time, by_row=by_row
        )

    def total(self, values: Array) -> Array:
        return self.before.total(values) + self.by_time * self.after.total(values * self.by_row)

    def accumulate(self, values: Array) -> Array:
        later = self.by_row * self.after.accumulate(values * self.by_time)
        return self.before.accumulate(values) + later
