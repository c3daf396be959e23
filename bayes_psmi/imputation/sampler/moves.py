"""One submodel's turn in a sweep: its parameters, then its missing cells.

Each move leaves the posterior unchanged. Which moves are used is settled during tuning.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_psmi.arrays import Array, chunks
from bayes_psmi.imputation.families.base import FiniteLikelihood, pick
from bayes_psmi.imputation.families.normal import Normal
from bayes_psmi.imputation.sampler.cells import hop_cells, relative, slice_cells
from bayes_psmi.imputation.sampler.density import Density, LogPrior, Point
from bayes_psmi.imputation.sampler.evidence import Dependants, Evidence
from bayes_psmi.imputation.sampler.hamiltonian import Hamiltonian, metropolis
from bayes_psmi.imputation.sampler.slopes import SlopeWalk
from bayes_psmi.imputation.sampler.state import State

_OVERSHOOT = 0.45
"""How far a proposal leans to the other side of its mean, which speeds the chain."""


@dataclass(frozen=True)
class Phase:
    """What a sweep may do besides sampling. After tuning it is nothing."""

    adapt: bool = False
    precondition: bool = False
    jump: bool = False
    observe: bool = False


class Turn:
    """For a complete column. Parameters with a prior that only NUTS can handle are left alone."""

    def __init__(self, state: State, index: int, rng: np.random.Generator) -> None:
        self.state, self.index, self.rng = state, index, rng
        self.submodel = state.structure.submodels[index]
        self.prior = LogPrior(self.submodel) if self.submodel.is_fast else None
        self.kernel = Hamiltonian(self.submodel.size)
        counted = self.submodel.counted
        self.rows = None if counted is None else np.flatnonzero(counted)
        self.acceptance = 1.0

    def _propose(self, kernel: Hamiltonian, density: Density, phase: Phase) -> tuple[Point, float]:
        state, index = self.state, self.index
        stuck = phase.adapt and kernel.stuck
        if phase.precondition or stuck:
            kernel.precondition(density, state.thetas[index])
        if phase.jump or (stuck and kernel is self.kernel):
            return kernel.near_mode(density, self.rng), 1.0
        start = density(state.thetas[index], state.linear[index])
        point, probability = kernel.transition(density, start, self.rng)
        if phase.adapt:
            kernel.adapt(probability)
        return point, probability

    def update_parameters(
        self, phase: Phase, rows: Array | None, evidence: Array | None = None
    ) -> None:
        if self.prior is not None:
            density = Density(self.state, self.index, self.prior, rows, evidence)
            point, self.acceptance = self._propose(self.kernel, density, phase)
            self.state.set_parameters(self.index, point.theta, point.linear)

    def take(self, phase: Phase) -> None:
        self.update_parameters(phase, self.rows)

    def settle(self, slow: bool, turns: Sequence["Turn"]) -> None:
        """Choose the moves from what tuning has shown. A ``slow`` chain uses all that help."""


class CellTurn(Turn):
    """For an incomplete column. ``freedom`` is how readily each cell leaves its value, 0 to 1."""

    def __init__(self, state: State, index: int, rng: np.random.Generator) -> None:
        super().__init__(state, index, rng)
        self.dependants = Dependants.of(state, index)
        self.mostly_missing = self.submodel.gaps.size > self.submodel.observed.size
        self.freedom, self._seen = np.ones(self.submodel.gaps.size), 0

    def observe(self, freedom: Array) -> None:
        self._seen += 1
        self.freedom += (freedom - self.freedom) / self._seen


class FiniteTurn(CellTurn):
    """Parameters with the cells summed out, then the cells from their exact conditional.

    Summing out frees the parameters from the cells that they themselves produced, which matters
    most when most cells are missing.
    """

    walk: SlopeWalk | None = None

    def settle(self, slow: bool, turns: Sequence[Turn]) -> None:
        if self.walk is None and (slow or self.mostly_missing):
            blocks = {t.index: (t.kernel, t.prior) for t in turns if t.prior is not None}
            self.walk = SlopeWalk(self.state, self.index, self.dependants, blocks)

    def take(self, phase: Phase) -> None:
        state, index, likelihood = self.state, self.index, self.submodel.likelihood
        assert isinstance(likelihood, FiniteLikelihood)
        evidence = Evidence.gather(state, index, self.dependants)
        tables = evidence.by_submodel(np.arange(likelihood.levels)[:, None])
        nothing = np.zeros((likelihood.levels, evidence.rows.size))
        later = sum(tables.values(), nothing)
        self.update_parameters(phase, self.submodel.observed, relative(later))
        own = likelihood.log_probabilities(state.eta(index, evidence.rows), state.scales[index])
        if self.walk is not None:
            self.walk.walk(own, tables, phase.adapt, self.rng)
            evidence = Evidence.gather(state, index, self.dependants)
            later = sum(tables.values(), nothing)
        weights = relative(own + later)
        cells = pick(weights, self.rng)
        evidence.commit(cells.astype(likelihood.dtype))
        if phase.observe:
            self.observe(np.minimum(np.exp(own), weights / weights.sum(axis=0)).sum(axis=0))


class UnboundedTurn(CellTurn):
    """Cells are proposed from their own submodel; those that seldom move also take a slice step."""

    pinned: Array | None = None

    def take(self, phase: Phase) -> None:
        evidence, cells, later = self._move_parameters(phase)
        proposed, log_ratio = self._propose_cells(evidence, cells, later, phase)
        cells = np.where(-self.rng.standard_exponential(cells.size) < log_ratio, proposed, cells)
        if phase.observe:
            self.observe(np.nan_to_num(np.exp(np.minimum(log_ratio, 0))))
        self._help_cells(evidence, cells)
        evidence.commit(cells)

    def _help_cells(self, evidence: Evidence, cells: Array) -> None:
        """Costlier moves, in place, for the cells that need them."""
        if (rows := self.pinned) is not None:
            cells[rows] = slice_cells(evidence.take(rows), cells[rows], self.rng)

    def _gather(self) -> tuple[Evidence, Array, Array]:
        """The evidence on the cells, their values, and the later log-likelihood at those."""
        evidence = Evidence.gather(self.state, self.index, self.dependants)
        cells = self.state.targets[self.index][evidence.rows]
        return evidence, cells, evidence(cells[None])[0]

    def _move_parameters(self, phase: Phase) -> tuple[Evidence, Array, Array]:
        self.update_parameters(phase, self.rows)
        return self._gather()

    def _propose_cells(
        self, evidence: Evidence, cells: Array, later: Array, phase: Phase
    ) -> tuple[Array, Array]:
        """New cells, and the log of each one's acceptance ratio."""
        eta, scales = self.state.eta(self.index, evidence.rows), self.state.scales[self.index]
        proposed = self.submodel.likelihood.draw(eta, scales, self.rng)
        return proposed, evidence(proposed[None])[0] - later

    def settle(self, slow: bool, turns: Sequence["Turn"]) -> None:
        pinned = np.flatnonzero(self.freedom < (0.1 if self.freedom.mean() > 0.5 else 0.6))
        self.pinned = pinned if pinned.size else None


