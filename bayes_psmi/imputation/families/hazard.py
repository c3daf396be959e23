"""Proportional hazards in the predictors, with a piecewise-exponential baseline for each arm.

Time is measured by the whole cohort's Nelson-Aalen cumulative hazard. On that clock the baseline is
nearly constant, so a few pieces fit it whatever the units, the shape or the ties of the real times.
Each row stays one row: its log-likelihood is ``event log(hazard) - cumulative hazard``.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from bayes_psmi.imputation.families.base import FittedFamily, Gradient, Likelihood, Part, Unchanged
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.hazards.risk_sets import RiskSets

_EVENTS_PER_PIECE, _MOST_PIECES = 25, 6


def _response(piece: Array, share: Array, event: Array) -> Array:
    """One number for a row's last piece, the share of it lived, and whether the event ends it."""
    return np.where(event, 1, -1) * (2 * piece + 0.5 + share)


def _read(y: Array) -> tuple[Array, Array, Array]:
    position = np.abs(y)
    piece = (0.5 * position).astype(np.intp)
    return piece, position - 2 * piece - 0.5, y > 0


@dataclass(frozen=True, eq=False)
class Hazard(Likelihood):
    """The pieces have these ``widths``, and all but the last end at these real ``times``.

    Against the first piece, the log baseline is ``baseline + arm baseline_treatment``, where
    ``arm`` is the treatment's basis and takes the values ``arms``.
    """

    widths: Array
    times: Array
    arms: Array

    takes_arm = True

    @cached_property
    def vectors(self) -> dict[str, list[str]]:
        labels = [f"after {time:.10g}" for time in self.times]
        return dict.fromkeys(["baseline", "baseline_treatment"], labels) if labels else {}

    def distribution(self, pm: Any, name: str, eta: Any, scales: Any, **options: Any) -> Any:
        from bayes_psmi.imputation.families import pymc_distributions as custom

        return pm.CustomDist(
            name,
            *self._tensors(options["observed"], eta, scales),
            logp=custom.hazard_log_density,
            random=custom.hazard_random,
            class_name="PiecewiseExponential",
            observed=1.0 * (options["observed"] > 0),
        )

    def _tensors(self, y: Array, eta: Any, scales: Any) -> tuple[Any, Any]:
        from bayes_psmi.imputation.families import pymc_distributions as custom

        return custom.hazards(eta[0], self._arm(eta), scales, self.arms, self.widths, *_read(y)[:2])

    def _arm(self, eta: Any) -> Any:
        """Each row's position among ``arms``."""
        return sum(eta[1] > (low + high) / 2 for low, high in pairwise(self.arms))

    def _baseline(self, scales: Array) -> tuple[Array, Array, Array]:
        """By arm and piece: the log hazard, its integral over the piece, and over earlier ones."""
        log_hazard = np.zeros((self.arms.size, self.widths.size))
        common, treatment = scales.reshape(2, self.widths.size - 1)
        log_hazard[:, 1:] = common + self.arms[:, None] * treatment
        within = np.exp(log_hazard) * self.widths
        return log_hazard, within, within.cumsum(axis=1) - within

    def expected(self, y: Array, eta: Array, scales: Array) -> Array:
        """Each row's cumulative hazard, which is its expected number of events."""
        (piece, share, _), (_, within, earlier) = _read(y), self._baseline(scales)
        cell = piece + self.widths.size * self._arm(eta)
        return np.exp(eta[0]) * (earlier.take(cell) + share * within.take(cell))

    def log_density(self, y: Array, eta: Array, scales: Array) -> Array:
        (piece, share, event), (log_hazard, within, earlier) = _read(y), self._baseline(scales)
        cell = piece + self.widths.size * self._arm(eta)
        cumulative = earlier.take(cell) + share * within.take(cell)
        return event * (eta[0] + log_hazard.take(cell)) - np.exp(eta[0]) * cumulative

    def prepared(self, y: Array) -> tuple[Array, Array, Array]:
        piece, share, event = _read(y)
        return piece, share, 1.0 * event

    def gradient(self, y: tuple[Array, Array, Array], eta: Array, scales: Array) -> Gradient:
        (piece, share, event), (log_hazard, within, earlier) = y, self._baseline(scales)
        cell, rate = piece + self.widths.size * self._arm(eta), np.exp(eta[0])
        partial = rate * share
        expected = rate * earlier.take(cell) + partial * within.take(cell)
        events, leaving, lived = (
            np.bincount(cell, x, within.size).reshape(within.shape) for x in (event, rate, partial)
        )
        staying = leaving.sum(axis=1, keepdims=True) - leaving.cumsum(axis=1)
        by_arm = (events - within * (staying + lived))[:, 1:]
        total = event @ eta[0] + (events * log_hazard).sum() - expected.sum()
        by_baseline = np.append(by_arm.sum(axis=0), (self.arms[:, None] * by_arm).sum(axis=0))
        return total, (event - expected)[None], by_baseline

    def draw(self, eta: Array, scales: Array, rng: np.random.Generator) -> Array:
        """Whether each row would have the event by the last one observed, if nothing intervened."""
        whole = self._baseline(scales)[1].sum(axis=1)[self._arm(eta)] * np.exp(eta[0])
        return 1.0 * (rng.standard_exponential(whole.size) < whole)


