"""The blocks of the Gibbs sampler: one for each submodel, with its parameters and missing cells.

Each move leaves the posterior unchanged. Which moves are used is decided during the warm-up.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bayes_psmi.imputation.sampler.moves.cells import slice_cells
from bayes_psmi.imputation.sampler.moves.intercepts import Intercepts
from bayes_psmi.imputation.sampler.moves.kernel import Kernel
from bayes_psmi.imputation.sampler.moves.mixing import Mixing
from bayes_psmi.imputation.sampler.moves.phase import Phase
from bayes_psmi.imputation.sampler.moves.sparse_levels import ridge_moves
from bayes_psmi.imputation.sampler.state.children import Children
from bayes_psmi.imputation.sampler.state.cluster_downstream import downstream_of
from bayes_psmi.imputation.sampler.state.density import Density
from bayes_psmi.imputation.sampler.state.downstream import Candidates, Downstream
from bayes_psmi.imputation.sampler.state.log_prior import LogPrior
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.numerics.arrays import Array

_FEW = 0.15
"""Gaps for each observed value, under which the cells hardly hold the parameters back."""


class Block:
    """A submodel's parameters given its completed column, by Hamiltonian Monte Carlo.

    Parameters that are not ``owned`` are left to PyMC's own steps.
    """

    def __init__(self, state: State, index: int, rng: np.random.Generator, owned: bool) -> None:
        self.state, self.index, self.rng = state, index, rng
        self.submodel = state.structure.submodels[index]
        self.prior = LogPrior(self.submodel) if owned else None
        self.kernel = None
        if self.prior is not None:
            self.kernel = Kernel(self.submodel, self.prior, state.structure.slopes(index), rng)
        self.intercepts: Intercepts | None = None
        if self.prior is not None and self.submodel.intercepts is not None:
            self.intercepts = Intercepts(state, index, self.prior, rng)
        counted = self.submodel.counted
        self.rows = None if counted is None else np.flatnonzero(counted)
        self.acceptance = 1.0
        own = self.submodel
        self.few_gaps = own.gaps.size < _FEW * own.observed.size
        is_covariate = not own.by_arm and own.column != state.structure.treatment
        self.is_weakly_coupled = self.few_gaps and is_covariate
        """Whether it neither holds the other blocks back nor is held by them."""
        self.is_updated_by_parent = False
        """Whether another block moves these parameters."""
        self.is_bundled = False
        """Whether they move in one step with those of other blocks."""

    @property
    def is_plain(self) -> bool:
        """Whether all that the parameters need is a single step, given the completed data."""
        is_alone = not (self.is_updated_by_parent or self.intercepts)
        return is_alone and self.kernel is not None and self.kernel.hamiltonian.needs_one_step

    def density(self, rows: Array | None, downstream: Array | None = None) -> Density:
        assert self.prior is not None
        return Density(self.state, self.index, self.prior, rows, downstream)

    def update_parameters(
        self, phase: Phase, rows: Array | None, downstream: Array | None = None
    ) -> None:
        if not self.is_bundled:
            self.transition(phase, rows, downstream)

    def transition(self, phase: Phase, rows: Array | None, downstream: Array | None = None) -> None:
        if self.kernel is None:
            return
        state, index, density = self.state, self.index, self.density(rows, downstream)
        point = self.kernel(density, state.thetas[index], state.linear[index], phase)
        if point.theta is not state.thetas[index]:
            state.set_parameters(index, point.theta, point.linear)
        self.acceptance = self.kernel.acceptance
        if self.intercepts is not None:
            self.intercepts.step(density, phase)
            self.intercepts.recentre()

    def step(self, phase: Phase) -> None:
        if not self.is_updated_by_parent or phase.jump:
            self.update_parameters(phase, self.rows)

    def slowest(self, correlations: Sequence[Array]) -> float:
        """The largest correlation between sweeps that this block's costlier moves could lower."""
        return float(correlations[self.index].max())

    def adapt(self, slow: bool, blocks: Sequence["Block"]) -> None:
        """Choose the moves from what the warm-up has shown. A ``slow`` block uses all that help."""

    def end_tuning(self) -> None:
        """Free the memory that only the warm-up needs."""