class NormalTurn(UnboundedTurn):
    """The normal allows three more moves.

    Its parameters can move given the cells, or carry the cells with them. The second is far
    quicker when the later submodels say little, and the first when they say much. Each cell's
    proposal is centred where tuning found that the later submodels pull it. And where a term is
    curved in the column, cells also hop between modes.
    """

    def __init__(self, state: State, index: int, rng: np.random.Generator) -> None:
        super().__init__(state, index, rng)
        self.given_cells, self.carry = True, self.prior is not None
        self._carrier, self._carried = Hamiltonian(self.submodel.size), list[float]()
        self._pull, self._rise, self._run = np.zeros((3, self.submodel.gaps.size))
        terms = [
            state.structure.design.terms[i] for i in state.structure.terms_of[self.submodel.column]
        ]
        curved = any(not term.is_linear_in(self.submodel.column) for term in terms)
        self.hopping = np.arange(self.submodel.gaps.size if curved else 0)

    def _help_cells(self, evidence: Evidence, cells: Array) -> None:
        for rows in (self.hopping[chunk] for chunk in chunks(self.hopping.size)):
            cells[rows] = hop_cells(evidence.take(rows), cells[rows], self.rng)
        super()._help_cells(evidence, cells)

    def _move_parameters(self, phase: Phase) -> tuple[Evidence, Array, Array]:
        if self.given_cells:
            self.update_parameters(phase, self.rows)
        evidence, cells, later = self._gather()
        if self.carry and not phase.jump and (self._carrier.ready or phase.precondition):
            cells, later = self._carry(evidence, cells, later, phase)
        return evidence, cells, later

    def _carry(
        self, evidence: Evidence, cells: Array, later: Array, phase: Phase
    ) -> tuple[Array, Array]:
        """Move the parameters with the cells' standardised residuals held fixed.

        The proposal is reversible for the posterior from the observed rows, so what is left of
        the acceptance ratio is the change in the later submodels' likelihood.
        """
        state, index, submodel, rows = self.state, self.index, self.submodel, evidence.rows
        assert self.prior is not None
        density = Density(state, index, self.prior, submodel.observed)
        point, acceptance = self._propose(self._carrier, density, phase)
        if not self.given_cells:
            self.acceptance = acceptance
        if point.theta is state.thetas[index]:
            return cells, later
        residuals = (cells - state.eta(index, rows)[0]) / state.scales[index][0]
        eta = submodel.combine(point.linear.take(rows, axis=1), evidence.arm)
        moved = eta[0] + np.exp(point.theta[-1]) * residuals
        moved_later = evidence(moved[None])[0]
        probability = metropolis((moved_later - later).sum())
        if phase.observe:
            self._carried.append(probability)
        if self.rng.random() >= probability:
            return cells, later
        state.set_parameters(index, point.theta, point.linear)
        return moved, moved_later

    def _propose_cells(
        self, evidence: Evidence, cells: Array, later: Array, phase: Phase
    ) -> tuple[Array, Array]:
        """A step that is reversible for the cell's own normal, shifted by ``pull`` SDs."""
        sd = self.state.scales[self.index][0]
        offset = (cells - self.state.eta(self.index, evidence.rows)[0]) / sd - self._pull
        noise = (1 - _OVERSHOOT**2) ** 0.5 * self.rng.standard_normal(cells.size)
        step = noise - (1 + _OVERSHOOT) * offset
        proposed = cells + sd * step
        change = evidence(proposed[None])[0] - later
        log_ratio = change - self._pull * step
        if phase.observe:
            # The slope of the later log-likelihood, by least squares over the steps so far.
            self._rise += np.clip(np.nan_to_num(change), -20, 20) * step
            self._run += step**2
            self._pull = np.clip(self._rise / (self._run + 1), -2, 2)
        return proposed, log_ratio

    def settle(self, slow: bool, turns: Sequence["Turn"]) -> None:
        super().settle(slow, turns)
        if self._carried:
            success = float(np.mean(self._carried))
            self.carry = success > (0.1 if slow or self.mostly_missing else 0.7)
            self.given_cells = success <= 0.7 or (slow and success < 0.9)


def make_turn(state: State, index: int, rng: np.random.Generator) -> Turn:
    submodel = state.structure.submodels[index]
    if not submodel.gaps.size:
        return Turn(state, index, rng)
    if isinstance(submodel.likelihood, FiniteLikelihood):
        return FiniteTurn(state, index, rng)
    kind = NormalTurn if isinstance(submodel.likelihood, Normal) else UnboundedTurn
    return kind(state, index, rng)
