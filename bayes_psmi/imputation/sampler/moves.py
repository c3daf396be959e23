"""One submodel's turn in a sweep: its parameters, then its missing cells.

Each move leaves the posterior unchanged. Which moves are used is settled during tuning.
"""

from dataclasses import dataclass

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.families.base import FiniteLikelihood, pick
from bayes_psmi.imputation.families.normal import Normal
from bayes_psmi.imputation.sampler.cells import relative, slice_cells
from bayes_psmi.imputation.sampler.density import Density, LogPrior, Point
from bayes_psmi.imputation.sampler.evidence import Dependants, Evidence
from bayes_psmi.imputation.sampler.hamiltonian import Hamiltonian, metropolis
from bayes_psmi.imputation.sampler.state import State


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

    def settle(self) -> None:
        """Choose the moves from what tuning has shown so far."""


class CellTurn(Turn):
    """For an incomplete column. ``freedom`` is how readily each cell leaves its value, 0 to 1."""

    def __init__(self, state: State, index: int, rng: np.random.Generator) -> None:
        super().__init__(state, index, rng)
        self.dependants = Dependants.of(state, index)
        self.freedom, self._seen = np.ones(self.submodel.gaps.size), 0

    def observe(self, freedom: Array) -> None:
        self._seen += 1
        self.freedom += (freedom - self.freedom) / self._seen


class FiniteTurn(CellTurn):
    """Parameters with the cells summed out, then the cells from their exact conditional.

    Summing out frees the parameters from the cells that they themselves produced, which matters
    most when most cells are missing.
    """

    def take(self, phase: Phase) -> None:
        state, index, likelihood = self.state, self.index, self.submodel.likelihood
        assert isinstance(likelihood, FiniteLikelihood)
        evidence = Evidence.gather(state, index, self.dependants)
        later = evidence(np.arange(likelihood.levels)[:, None])
        self.update_parameters(phase, self.submodel.observed, relative(later))
        own = likelihood.log_probabilities(state.eta(index, evidence.rows), state.scales[index])
        weights = relative(own + later)
        evidence.commit(pick(weights, self.rng).astype(likelihood.dtype))
        if phase.observe:
            self.observe(np.minimum(np.exp(own), weights / weights.sum(axis=0)).sum(axis=0))


class UnboundedTurn(CellTurn):
    """Cells are proposed from their own submodel; those that seldom move also take a slice step.

    Normal parameters can move given the cells, or carry the cells with them. The second is far
    quicker when the later submodels say little, and the first when they say much.
    """

    def __init__(self, state: State, index: int, rng: np.random.Generator) -> None:
        super().__init__(state, index, rng)
        can_carry = self.prior is not None and isinstance(self.submodel.likelihood, Normal)
        self.carrier = Hamiltonian(self.submodel.size) if can_carry else None
        self.given_cells, self._carried = True, list[float]()
        self.pinned: Array | None = None

    def take(self, phase: Phase) -> None:
        state, index, likelihood = self.state, self.index, self.submodel.likelihood
        if self.given_cells:
            self.update_parameters(phase, self.rows)
        evidence = Evidence.gather(state, index, self.dependants)
        cells = state.targets[index][evidence.rows]
        later = evidence(cells[None])[0]
        if (
            self.carrier is not None
            and (self.carrier.ready or phase.precondition)
            and not phase.jump
        ):
            cells, later = self._carry(self.carrier, evidence, cells, later, phase)
        proposed = likelihood.draw(state.eta(index, evidence.rows), state.scales[index], self.rng)
        log_ratio = evidence(proposed[None])[0] - later
        cells = np.where(-self.rng.standard_exponential(cells.size) < log_ratio, proposed, cells)
        if phase.observe:
            self.observe(np.nan_to_num(np.exp(np.minimum(log_ratio, 0))))
        if self.pinned is not None:
            cells[self.pinned] = slice_cells(
                evidence.take(self.pinned), cells[self.pinned], self.rng
            )
        evidence.commit(cells)

    def _carry(
        self, kernel: Hamiltonian, evidence: Evidence, cells: Array, later: Array, phase: Phase
    ) -> tuple[Array, Array]:
        """Move the parameters with the cells' standardised residuals held fixed.

        The proposal is reversible for the posterior from the observed rows, so what is left of
        the acceptance ratio is the change in the later submodels' likelihood.
        """
        state, index, submodel, rows = self.state, self.index, self.submodel, evidence.rows
        assert self.prior is not None
        density = Density(state, index, self.prior, submodel.observed)
        point, probability = self._propose(kernel, density, phase)
        if point.theta is state.thetas[index]:
            self.acceptance = self.acceptance if self.given_cells else 0.0
            return cells, later
        residuals = (cells - state.eta(index, rows)[0]) / state.scales[index][0]
        eta = submodel.combine(point.linear.take(rows, axis=1), evidence.arm)
        moved = eta[0] + np.exp(point.theta[-1]) * residuals
        moved_later = evidence(moved[None])[0]
        probability = metropolis((moved_later - later).sum())
        if phase.observe:
            self._carried.append(probability)
        if not self.given_cells:
            self.acceptance = probability
        if self.rng.random() >= probability:
            return cells, later
        state.set_parameters(index, point.theta, point.linear)
        return moved, moved_later

    def settle(self) -> None:
        pinned = np.flatnonzero(self.freedom < (0.1 if self.freedom.mean() > 0.5 else 0.6))
        self.pinned = pinned if pinned.size else None
        if self._carried:
            success = np.mean(self._carried)
            self.carrier = self.carrier if success > 0.15 else None
            self.given_cells = success < 0.7


def make_turn(state: State, index: int, rng: np.random.Generator) -> Turn:
    submodel = state.structure.submodels[index]
    if not submodel.gaps.size:
        return Turn(state, index, rng)
    kind = FiniteTurn if isinstance(submodel.likelihood, FiniteLikelihood) else UnboundedTurn
    return kind(state, index, rng)