@dataclass(frozen=True, eq=False)
class DelayedHazard(Hazard):
    """A row's likelihood is divided by its chance of lasting until it entered.

    The response is the row's number, from 1, with the sign of its entry in ``exits``. That and
    ``entries`` hold what ``Hazard`` takes as a response.
    """

    exits: Array
    entries: Array

    def _both(self, y: Array) -> tuple[Array, Array]:
        rows = np.abs(y).astype(np.intp) - 1
        return self.exits[rows], self.entries[rows]

    def _tensors(self, y: Array, eta: Any, scales: Any) -> tuple[Any, Any]:
        left, entered = (Hazard._tensors(self, each, eta, scales) for each in self._both(y))
        return left[0], left[1] - entered[1]

    def expected(self, y: Array, eta: Array, scales: Array) -> Array:
        left, entered = (Hazard.expected(self, each, eta, scales) for each in self._both(y))
        return left - entered

    def log_density(self, y: Array, eta: Array, scales: Array) -> Array:
        left, entered = (Hazard.log_density(self, each, eta, scales) for each in self._both(y))
        return left - entered

    def prepared(self, y: Array) -> Any:
        return [Hazard.prepared(self, each) for each in self._both(y)]

    def gradient(self, y: Any, eta: Array, scales: Array) -> Gradient:
        left, entered = (Hazard.gradient(self, each, eta, scales) for each in y)
        return left[0] - entered[0], left[1] - entered[1], left[2] - entered[2]


def hazard_part(risk_sets: RiskSets, of: str, arms: Array) -> Part:
    """For the rows that end in ``risk_sets``, in pieces that share those about equally.

    ``of`` says in words what ends them, unless that is the event.
    """
    clock, ends = risk_sets.at_exit(risk_sets.nelson_aalen()), risk_sets.ends
    pieces = int(np.clip(ends.sum() // _EVENTS_PER_PIECE, 1, _MOST_PIECES))
    order = np.flatnonzero(ends)[np.argsort(clock[ends])]
    last = order[np.arange(1, pieces + 1) * order.size // pieces - 1]
    last = last[np.unique(clock[last], return_index=True)[1]]
    knots = np.append(0, clock[last])
    widths, times = np.diff(knots), risk_sets.times[risk_sets.exits[last[:-1]] - 1]

    def placed(at: Array, event: Array) -> Array:
        piece = np.clip(np.searchsorted(knots, at) - 1, 0, last.size - 1)
        return _response(piece, (at - knots[piece]) / widths[piece], event)

    likelihood, response = Hazard(widths, times, arms), placed(clock, ends)
    if (waiting := risk_sets.waiting) is not None:
        entries = placed(waiting.at_exit(risk_sets.nelson_aalen()), waiting.ends)
        likelihood = DelayedHazard(widths, times, arms, response, entries)
        response = np.sign(response) * np.arange(1, ends.size + 1)
    description, words = f"piecewise-exponential hazard{of}", f"proportional hazards{of}"
    return Part(likelihood, Unchanged(), description, words, response=response)


class Hazards(FittedFamily):
    """The hazards of any competing events, and last that of the event, which the column shows."""

    def decode(self, ys: Any, xp: Any = np) -> Any:
        return ys[-1]
