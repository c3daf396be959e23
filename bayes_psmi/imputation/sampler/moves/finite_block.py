"""The block of a column with few enough levels that its missing cells can be summed out."""

from collections.abc import Sequence

import numpy as np

from bayes_psmi.formula.terms import Factor
from bayes_psmi.imputation.families.base import FiniteLikelihood, categorical_quantile
from bayes_psmi.imputation.sampler.moves.blocks import Block, CellBlock
from bayes_psmi.imputation.sampler.moves.calibrated import CalibratedChild
from bayes_psmi.imputation.sampler.moves.cells import mirrored_places
from bayes_psmi.imputation.sampler.moves.collapsed import CollapsedSlopes
from bayes_psmi.imputation.sampler.moves.phase import Phase
from bayes_psmi.imputation.sampler.state.downstream import Candidates, Downstream
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.imputation.sampler.state.summed import Summed
from bayes_psmi.imputation.sampler.state.tables import product
from bayes_psmi.numerics.arrays import Array

_MANY = 0.5
"""Gaps for each observed value, from which summing them out repays its cost."""


class FiniteBlock(CellBlock):
    """Collapsed Gibbs (Liu 1994): the parameters with the cells summed out, and then the cells.

    Summing out frees the parameters from the cells that they themselves produced, which matters
    most when most cells are missing. The cells then come from their exact conditional, so the pair
    of moves leaves their joint posterior unchanged. Between the two, the children's parameters may
    move as well. With fewer gaps, the parameters are moved given the cells.
    """

    def __init__(self, state: State, index: int, rng: np.random.Generator, owned: bool) -> None:
        super().__init__(state, index, rng, owned)
        assert isinstance(self.submodel.likelihood, FiniteLikelihood)
        self._likelihood = self.submodel.likelihood
        codes: Array = np.arange(self._likelihood.levels, dtype=self._likelihood.dtype)
        self._codes = codes[:, None]
        self._constant: Candidates | None = None
        # The value of a column with several parts also depends on the other parts' cells.
        is_whole = len(state.structure.parts[self.submodel.column]) == 1
        self._factors: dict[Factor, list[Array]] | None = {} if is_whole else None
        self.is_collapsed = self.submodel.gaps.size > _MANY * self.submodel.observed.size
        self.slopes: CollapsedSlopes | None = None
        self.calibrated: list[CalibratedChild] = []

    @property
    def is_plain(self) -> bool:
        return super().is_plain and not self.is_collapsed

    def take_over_children(self, blocks: Sequence[Block]) -> None:
        """Take over the children that have nothing to move but their coefficients and scales."""
        if self.submodel.owners is None and self.submodel.column != self.state.structure.treatment:
            self.calibrated = [
                CalibratedChild(blocks[i], self.index)
                for i in self.children.submodels
                if type(blocks[i]) is Block and blocks[i].kernel and not blocks[i].intercepts
            ]

    def slowest(self, correlations: Sequence[Array]) -> float:
        """Among the children's slopes on the column."""
        return max((correlations[i][at].max(initial=0) for i, at in self.on_column()), default=0)

    def adapt(self, slow: bool, blocks: Sequence[Block]) -> None:
        super().adapt(slow, blocks)
        self.is_collapsed |= slow and not self.few_gaps
        if self.slopes is None and self.submodel.owners is None and (slow or self.mostly_missing):
            children = [blocks[i] for i in self.children.submodels if blocks[i].kernel]
            self.slopes = CollapsedSlopes(self.index, children)

    def _levels(self, downstream: Downstream) -> Candidates:
        """Each level as a candidate for every cell."""
        levels = self._constant or downstream.candidates(self._codes, self._factors)
        if levels.features.shape[2] == 1 < downstream.rows.size:
            self._constant = levels
        return levels

    def _weights(self, later: Array) -> tuple[Array, Array]:
        """By level and gap: the own submodel's probability, and the conditional's weights."""
        state, index = self.state, self.index
        eta = state.eta(index, self.submodel.gaps)
        own = self._likelihood.probabilities(eta, state.scales[index])
        return own, own * later

    def _move_children(self, summed: Summed, phase: Phase) -> None:
        slopes = self.slopes
        if slopes:
            slopes.choose()
        for child in self.calibrated:
            child.step(summed, phase, slopes.chosen(child.block) if slopes else ())
        if slopes:
            slopes.step(summed, phase.adapt, self.rng)
        self.calibrated = [child for child in self.calibrated if child.block.is_updated_by_parent]

    def _places(self, weights: Array, phase: Phase) -> Array:
        """Where in its conditional each cell goes next."""
        if phase.afresh and not self.calibrated:
            return self.rng.random(size=(weights.shape[1],))
        cells = self.state.targets[self.index][self.submodel.gaps].astype(np.intp, copy=False)
        places = mirrored_places(weights, cells, self.rng)
        # Calibrated children do not use the cells, which can so stay put until the next turn.
        return 1 - places if phase.afresh else places

    def _step(self, phase: Phase) -> None:
        if not self.is_collapsed:
            self.update_parameters(phase, self.rows)
        downstream = self.downstream()
        levels = self._levels(downstream)
        tables = downstream.tables(levels)
        shape = self._codes.size, self.submodel.gaps.size
        later = product(tables.values()) if tables else np.ones(shape)
        own, weights = self._weights(later)
        places = self._places(weights, phase)
        if self.is_collapsed:
            self.update_parameters(phase, self.submodel.observed, later)
            own, weights = self._weights(later)
        if (self.slopes or self.calibrated) and not phase.jump:
            summed = Summed(downstream, levels, own, tables, weights)
            self._move_children(summed, phase)
            downstream, weights = summed.downstream(), summed.chances
        downstream.choose(levels, categorical_quantile(weights, places))
        if phase.observe:
            # The overlap of a cell's own submodel with its full conditional.
            self.observe(np.minimum(own, weights / weights.sum(axis=0)).sum(axis=0))
