"""Updates of a column with few enough levels that its missing cells can be summed out."""

from functools import reduce
from typing import ClassVar

import numpy as np

from bayes_psmi.formula.terms import Factor
from bayes_psmi.imputation.families.base import FiniteLikelihood, categorical_quantile
from bayes_psmi.imputation.sampler.moves.base import Block, Move, Pace, ParameterMove, Phase
from bayes_psmi.imputation.sampler.state.downstream import Candidates, Downstream, relative
from bayes_psmi.numerics.arrays import Array, running_sums

_MIRRORED = 0.85
"""The others are drawn afresh, or else some cells would only alternate between two values."""
_MANY = 0.5
"""Gaps for each observed value, from which summing them out repays its cost."""


def mirrored_places(weights: Array, cells: Array, rng: np.random.Generator) -> Array:
    """Uniform places for the next draw of discrete cells, mostly opposite to their present ones.

    ``weights`` give the cells' full conditionals, in which their places are uniform and independent
    of all else. So they stay uniform when mirrored, and under any move that sums the cells out.
    """
    cumulative, at = running_sums(weights), cells * cells.size + np.arange(cells.size)
    within, choice = rng.random((2, cells.size))
    mirrored = 1 - (cumulative.take(at) - within * weights.take(at)) / cumulative[-1]
    # A cell that its conditional rules out, as one may at the start, has no place of its own.
    return np.where((choice < _MIRRORED) & (mirrored > 0) & (mirrored < 1), mirrored, within)


class DiscreteGibbs(Move):
    """All the cells at once, from their exact conditionals."""

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        assert isinstance(block.submodel.likelihood, FiniteLikelihood)
        self._likelihood = block.submodel.likelihood
        codes: Array = np.arange(self._likelihood.levels, dtype=self._likelihood.dtype)
        self._codes = codes[:, None]
        self._constant: Candidates | None = None
        # The value of a column with several parts also depends on the other parts' cells.
        is_whole = len(block.state.structure.parts[block.submodel.column]) == 1
        self._factors: dict[Factor, list[Array]] | None = {} if is_whole else None

    @staticmethod
    def competence(block: Block) -> bool:
        return bool(block.children) and isinstance(block.submodel.likelihood, FiniteLikelihood)

    def _levels(self, downstream: Downstream) -> Candidates:
        """Each level as a candidate for every cell."""
        levels = self._constant or downstream.candidates(self._codes, self._factors)
        if levels.features.shape[2] == 1 < downstream.rows.size:
            self._constant = levels
        return levels

    def _own(self) -> Array:
        """The column's own probabilities, by level and gap."""
        state, index = self.block.state, self.block.index
        eta = state.eta(index, self.block.submodel.gaps)
        return self._likelihood.probabilities(eta, state.scales[index])

    def _while_summed(self, later: Array, own: Array, phase: Phase) -> Array:
        """Whatever moves before the cells are drawn. Returns ``own`` as it then is."""
        return own

    def _draw(
        self,
        downstream: Downstream,
        levels: Candidates,
        tables: dict[int, Array],
        own: Array,
        weights: Array,
        places: Array,
        phase: Phase,
    ) -> None:
        downstream.choose(levels, categorical_quantile(weights, places))

    def step(self, phase: Phase) -> None:
        block, gaps = self.block, self.block.submodel.gaps
        downstream = block.downstream()
        levels, own = self._levels(downstream), self._own()
        tables = downstream.by_submodel(levels)
        later = relative(reduce(np.add, tables.values())) if tables else np.ones(own.shape)
        if phase.afresh:
            places = block.rng.random(gaps.size)
        else:
            cells = block.state.targets[block.index][gaps].astype(np.intp, copy=False)
            places = mirrored_places(own * later, cells, block.rng)
        own = self._while_summed(later, own, phase)
        weights = own * later
        self._draw(downstream, levels, tables, own, weights, places, phase)
        if phase.observe:
            # The overlap of a cell's own submodel with its full conditional.
            block.observe(np.minimum(own, weights / weights.sum(axis=0)).sum(axis=0))


class CollapsedGibbs(DiscreteGibbs):
    """The parameters with the cells summed out, and then the cells (Liu 1994).

    That frees the parameters from the cells that they themselves produced, which matters most when
    most cells are missing.
    """

    pace: ClassVar[Pace] = "parameters"

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self.is_on = block.submodel.gaps.size > _MANY * block.submodel.observed.size

    @staticmethod
    def competence(block: Block) -> bool:
        return DiscreteGibbs.competence(block) and bool(block.prior) and not block.few_gaps

    def replaces(self, other: Move, phase: Phase) -> bool:
        return isinstance(other, ParameterMove) or type(other) is DiscreteGibbs

    def tune(self, is_slow: bool) -> None:
        self.is_on |= is_slow

    def _while_summed(self, later: Array, own: Array, phase: Phase) -> Array:
        density = self.block.density(self.block.submodel.observed, later)
        for move in self.block.moves:
            if isinstance(move, ParameterMove) and move.is_on:
                move.update(density, phase)
        return self._own()
