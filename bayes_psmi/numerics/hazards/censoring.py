"""Inverse-probability-of-censoring weights from a Cox model (Robins and Finkelstein 2000).

A row's weight at time ``t`` is ``exp(H(t) r)``, for its rate of censoring ``r`` and the cumulative
baseline hazard ``H`` from its entry to just before ``t``. That is a number for each row and time,
which is never formed. Over a stretch of time in which ``H r`` grows little, the exponential's
series separates rows from times, and so a sum over all risk sets costs a few passes over the rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.hazards.grouped import GroupedCox
from bayes_psmi.numerics.hazards.risk_sets import RiskSets

_REACH, _TERMS = 2.0, 20
"""``H r`` grows by at most 2 within a stretch, so that 20 terms give ``exp`` to 13 digits."""


class _Stretch(NamedTuple):
    """The weight of ``rows[i]`` at ``times[j]`` is ``by_row[:, i] @ by_time[:, j]``.

    The first ``exits.size`` rows leave within the stretch, after so many of its times.
    """

    times: slice
    rows: Array
    exits: Array
    by_row: Array
    by_time: Array


def _powers(x: Array, first: Array | float, divisors: Array) -> Array:
    powers = np.empty((_TERMS, x.size))
    powers[0] = first
    for k in range(1, _TERMS):
        np.multiply(powers[k - 1], x / divisors[k], out=powers[k])
    return powers


@dataclass(frozen=True, eq=False)
class CensoringWeights:
    """For the ``risk_sets`` of the events, from a ``model`` of censoring in the same rows."""

    risk_sets: RiskSets
    model: GroupedCox

    @cached_property
    def _earlier(self) -> Array:
        """The number of censoring times before each event time."""
        return np.searchsorted(self.model.risk_sets.times, self.risk_sets.times)

    @cached_property
    def hazard(self) -> Array:
        """``H`` at each event time."""
        return np.append(0, self.model.baseline.cumsum())[self._earlier]

    @cached_property
    def on_entry(self) -> Array:
        """``H`` when each row enters, which its weight does not count."""
        waiting, baseline = self.model.risk_sets.waiting, self.model.baseline
        return np.zeros(self.model.rates.size) if waiting is None else waiting.accumulate(baseline)

    @cached_property
    def _lived(self) -> Array:
        """What each row has met of ``H`` by its last time at risk."""
        return self.risk_sets.at_exit(self.hazard) - self.on_entry

    @cached_property
    def last(self) -> Array:
        """Each row's weight at its last time at risk."""
        return np.exp(self.model.rates * self._lived)

    def _stretches(self) -> Iterator[_Stretch]:
        """Rows count up to their exits, and are taken off again up to their entries."""
        yield from self._up_to(self.risk_sets.exits, 1.0)
        if self.risk_sets.entries is not None:
            yield from self._up_to(self.risk_sets.entries, -1.0)

    def _up_to(self, exits: Array, sign: float) -> Iterator[_Stretch]:
        order, hazard, start = np.argsort(exits, kind="stable"), self.hazard, 0
        exits, rates, entered = exits[order], self.model.rates[order], self.on_entry[order]
        while (first := int(np.searchsorted(exits, start, "right"))) < exits.size:
            own = rates[first:]
            highest = max(own.max(), 1e-300)
            stop = int(np.searchsorted(hazard, hazard[start] + _REACH / highest, "right"))
            stop = min(stop, exits[-1])
            weights = sign * np.exp((hazard[start] - entered[first:]) * own)
            yield _Stretch(
                slice(start, stop),
                order[first:],
                exits[first : np.searchsorted(exits, stop)] - start,
                _powers(own / highest, weights, np.ones(_TERMS)),
                _powers((hazard[start:stop] - hazard[start]) * highest, 1.0, np.arange(_TERMS)),
            )
            start = stop

    def total(self, values: Array) -> Array:
        """As ``RiskSets.total``, for one set of values, with each row's weight at each time."""
        totals = np.zeros(self.hazard.size)
        for part in self._stretches():
            own, leaving = values[part.rows], part.exits.size
            staying = part.by_row[:, leaving:] @ own[leaving:]
            terms = np.column_stack([part.by_row[:, :leaving] * own[:leaving], staying])
            first = np.searchsorted(part.exits, np.arange(part.by_time.shape[1]), "right")
            sums = terms[:, ::-1].cumsum(axis=1)[:, ::-1]
            totals[part.times] += (sums[:, first] * part.by_time).sum(axis=0)
        return totals * self.risk_sets.is_occupied

    def accumulate(self, values: Array) -> Array:
        """As ``RiskSets.accumulate``, for the shape (sets, times), with the same weights."""
        found = np.zeros((len(values), self.last.size))
        for part in self._stretches():
            own, leaving = values[:, part.times], part.exits.size
            found[:, part.rows[leaving:]] += (own @ part.by_time.T) @ part.by_row[:, leaving:]
            for each, row in zip(own, found, strict=True):
                sums = (each * part.by_time).cumsum(axis=1).take(part.exits - 1, axis=1)
                row[part.rows[:leaving]] += np.einsum("ki,ki->i", sums, part.by_row[:, :leaving])
        return found

    def fit_influence(self, weights: Array, by_total: Array, by_last: Array) -> Array:
        """Each row's influence on some estimates through the fit of the censoring model.

        ``by_total`` holds their derivatives in ``total(weights)``, and ``by_last`` those in the log
        of each row's ``last`` weight.
        """
        sets, rates = self.model.risk_sets, self.model.rates
        by_hazard = by_total * self.total(weights * rates) + self.risk_sets.leaving(by_last * rates)
        # A jump of the baseline enters H at every later event time, and at every later entry.
        by_jump = RiskSets(sets.times, self._earlier, self._earlier > 0).total(by_hazard)
        by_rate = weights * self.accumulate(by_total * self.hazard) + by_last * self._lived
        if sets.waiting is not None:
            by_weight = weights * self.accumulate(by_total)
            by_jump -= sets.waiting.total(rates * (by_weight + by_last))
            by_rate -= by_weight * self.on_entry
        return self.model.influence(by_jump, rates * by_rate)
