"""Weights over time: the inverse probability of a person's treatments and follow-up so far.

A row's log weight is a sum over the person's periods until then. So its derivative in a model's
coefficients is the running sum of that person's scores, and the person is the unit of influence.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayes_psmi.numerics.arrays import Array, independent_columns
from bayes_psmi.numerics.logistic import LogisticFit, SeparationError, fit_logistic
from bayes_psmi.numerics.panel import Panel


class Process(NamedTuple):
    """A binary ``response`` in the rows ``at_risk``, with its predictors ``x`` in all rows.

    Its probabilities enter the weights ``delay`` periods later, to the ``power`` -1 or, in a
    numerator, 1.
    """

    name: str
    x: Array
    response: Array
    at_risk: Array
    delay: int = 0
    power: int = -1


@dataclass(frozen=True, eq=False)
class Factor:
    """A process's regression in some ``rows``, on the ``kept`` columns.

    It has no ``fit`` if the response never varies there, or the terms predict it perfectly. Either
    way, what happened had the probability 1.
    """

    process: Process
    rows: Array
    kept: Array
    fit: LogisticFit | None

    @property
    def log_probabilities(self) -> Array:
        """Of what happened."""
        if self.fit is None:
            return np.zeros(self.rows.size)
        return -np.logaddexp(0, (1 - 2 * self.process.response[self.rows]) * self.fit.log_odds)

    @property
    def certain(self) -> Array:
        """The rows in which nothing else could have happened."""
        return self.rows if self.fit is None else self.rows[self.fit.certain]


Starts = dict[tuple[str, int, bytes], LogisticFit]
"""Fits to another imputation, which only save time."""


def fitted(process: Process, panel: Panel, pooled: bool, starts: Starts) -> Iterator[Factor]:
    parts = [np.arange(panel.rows)] if pooled else panel.at
    for k, rows in enumerate(each[process.at_risk[each]] for each in parts):
        if not rows.size:
            continue
        x, ones = process.x.take(rows, axis=1), np.ones(rows.size)
        kept = independent_columns(x, ones)
        key, fit = (process.name, k, kept.tobytes()), None
        try:
            fit = starts[key] = fit_logistic(x[kept], process.response[rows], ones, starts.get(key))
        except SeparationError:
            starts.pop(key, None)
        yield Factor(process, rows, kept, fit)


@dataclass(frozen=True, eq=False)
class SequentialWeights:
    """Each row's weight, with the ``factors`` whose fitting the variance allows for.

    A weight that is ``capped`` no longer depends on them.
    """

    panel: Panel
    values: Array
    factors: Sequence[Factor]
    capped: Array

    @classmethod
    def of(cls, panel: Panel, factors: Sequence[Factor], base: Array) -> "SequentialWeights":
        """``base`` is 1 in the rows that count, and otherwise 0."""
        logs = np.zeros((2, panel.rows))
        for factor in factors:
            logs[factor.process.delay, factor.rows] += (
                factor.process.power * factor.log_probabilities
            )
        total = panel.running(logs[0] + panel.lagged(logs[1]))
        return cls(
            panel, base * np.exp(np.minimum(total, 300)), factors, np.zeros(panel.rows, bool)
        )

    def truncated(self, quantile: float | None, groups: Array) -> "SequentialWeights":
        """Capped in each period at that quantile of each of the ``groups`` of rows.

        Weights spread out over time, so one cap for all periods would fall on the last few alone.
        """
        if quantile is None:
            return self
        caps = np.full(self.panel.rows, np.inf)
        for group in groups & (self.values > 0):
            for rows in (each[group[each]] for each in self.panel.at):
                if rows.size:
                    caps[rows] = np.minimum(caps[rows], np.quantile(self.values[rows], quantile))
        return replace(self, values=np.minimum(self.values, caps), capped=self.values > caps)

    def totals(self, x: Array, *, stacked: bool) -> tuple[Array, Array]:
        """The weighted total of each row of ``x`` in each period, and each person's influence.

        The shapes are (quantities, periods) and (quantities, periods, people). A person's influence
        is the derivative in the log of their frequency, which if ``stacked`` moves the fits too.
        """
        influence = self.panel.wide(x * self.values)
        totals = influence.sum(axis=-1)
        if not stacked:
            return totals, influence
        free = self.panel.wide(x * self.values * ~self.capped)
        for factor in self.factors:
            if factor.fit is not None:
                influence += self._through(factor, factor.fit, free)
        return totals, influence

    def _through(self, factor: Factor, fit: LogisticFit, free: Array) -> Array:
        panel, process = self.panel, factor.process
        scores = fit.equations(process.x[np.ix_(factor.kept, factor.rows)])
        position, person = panel.position[factor.rows], panel.person[factor.rows]
        order = np.argsort(position, kind="stable")
        ends = np.searchsorted(position[order], np.arange(panel.periods + 1))
        so_far = np.zeros((len(scores), panel.people))
        slopes = np.zeros((*free.shape[:2], len(scores)))
        for period in range(position.min(), panel.periods):
            own = order[ends[period] : ends[period + 1]]
            so_far[:, person[own]] += scores[:, own]
            if (felt := period + process.delay) < panel.periods:
                slopes[:, felt] = free[:, felt] @ so_far.T
        return process.power * (slopes @ fit.covariance) @ so_far
