"""Updates of the missing cells of a continuous column or a count, all rows at once."""

import numpy as np

from bayes_psmi.formula.terms import Term
from bayes_psmi.imputation.families.base import (
    GaussianLikelihood,
    UnboundedLikelihood,
    categorical_draw,
)
from bayes_psmi.imputation.model.curves import is_curve
from bayes_psmi.imputation.sampler.moves.base import Block, Move, Phase
from bayes_psmi.imputation.sampler.state.downstream import Candidates, Downstream, relative
from bayes_psmi.numerics.arrays import Array, chunks

_OVERRELAXATION = 0.6
"""Minus the autoregression of a proposal. At 0 it would be independent of the cell; near 1 it would
mirror the cell, and the distances from the mean would hardly change."""
_FAR = 1.0
"""In SDs. A cell that is pulled further has its own average as its drift, for the estimate of the
slope is then too rough."""
_DRIFTLESS = 0.08
"""The share of proposals that have no drift. With it, a cell far on the other side would stick."""
_MEMORY = 10
"""Sweeps over which that average runs."""
_LATTICE_POINTS = 12
"""On each side of a cell's mean. Half an SD apart, they span all but 1e-9 of its normal."""
WINDOW = 6.0
"""Width of a slice sampler's first interval, in SDs. For a cell they are its own submodel's."""
MOST_SHRINKS = 60
"""Each about halves the interval, so that this many take it to the precision of a float."""


class IndependenceMetropolis(Move):
    """Each cell's own submodel is its proposal (Tierney 1994).

    That cancels against its factor of the posterior, so the acceptance ratio is that of the
    downstream likelihood.
    """

    @staticmethod
    def competence(block: Block) -> bool:
        return bool(block.children) and isinstance(block.submodel.likelihood, UnboundedLikelihood)

    def step(self, phase: Phase) -> None:
        block, downstream = self.block, self.block.downstream()
        candidates, log_ratio = self.propose(downstream, phase)
        downstream.choose(candidates, block.rng.standard_exponential(log_ratio.size) > -log_ratio)
        if phase.observe:
            block.observe(np.fmax(np.exp(np.minimum(log_ratio, 0)), 0))

    def propose(self, downstream: Downstream, phase: Phase) -> tuple[Candidates, Array]:
        """The present and the new cells, and the log of each one's acceptance ratio."""
        block, state = self.block, self.block.state
        eta, scales = state.eta(block.index, downstream.cell_rows), state.scales[block.index]
        candidates = downstream.against(block.submodel.likelihood.draw(eta, scales, block.rng))
        before, after = downstream.total(candidates)
        return candidates, after - before


class OverRelaxation(IndependenceMetropolis):
    """Adler's (1981), as a Metropolis-Hastings proposal.

    It makes successive cells negatively correlated, which offsets their hold on the parameters. The
    step is reversible for the cell's normal deviate, shifted by a ``drift`` towards where the
    children pull it. Shifting tilts that normal by ``exp(drift u)``, so the acceptance ratio is the
    downstream likelihood's, less that tilt.
    """

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self.drift, self._seen = np.zeros(block.submodel.gaps.size), 0
        self._rise, self._run, self._average = np.zeros((3, self.drift.size))

    @staticmethod
    def competence(block: Block) -> bool:
        return bool(block.children) and isinstance(block.submodel.likelihood, GaussianLikelihood)

    def replaces(self, other: Move, phase: Phase) -> bool:
        return type(other) is IndependenceMetropolis

    def propose(self, downstream: Downstream, phase: Phase) -> tuple[Candidates, Array]:
        state, index, rng = self.block.state, self.block.index, self.block.rng
        likelihood, rows = self.block.submodel.likelihood, downstream.cell_rows
        assert isinstance(likelihood, GaussianLikelihood)
        cells, eta, scales = state.targets[index][rows], state.eta(index, rows), state.scales[index]
        deviates = likelihood.to_deviate(cells, eta, scales)
        overrelaxation = 0.0 if phase.afresh else _OVERRELAXATION
        drift = self.drift if rng.random() >= (0.5 if phase.arriving else _DRIFTLESS) else 0.0
        noise = rng.normal(0, (1 - overrelaxation * overrelaxation) ** 0.5, cells.size)
        step = noise - (1 + overrelaxation) * (deviates - drift)
        candidates = downstream.against(likelihood.from_deviate(deviates + step, eta, scales))
        before, after = downstream.total(candidates)
        change = after - before
        if phase.observe:
            # The slope of the downstream log-likelihood, by ridge regression on the steps so far.
            # Clipping keeps one wild proposal from deciding it.
            self._rise += np.fmin(np.fmax(change, -20), 20) * step
            self._run += step**2
            self._seen += 1
            self._average += (deviates - self._average) / min(self._seen, _MEMORY)
            slope = self._rise / (self._run + 1)
            self.drift = np.where(np.abs(slope) > _FAR, self._average, slope)
        return candidates, change - drift * step

    def end_tuning(self) -> None:
        del self._rise, self._run, self._average


