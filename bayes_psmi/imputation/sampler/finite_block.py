"""The block of a column with few enough levels that its missing cells can be summed out."""

from collections.abc import Sequence

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.families.base import FiniteLikelihood, categorical_quantile
from bayes_psmi.imputation.sampler.blocks import Block, CellBlock
from bayes_psmi.imputation.sampler.calibrated import CalibratedChild
from bayes_psmi.imputation.sampler.cells import mirrored_places, relative
from bayes_psmi.imputation.sampler.collapsed import CollapsedSlopes
from bayes_psmi.imputation.sampler.phase import Phase
from bayes_psmi.imputation.sampler.state import State


class FiniteBlock(CellBlock):
    """Collapsed Gibbs (Liu 1994): the parameters with the cells summed out, and then the cells.

    Summing out frees the parameters from the cells that they themselves produced, which matters
    most when most cells are missing. The cells then come from their exact conditional, so the pair
    of moves leaves their joint posterior unchanged. Between the two, the children's parameters may
    move as well.
    """

    def __init__(self, state: State, index: int, rng: np.random.Generator, owned: bool) -> None:
        super().__init__(state, index, rng, owned)
        assert isinstance(self.submodel.likelihood, FiniteLikelihood)
        self._likelihood = self.submodel.likelihood
        codes: Array = np.arange(self._likelihood.levels, dtype=self._likelihood.dtype)
        self._levels = codes[:, None]
        self.slopes: CollapsedSlopes | None = None
        self.calibrated: list[CalibratedChild] = []

    def lead(self, blocks: Sequence[Block]) -> None:
        """Take over the children that have nothing to move but their coefficients and scales."""
        if self.submodel.owners is None and self.submodel.column != self.state.structure.treatment:
            self.calibrated = [
                CalibratedChild(blocks[i], self.index, self.children)
                for i, _ in self.children.submodels
                if type(blocks[i]) is Block and blocks[i].kernel and not blocks[i].intercepts
            ]

    def slowest(self, correlations: Sequence[Array]) -> float:
        """Among the children's slopes on the column."""
        found = [0.0]
        for i, features in self.children.submodels:
            child = self.state.structure.submodels[i]
            slopes = np.flatnonzero(np.isin(child.filled % child.width, features))
            found += correlations[i][slopes].tolist()
        return max(found)

    def adapt(self, slow: bool, blocks: Sequence[Block]) -> None:
        super().adapt(slow, blocks)
        if self.submodel.owners is None and (slow or self.mostly_missing):
            led = {each.block.index for each in self.calibrated}
            others = {
                b.index: (b.kernel.hamiltonian, b.prior)
                for b in blocks
                if b.kernel and b.prior and b.index not in led
            }
            if self.slopes is None or self.slopes.blocks.keys() != others.keys():
                self.slopes = CollapsedSlopes(self.state, self.index, self.children, others)

    def _own(self) -> Array:
        """The log probability of each level in each gap, under the column's own submodel."""
        state, index = self.state, self.index
        eta = state.eta(index, self.submodel.gaps)
        return self._likelihood.log_probabilities(eta, state.scales[index])

    def step(self, phase: Phase) -> None:
        if self.few_gaps:
            self.update_parameters(phase, self.rows)
        downstream, own = self.downstream(), self._own()
        levels = downstream.candidates(self._levels)
        tables = downstream.by_submodel(levels)
        total = sum(tables.values(), np.zeros(own.shape))
        cells = self.state.targets[self.index][self.submodel.gaps].astype(np.intp)
        places = mirrored_places(relative(own + total), cells, self.rng)
        if not self.few_gaps:
            self.update_parameters(phase, self.submodel.observed, relative(total))
            own = self._own()
        if self.slopes or self.calibrated:
            if self.slopes:
                self.slopes.step(own, tables, phase.adapt, self.rng)
            for child in self.calibrated:
                child.step(levels, own, tables, phase)
            self.calibrated = [child for child in self.calibrated if child.block.is_led]
            downstream, total = self.downstream(), sum(tables.values(), np.zeros(own.shape))
        weights = relative(own + total)
        downstream.choose(levels, categorical_quantile(weights, places))
        if phase.observe:
            # The overlap of a cell's own submodel with its full conditional.
            self.observe(np.minimum(np.exp(own), weights / weights.sum(axis=0)).sum(axis=0))
