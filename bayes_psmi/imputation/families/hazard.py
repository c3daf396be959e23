"""Proportional hazards in the predictors, with a piecewise-exponential baseline for each arm.

Time is measured by the whole cohort's Nelson-Aalen cumulative hazard. On that clock the baseline is
nearly constant, so a few pieces fit it whatever the units, the shape or the ties of the real times.
Each row stays one row: its log-likelihood is ``event log(hazard) - cumulative hazard``.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_psmi.imputation.families.base import (
    CompiledLikelihood,
    FittedFamily,
    Part,
    Unchanged,
    flattened,
)
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.compiled import Matrix, Out, OutMatrix, Vector, compiled
from bayes_psmi.numerics.elementary import exp
from bayes_psmi.numerics.hazards.risk_sets import RiskSets
from bayes_psmi.treatments.basis import Basis

_EVENTS_PER_PIECE, _MOST_PIECES = 25, 6


def _response(piece: Array, share: Array, event: Array) -> Array:
    """One number for a row's last piece, the share of it lived, and whether the event ends it."""
    return np.where(event, 1, -1) * (2 * piece + 0.5 + share)


def _read(y: Array) -> tuple[Array, Array, Array]:
    position = np.abs(y)
    piece = (0.5 * position).astype(np.intp)
    return piece, position - 2 * piece - 0.5, y > 0


@compiled
def _rows(
    y: Vector, eta: Matrix, scales: Vector, arms: Matrix, widths: Vector, rows: OutMatrix, by: Out
) -> None:
    """Adds the derivatives in the baseline to ``by``, unless that is empty."""
    pieces, log_rate, code, density, slope = widths.size, eta[0], eta[1], rows[0], rows[1]
    contrasts, count = arms.shape
    # By arm and piece: the log hazard, its integral over the piece and over earlier ones, and
    # then the totals of the events, of the rates of those who leave, and of their shares lived.
    table = np.zeros((count * pieces, 6))
    for cell in range(len(table)):
        arm, piece = cell // pieces, cell % pieces
        if piece:
            table[cell, 0] = scales[piece - 1]
            for h in range(contrasts):
                table[cell, 0] += arms[h, arm] * scales[(h + 1) * (pieces - 1) + piece - 1]
            table[cell, 2] = table[cell - 1, 2] + table[cell - 1, 1]
        table[cell, 1] = math.exp(table[cell, 0]) * widths[piece]
    first = np.zeros(y.size, np.intp)
    for arm in range(1, count):
        for i in range(y.size):
            first[i] += pieces if code[i] >= arm else 0
    for i in range(y.size):
        slope[i] = exp(log_rate[i])
    for i in range(y.size):
        piece, rate, event = int(0.5 * abs(y[i])), slope[i], 1.0 * (y[i] > 0)
        share, at = abs(y[i]) - 2 * piece - 0.5, np.uintp(first[i] + piece)
        expected = rate * (table[at, 2] + share * table[at, 1])
        density[i], slope[i] = event * (log_rate[i] + table[at, 0]) - expected, event - expected
        if by.size:
            table[at, 3] += event
            table[at, 4] += rate
            table[at, 5] += rate * share
    for arm in range(count if by.size else 0):
        staying = 0.0
        for piece in range(pieces - 1, 0, -1):
            cell = arm * pieces + piece
            score = table[cell, 3] - table[cell, 1] * (staying + table[cell, 5])
            staying += table[cell, 4]
            by[piece - 1] += score
            for h in range(contrasts):
                by[(h + 1) * (pieces - 1) + piece - 1] += arms[h, arm] * score


@dataclass(frozen=True, eq=False)
class Hazard(CompiledLikelihood):
    """The pieces have these ``widths``, and all but the last end at these real ``times``.

    Against the first piece, the log baseline is ``baseline + arm @ baseline_treatment``, where
    ``arm`` is a column of the ``strata`` of the treatment's ``basis``. A dose has one baseline.
    """

    widths: Array
    times: Array
    basis: Basis

    takes_arm = True

    @cached_property
    def vectors(self) -> dict[str, list[str]]:
        labels = [f"after {time:.10g}" for time in self.times]
        names = self.basis.names[: len(self.basis.strata)]
        by_arm = labels if len(names) == 1 else [f"{n} {x}" for n in names for x in labels]
        return {k: x for k, x in (("baseline", labels), ("baseline_treatment", by_arm)) if x}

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

        return custom.hazards(eta[0], eta[1], scales, self.basis.strata, self.widths, *_read(y)[:2])

    def by_row(self, y: Array, eta: Array, scales: Array, slopes: bool) -> tuple[Array, Array]:
        rows, by_scale = np.empty((2, y.size)), np.zeros(scales.size * slopes)
        _rows(y, eta, scales, np.ascontiguousarray(self.basis.strata), self.widths, rows, by_scale)
        return rows, by_scale

    def expected(self, y: Array, eta: Array, scales: Array) -> Array:
        """Each row's cumulative hazard, which is its expected number of events."""
        return -self.log_density(-np.abs(y), eta, scales)

    def draw(self, eta: Array, scales: Array, rng: np.random.Generator) -> Array:
        """Whether each row would have the event by the last one observed, if nothing intervened."""
        last = np.array([0.5 - 2 * self.widths.size])
        y, flat, _ = flattened(last, eta)
        whole = -Hazard.by_row(self, y, flat, scales, False)[0][0]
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

    def by_row(self, y: Array, eta: Array, scales: Array, slopes: bool) -> tuple[Array, Array]:
        exits, entries = self._both(y)
        left = Hazard.by_row(self, np.copysign(exits, y), eta, scales, slopes)
        entered = Hazard.by_row(self, entries, eta, scales, slopes)
        return left[0] - entered[0], left[1] - entered[1]


def hazard_part(risk_sets: RiskSets, of: str, basis: Basis) -> Part:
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

    likelihood, response = Hazard(widths, times, basis), placed(clock, ends)
    if (waiting := risk_sets.waiting) is not None:
        entries = placed(waiting.at_exit(risk_sets.nelson_aalen()), waiting.ends)
        likelihood = DelayedHazard(widths, times, basis, response, entries)
        response = np.sign(response) * np.arange(1, ends.size + 1)
    description, words = f"piecewise-exponential hazard{of}", f"proportional hazards{of}"
    return Part(likelihood, Unchanged(), description, words, response=response)


class Hazards(FittedFamily):
    """The hazards of any competing events, and last that of the event, which the column shows."""

    def decode(self, ys: Any, xp: Any = np) -> Any:
        return ys[-1]
