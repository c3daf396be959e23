"""The block of a column whose cells are functions of normal deviates, with its further moves."""

from collections.abc import Sequence

import numpy as np

from bayes_psmi.imputation.families.base import GaussianLikelihood
from bayes_psmi.imputation.families.sinh_arcsinh import SinhArcsinh
from bayes_psmi.imputation.model.curves import is_curve
from bayes_psmi.imputation.sampler.moves.blocks import Block, UnboundedBlock
from bayes_psmi.imputation.sampler.moves.cells import griddy_gibbs
from bayes_psmi.imputation.sampler.moves.mixing import Mixing
from bayes_psmi.imputation.sampler.moves.non_centred import NonCentred
from bayes_psmi.imputation.sampler.moves.phase import Phase
from bayes_psmi.imputation.sampler.moves.sparse_clusters import STEP_SIZES, SparseClusters
from bayes_psmi.imputation.sampler.state.downstream import Candidates, Downstream
from bayes_psmi.imputation.sampler.state.state import State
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
_COARSE = 0.5
"""The share of observed values that are intervals, from which they say so much less about the shape
than the cells do that the non-centred update is tried."""
_USEFUL, _SUFFICIENT, _ALWAYS_SUFFICIENT = 0.2, 0.45, 0.8
"""Acceptance rates of the non-centred update: above which it helps a slow chain, can replace the
centred update, and can do so even in a slow chain."""


class NormalBlock(UnboundedBlock):
    """Interweaves centred and non-centred updates of the parameters (Yu and Meng 2011).

    The centred one, given the cells, is quick when the children say much about them, and the
    non-centred one when they say little. The cells are over-relaxed and, where a term is curved
    in the column, also take a griddy Gibbs step.
    """

    def __init__(self, state: State, index: int, rng: np.random.Generator, owned: bool) -> None:
        super().__init__(state, index, rng, owned)
        assert isinstance(self.submodel.likelihood, GaussianLikelihood)
        self._likelihood = self.submodel.likelihood
        self.centred, self._tried = True, owned and (self.mostly_missing or self._is_coarse())
        self.non_centred = NonCentred(self) if self._tried else None
        self.sparse = SparseClusters(state, index, self.children) if self.intercepts else None
        self._drift = np.zeros(self.submodel.gaps.size)
        self._rise, self._run, self._average = np.zeros((3, self._drift.size))
        structure, name = state.structure, self.submodel.column
        terms = [structure.design.terms[i] for i in structure.terms_of[name]]
        curved = any(not term.is_linear_in(name) and not is_curve(term) for term in terms)
        self.multimodal = np.arange(self.submodel.gaps.size if curved else 0)

    @property
    def is_plain(self) -> bool:
        return super().is_plain and self.non_centred is None

    def _is_coarse(self) -> bool:
        if self.few_gaps or not isinstance(self._likelihood, SinhArcsinh):
            return False
        seen = self.submodel.target[self.submodel.observed]
        return bool(np.isin(seen, self._likelihood.ties).mean() > _COARSE)

    def _step(self, phase: Phase) -> None:
        super()._step(phase)
        if self.sparse is not None and self.sparse.clusters.size and self.information:
            for size in STEP_SIZES:
                self.sparse.step(size, self.information, self.rng)

    def _help_cells(self, downstream: Downstream) -> None:
        for chunk in chunks(self.multimodal.size):
            griddy_gibbs(downstream.take(self.multimodal[chunk]), self.rng)
        super()._help_cells(downstream)

    def _move_parameters(self, phase: Phase) -> None:
        if self.centred or phase.arriving:
            self.update_parameters(phase, self.rows)
        if self.non_centred and not (phase.jump or self.is_resting):
            self.non_centred.step(self.downstream(), phase)
            if not self.centred:
                self.acceptance = self.non_centred.kernel.acceptance

    def _propose_cells(self, downstream: Downstream, phase: Phase) -> tuple[Candidates, Array]:
        """Adler's (1981) over-relaxation, as a Metropolis-Hastings proposal.

        It makes successive cells negatively correlated, which offsets their hold on the
        parameters. The step is reversible for the cell's normal deviate, shifted by the ``drift``
        towards where the children pull it. Shifting tilts that normal by ``exp(drift u)``, so the
        acceptance ratio is the downstream likelihood's, less that tilt.
        """
        state, index, rows = self.state, self.index, downstream.cell_rows
        cells, eta, scales = state.targets[index][rows], state.eta(index, rows), state.scales[index]
        deviates = self._likelihood.to_deviate(cells, eta, scales)
        overrelaxation = 0.0 if phase.afresh else _OVERRELAXATION
        drift = self._drift * (self.rng.random() >= (0.5 if phase.arriving else _DRIFTLESS))
        noise = self.rng.normal(0, (1 - overrelaxation * overrelaxation) ** 0.5, cells.size)
        step = noise - (1 + overrelaxation) * (deviates - drift)
        candidates = downstream.against(self._likelihood.from_deviate(deviates + step, eta, scales))
        before, after = downstream.total(candidates)
        change = after - before
        log_ratio = change - drift * step
        if phase.observe:
            # The slope of the downstream log-likelihood, by ridge regression on the steps so far.
            # Clipping keeps one wild proposal from deciding it.
            self._rise += np.fmin(np.fmax(change, -20), 20) * step
            self._run += step**2
            self._average += (deviates - self._average) / min(self._seen + 1, _MEMORY)
            slope = self._rise / (self._run + 1)
            self._drift = np.where(np.abs(slope) > _FAR, self._average, slope)
        return candidates, log_ratio

    def adapt(self, slow: bool, blocks: Sequence[Block]) -> None:
        super().adapt(slow, blocks)
        if self.non_centred and self.non_centred.accepted:
            rate = float(np.mean(self.non_centred.accepted))
            self.non_centred = self.non_centred if rate > _USEFUL else None
            # Random intercepts move only in the centred update, so it stays if there are any.
            # Coarse values leave the shape far from normal, where one move alone can stick.
            is_needed = self.intercepts is not None or self._is_coarse()
            self.centred = rate < (_ALWAYS_SUFFICIENT if slow else _SUFFICIENT) or is_needed
        elif slow and self.prior and not (self._tried or self.few_gaps):
            self.non_centred, self._tried = NonCentred(self), True

    def can_rest(self, mixings: Sequence[Mixing], turns: int) -> bool:
        if self.non_centred is None or self.intercepts:
            return super().can_rest(mixings, turns)
        # The non-centred update does not wait for the cells, but it paces the slopes on them.
        paced = [mixings[self.index], *(mixings[i][at] for i, at in self.on_column(straight=True))]
        return 2 * max(each.sweeps_needed for each in paced) <= turns

    def end_tuning(self) -> None:
        super().end_tuning()
        del self._rise, self._run, self._average
