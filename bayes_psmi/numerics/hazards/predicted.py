"""The cumulative incidence that proportional hazards predict for weighted sets of rows.

Each row is followed from its own entry, and the curve is Aalen and Johansen's estimate from the
expected events and the expected numbers at risk. Without delayed entry, that is the weighted mean
of the rows' own predicted curves. Time is cut into a few intervals, and the rows are taken in
chunks, so that nothing has an entry for each row at each time.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_psmi.numerics.arrays import Array, chunks, group_totals, running_sums
from bayes_psmi.numerics.hazards.risk_sets import ratio

_INTERVALS, _CHUNK = 32, 1024


class Intervals(NamedTuple):
    """The time at which each ``ends``, and the ``mean_time`` of its events of interest.

    ``preceding`` is the share of its competing events that, on average, come before one of those.
    """

    ends: Array
    mean_time: Array
    preceding: Array

    @classmethod
    def of(cls, events: Array, competing: Array, start: float) -> "Intervals":
        """From the times of both kinds of event: one for each time, or with equal numbers."""
        every = np.sort(np.append(events, competing))
        ends = np.unique(every)
        if ends.size > _INTERVALS:
            places = np.linspace(0, every.size - 1, _INTERVALS + 1)[1:].astype(np.intp)
            ends = np.unique([*every[places], *every[every <= start][-1:]])
        own, others = np.searchsorted(ends, events), np.searchsorted(ends, competing)
        counts, rivals = (np.bincount(each, minlength=ends.size) for each in (own, others))
        earlier = np.searchsorted(np.sort(competing), events) - (rivals.cumsum() - rivals)[own]
        times, pairs = group_totals(np.array([events, earlier]), own, ends.size)
        return cls(ends, ratio(times, counts), ratio(pairs, counts * rivals))


class Slopes(NamedTuple):
    """Of the estimates: in each set's log weights, and in each cause's hazards and log rates."""

    weights: Array
    hazards: Array
    rates: Array


@dataclass(frozen=True, eq=False)
class PredictedGap:
    """``sum values dF`` under the first set of ``weights``, less that under the second.

    ``hazards`` (causes, intervals) and ``rates`` (causes, rows) are of the event and of competing
    events. A row is at risk from the interval ``entries``. Risks are among those who were free of
    any event before the ``counted`` intervals.
    """

    hazards: Array
    rates: Array
    entries: Array
    preceding: Array
    counted: Array
    values: Array
    weights: Array

    def _chances(self, rows: slice) -> tuple[Array, Array]:
        """Of being at risk, of the event and of any event; and the share that nothing precedes."""
        entered = np.arange(self.counted.size)[:, None] >= self.entries[rows]
        own, other = self.hazards[:, :, None] * self.rates[:, None, rows] * entered
        at_risk = 1.0 * entered
        at_risk[1:] *= np.exp(-running_sums(own + other)[:-1])
        spared = at_risk * np.exp(-self.preceding[:, None] * other)
        ending = -at_risk * np.expm1(-own - other)
        return np.array([at_risk, -spared * np.expm1(-own), ending]), spared

    @cached_property
    def _curves(self) -> tuple[Array, Array]:
        """The gaps, and their slopes in the totals of ``_chances``: (3, sets, gaps, intervals)."""
        totals = np.zeros((3, self.counted.size, 2))
        for rows in chunks(self.entries.size, _CHUNK):
            totals += self._chances(rows)[0] @ self.weights[:, rows].T
        at_risk, events, ended = totals.transpose(0, 2, 1)[:, :, None]
        hazard, any_hazard = (ratio(each, at_risk) * self.counted for each in (events, ended))
        free = np.ones_like(hazard)
        free[..., 1:] = np.cumprod(1 - any_hazard, axis=-1)[..., :-1]
        by_hazard = np.array([1, -1])[:, None, None] * self.values * free * self.counted
        steps = by_hazard * hazard
        remaining = np.zeros_like(steps)
        remaining[..., :-1] = steps[..., :0:-1].cumsum(axis=-1)[..., ::-1]
        by_any = -ratio(remaining, 1 - any_hazard) * self.counted
        by = np.array([-steps - by_any * any_hazard, by_hazard, by_any])
        return steps.sum(axis=(0, 2)), ratio(by, at_risk)

    @property
    def gaps(self) -> Array:
        return self._curves[0]

    def slopes(self) -> Slopes:
        by, shape = self._curves[1], (2, len(self.values))
        by_weights, by_rates = np.zeros((2, *shape, self.entries.size))
        by_hazards = np.zeros((*shape, self.counted.size))
        for rows in chunks(self.entries.size, _CHUNK):
            (chances, spared), weights = self._chances(rows), self.weights[:, rows]
            by_weights[..., rows] = np.tensordot(by, chances, ([0, 3], [0, 1])) * weights[:, None]
            (at_risk, event, ended), rates = chances, self.rates[:, rows]
            for j in range(len(self.values)):
                own = by[:, :, j].transpose(0, 2, 1) @ weights
                # A hazard lowers every later chance, once the row has entered.
                by_either = own[2] * (at_risk - ended)
                later = running_sums((own * chances).sum(axis=0)[:0:-1])[::-1]
                by_either[:-1] -= later * (at_risk[:-1] > 0)
                by_cause = (spared - event, -self.preceding[:, None] * event)
                for cause, direct in enumerate(by_cause):
                    slope = by_either + own[1] * direct
                    by_hazards[cause, j] += slope @ rates[cause]
                    by_rates[cause, j, rows] = self.hazards[cause] @ slope * rates[cause]
        return Slopes(by_weights, by_hazards, by_rates)