class GriddyGibbs(Move):
    """For a column in which one of the score's own terms is curved."""

    @staticmethod
    def competence(block: Block) -> bool:
        terms, name = block.children.terms if block.children else (), block.submodel.column
        # In long data each candidate costs several rows, which only separate modes would repay.
        is_straight = Term.is_linear_in if block.group is None else Term.is_monotone_in
        names = (
            [name, *(history.name for history in block.group.histories)] if block.group else [name]
        )
        is_curved = any(not (is_straight(x, n) or is_curve(x)) for x in terms for n in names)
        return is_curved and isinstance(block.submodel.likelihood, GaussianLikelihood)

    def step(self, phase: Phase) -> None:
        downstream, cells = self.block.downstream(), np.arange(self.block.submodel.gaps.size)
        for chunk in chunks(cells.size):
            griddy_gibbs(downstream.take(cells[chunk]), self.block.rng)


class SliceSampling(Move):
    """For the ``cells`` that the warm-up shows to be seldom accepted."""

    is_on = False
    cells: Array

    @staticmethod
    def competence(block: Block) -> bool:
        return IndependenceMetropolis.competence(block)

    def tune(self, is_slow: bool) -> None:
        # A slice step costs about five proposals. If most cells move freely, only those that are
        # nearly stuck repay it. If not, they hold the parameters back, and most should have it.
        mobility = self.block.mobility
        self.cells = np.flatnonzero(mobility < (0.1 if mobility.mean() > 0.5 else 0.6))
        self.is_on = bool(self.cells.size)

    def step(self, phase: Phase) -> None:
        slice_cells(self.block.downstream().take(self.cells), self.block.rng)


def slice_cells(downstream: Downstream, rng: np.random.Generator) -> None:
    """Slice sampling with shrinkage (Neal 2003), for cells that their children pin down.

    A proposal from a cell's own submodel is nearly always rejected when the outcome allows only
    a narrow range, and shrinking finds that range however narrow it is. The move is exact because
    the window is placed at random around the cell, so that any point of the slice would have led
    to the cell as readily. A count is treated as continuous, uniform up to the next whole number.
    """
    state, index = downstream.state, downstream.index
    likelihood = state.structure.submodels[index].likelihood
    assert isinstance(likelihood, UnboundedLikelihood)
    eta, scales = state.eta(index, downstream.cell_rows), state.scales[index]
    cells, whole = state.targets[index][downstream.cell_rows], downstream

    def log_density(position: Array) -> Array:
        y = np.floor(position) if likelihood.whole else position
        return likelihood.log_density(y, eta, scales) + downstream(y[None])[0]

    origin = cells + rng.random(cells.size) if likelihood.whole else cells
    level = log_density(origin) - rng.standard_exponential(cells.size)
    width = WINDOW * (likelihood.spread(eta, scales) + likelihood.whole)
    low = origin - width * rng.random(cells.size)
    high, result, pending = low + width, origin.copy(), np.arange(cells.size)
    # A cell that is still pending after the last round stays, which keeps the move reversible.
    for _ in range(MOST_SHRINKS):
        trial = low + (high - low) * rng.random(pending.size)
        inside = log_density(trial) >= level
        result[pending[inside]] = trial[inside]
        left = np.flatnonzero(~inside)
        if not left.size:
            break
        below = trial < origin
        low, high = np.where(below, trial, low)[left], np.where(below, high, trial)[left]
        origin, level, pending = origin[left], level[left], pending[left]
        downstream, eta = downstream.take(left), eta[:, left]
    whole.commit(np.floor(result) if likelihood.whole else result)


def griddy_gibbs(downstream: Downstream, rng: np.random.Generator) -> None:
    """Griddy Gibbs (Ritter and Tanner 1992), on a lattice through each cell's normal deviate.

    A square or a spline can give a cell separate modes, which local moves hardly cross. The move
    is exact, unlike the usual form with a fixed grid: every point of a lattice would have given
    the same lattice, so this is a Gibbs draw given the cell's offset. A cell beyond the lattice
    stays. The spacing is random so that repeated moves do not keep a cell on one lattice.
    """
    state, index = downstream.state, downstream.index
    likelihood = state.structure.submodels[index].likelihood
    assert isinstance(likelihood, GaussianLikelihood)
    eta, scales = state.eta(index, downstream.cell_rows), state.scales[index]
    cells = state.targets[index][downstream.cell_rows]
    spacing = rng.uniform(0.4, 0.6)
    position, offset = np.divmod(likelihood.to_deviate(cells, eta, scales), spacing)
    lattice = offset + spacing * np.arange(-_LATTICE_POINTS, _LATTICE_POINTS)[:, None]
    candidates = likelihood.from_deviate(lattice, eta, scales)
    chosen = categorical_draw(relative(downstream(candidates) - 0.5 * lattice**2), rng)
    inside = (position >= -_LATTICE_POINTS) & (position < _LATTICE_POINTS)
    downstream.commit(np.where(inside, candidates[chosen, np.arange(cells.size)], cells))