class CellBlock(Block, ABC):
    """Also the missing cells. ``acceptance_rates`` is how readily each leaves its value, 0 to 1."""

    def __init__(self, state: State, index: int, rng: np.random.Generator, owned: bool) -> None:
        super().__init__(state, index, rng, owned)
        self.children = Children.of(state, index)
        self.information: dict[int, Array] = {}
        """That of each submodel's random intercepts, if they may give way to the cells."""
        self.ridge_moves = ridge_moves(state, index, self.children) if owned else []
        self.priors: dict[int, LogPrior] = {}
        """Of the submodels that a ridge move may change. It is empty until the moves are chosen."""
        self.mostly_missing = self.submodel.gaps.size > self.submodel.observed.size
        self.acceptance_rates, self._seen = np.ones(self.submodel.gaps.size), 0
        self.rests = self.is_resting = False
        """Whether the parameters are left out of every other turn."""

    def update_parameters(
        self, phase: Phase, rows: Array | None, downstream: Array | None = None
    ) -> None:
        if not self.is_resting:
            if phase.sample_curvature and self.is_weakly_coupled:  # A few cells hardly change it.
                phase = replace(phase, sample_curvature=False)
            super().update_parameters(phase, rows, downstream)

    def step(self, phase: Phase) -> None:
        self.is_resting = self.rests and not (self.is_resting or phase.arriving)
        self._step(phase)
        for move in self.ridge_moves if self.priors and not phase.jump else ():
            move.step(self.priors, phase.adapt, self.rng)

    @abstractmethod
    def _step(self, phase: Phase) -> None:
        """Move the cells and, unless they are resting, the parameters."""

    def adapt(self, slow: bool, blocks: Sequence[Block]) -> None:
        self.information = {b.index: b.intercepts.information for b in blocks if b.intercepts}
        self.priors = {b.index: b.prior for b in blocks if b.prior}

    def can_rest(self, mixings: Sequence[Mixing], turns: int) -> bool:
        """Whether the parameters would mix well enough on half of so many turns for each draw."""
        return self.is_weakly_coupled and not self.intercepts and mixings[self.index].allows_resting

    def on_column(self, *, straight: bool = False) -> Iterator[tuple[int, Array]]:
        """Each child, and where its vector has coefficients of the column, or only main effects."""
        structure = self.state.structure
        for i in self.children.submodels:
            child = structure.submodels[i]
            found = np.isin(child.filled % child.width, self.children.features)
            if straight:
                found &= structure.slopes(i)[: found.size]
            yield i, np.flatnonzero(found)

    def end_tuning(self) -> None:
        del self.acceptance_rates
        self.ridge_moves = [move for move in self.ridge_moves if move.is_needed]

    def downstream(self) -> Downstream:
        return downstream_of(self.state, self.index, self.children, self.information)

    def observe(self, probabilities: Array) -> None:
        self._seen += 1
        self.acceptance_rates += (probabilities - self.acceptance_rates) / self._seen


class UnboundedBlock(CellBlock):
    """Independence Metropolis-Hastings (Tierney 1994), with each cell's own submodel as proposal.

    The proposal cancels against that factor of the posterior, so the acceptance ratio is that of
    the downstream likelihood. Cells that are seldom accepted also take a slice step.
    """

    poorly_mixing: Array | None = None

    def _step(self, phase: Phase) -> None:
        self._move_parameters(phase)
        downstream = self.downstream()
        candidates, log_ratio = self._propose_cells(downstream, phase)
        downstream.choose(candidates, self.rng.standard_exponential(log_ratio.size) > -log_ratio)
        if phase.observe:
            self.observe(np.fmax(np.exp(np.minimum(log_ratio, 0)), 0))
        self._help_cells(downstream)

    def _help_cells(self, downstream: Downstream) -> None:
        """Costlier moves, for the cells that need them."""
        if self.poorly_mixing is not None:
            slice_cells(downstream.take(self.poorly_mixing), self.rng)

    def _move_parameters(self, phase: Phase) -> None:
        self.update_parameters(phase, self.rows)

    def _propose_cells(self, downstream: Downstream, phase: Phase) -> tuple[Candidates, Array]:
        """The present and the new cells, and the log of each one's acceptance ratio."""
        state, index = self.state, self.index
        eta, scales = state.eta(index, downstream.cell_rows), state.scales[index]
        candidates = downstream.against(self.submodel.likelihood.draw(eta, scales, self.rng))
        before, after = downstream.total(candidates)
        return candidates, after - before

    def adapt(self, slow: bool, blocks: Sequence[Block]) -> None:
        super().adapt(slow, blocks)
        # A slice step costs about five proposals. If most cells move freely, only those that are
        # nearly stuck repay it. If not, they hold the parameters back, and most should have it.
        limit = 0.1 if self.acceptance_rates.mean() > 0.5 else 0.6
        rows = np.flatnonzero(self.acceptance_rates < limit)
        self.poorly_mixing = rows if rows.size else None
