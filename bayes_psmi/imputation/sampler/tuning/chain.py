"""One chain: sweeps over the submodels, a warm-up that tunes them, and the choice of thinning."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from bayes_psmi.imputation.families.base import FiniteLikelihood, GaussianLikelihood
from bayes_psmi.imputation.sampler.delegation import Delegation
from bayes_psmi.imputation.sampler.moves.blocks import Block, CellBlock, UnboundedBlock
from bayes_psmi.imputation.sampler.moves.bundle import Bundle, bundled
from bayes_psmi.imputation.sampler.moves.cells import redraw_rows
from bayes_psmi.imputation.sampler.moves.finite_block import FiniteBlock
from bayes_psmi.imputation.sampler.moves.mixing import Mixing
from bayes_psmi.imputation.sampler.moves.normal_block import NormalBlock
from bayes_psmi.imputation.sampler.moves.phase import Phase
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.imputation.sampler.tuning.history import History
from bayes_psmi.imputation.sampler.tuning.schedule import Schedule
from bayes_psmi.numerics.arrays import Array

_SAMPLING = Phase()
_CURVATURE_SAMPLES = (6, 11, 14, 22, 27)
"""Sweeps that add to the average curvature, besides those that renew it."""
JUMPS = 2
"""Opening sweeps that go straight to each block's mode, since HMC stalls far from it."""
_SETTLED = 4
"""Sweeps after which the chain is near enough to the posterior to judge its moves by."""
_SLOW = 0.8
"""The correlation between sweeps above which the costlier moves save more than they cost."""
_LEAST_TURNS = 2
"""Where a column is mostly missing, the effect can drift more slowly than a warm-up shows."""
_SHARE = 0.08
"""Of the sweeps that are planned, how many the warm-up may take to be sure of the plan."""
MOST_TUNE = 2000
"""Past this the run stops trying, and the convergence check reports what is wrong."""
_NOTHING_DELEGATED = Delegation()


def make_block(state: State, index: int, rng: np.random.Generator, delegation: Delegation) -> Block:
    submodel, kind = state.structure.submodels[index], Block
    if submodel.gaps.size and index not in delegation.cells:
        kind = UnboundedBlock
        if isinstance(submodel.likelihood, FiniteLikelihood):
            kind = FiniteBlock
        elif isinstance(submodel.likelihood, GaussianLikelihood):
            kind = NormalBlock
    return kind(state, index, rng, index not in delegation.parameters)


class Chain:
    def __init__(
        self,
        state: State,
        tune: int,
        rng: np.random.Generator,
        delegation: Delegation = _NOTHING_DELEGATED,
    ) -> None:
        self.state, self.rng, self.tuned = state, rng, 0
        self.blocks = [
            make_block(state, i, rng, delegation) for i in range(len(state.structure.submodels))
        ]
        self._owns_all_cells = not delegation.cells
        # Acceptance rates are counted from the fifth sweep, so the moves are chosen on 8 or more.
        self._adapt_at = max(12, round(0.3 * tune))
        self.joint_rows: Array | None = None
        self.bundle: Bundle | None = None
        self.turns: list[int] = []
        """Those of each block between kept draws, once the tuning has ended."""
        self.history = History(self.blocks, self._adapt_at)

    @property
    def acceptance(self) -> float:
        """The lowest probability of acceptance among the blocks in the last sweep."""
        return min(block.acceptance for block in self.blocks)

    def sweep(
        self,
        phase: Phase = _SAMPLING,
        blocks: Sequence[Block] | None = None,
        afresh: Collection[Block] = (),
    ) -> None:
        # Far-flung proposals overflow, and are rejected.
        with np.errstate(all="ignore"):
            if self.bundle:
                self.bundle.step(phase)
            for block in self.blocks if blocks is None else blocks:
                block.step(replace(phase, afresh=True) if block in afresh else phase)
            if self.joint_rows is not None:
                redraw_rows(self.state, self.joint_rows, self.rng)

    def tune(self) -> None:
        """One sweep of the warm-up. The curvature is renewed after 0, 1, 2, 4, 8, ... of them."""
        done = self.tuned
        renew = done & (done - 1) == 0
        if done == _SETTLED:
            self._choose_updating_parent()
        phase = Phase(adapt=True, jump=done < JUMPS, observe=done >= _SETTLED)
        self.sweep(replace(phase, precondition=renew, sample_curvature=done in _CURVATURE_SAMPLES))
        self.tuned += 1
        self.history.rows.append(self.history.now())
        if self.tuned == self._adapt_at:
            self._adapt([False] * len(self.blocks))

    def _choose_updating_parent(self) -> None:
        """Of the discrete columns that are mostly missing, one moves its children's parameters."""
        finite = [block for block in self.blocks if isinstance(block, FiniteBlock)]
        parent = max(finite, key=lambda block: block.submodel.gaps.size, default=None)
        if parent and parent.mostly_missing:
            parent.take_over_children(self.blocks)

    def _adapt(self, slow: Sequence[bool]) -> None:
        for block, is_slow in zip(self.blocks, slow, strict=True):
            block.adapt(is_slow, self.blocks)
        if not self._owns_all_cells:
            return
        # Rows are redrawn whole if a column's cells mostly stay put where others are missing too.
        structure = self.state.structure
        firsts = (structure.first_part(name) for name in structure.imputed)
        gaps = np.concatenate([sub.gaps[: None if sub.owners is None else 0] for sub in firsts])
        several = np.bincount(gaps, minlength=structure.rows) > 1
        for block in self.blocks:
            shared = several[block.submodel.gaps]
            if not isinstance(block, CellBlock) or block.submodel.owners is not None:
                continue
            if shared.any() and block.acceptance_rates[shared].mean() < 0.5:
                self.joint_rows = np.flatnonzero(several)

    def _worthwhile(self, mixing: Mixing, draws: int) -> float:
        """The sweeps that it is worth spending to be sure of the thinning of so many draws.

        Where there are clusters, a short history does not show how slowly their SDs wander.
        """
        if any(block.intercepts for block in self.blocks):
            return _SHARE * draws * max(mixing.sweeps_needed, 3)
        return 0 if mixing.is_quick else _SHARE * draws * max(mixing.sweeps_needed, 2)

    def extend_tuning(self, schedule: Schedule, tick: Callable[[], object] = lambda: None) -> None:
        """Go on until the warm-up spans enough autocorrelation times of the slowest parameter."""
        while schedule.extend and self.tuned < MOST_TUNE:
            recent, mixing = self.history.recent(), self.history.mixing()
            is_sure = self.tuned >= self._worthwhile(mixing, schedule.draws)
            if is_sure and len(recent) >= schedule.extend * mixing.autocorrelation_time():
                break
            correlations = [each.correlations for each in self.history.by_block(mixing)]
            self._adapt([block.slowest(correlations) > _SLOW for block in self.blocks])
            for _ in range(min(self.tuned // 2 + 1, MOST_TUNE - self.tuned)):
                self.tune()
                tick()

    def needed_turns(self) -> list[int]:
        """The turns of each block between kept draws. The most that any has is the thinning.

        A submodel with few gaps neither holds the others back nor is held by them, so it keeps its
        own pace. All the others keep that of the slowest among them.
        """
        mixing = self.history.mixing()
        needed = [each.sweeps_needed for each in self.history.by_block(mixing)]
        apart = np.array([block.is_weakly_coupled for block in self.blocks])
        means = self.history.of_means(mixing).sweeps_needed
        drifts = any(isinstance(b, CellBlock) and b.mostly_missing for b in self.blocks)
        together = max(means, _LEAST_TURNS * drifts, *np.array(needed)[~apart])
        return list(map(int, np.where(apart, needed, together)))

    def end_tuning(self, thin: int | None = None) -> None:
        """Settle the ``turns``. A thinning that was asked for is of whole sweeps."""
        self.turns = [thin] * len(self.blocks) if thin else self.needed_turns()
        mixings = self.history.by_block(self.history.mixing())
        for block, turns in zip(self.blocks, self.turns, strict=True):
            if isinstance(block, CellBlock):
                block.rests = not thin and block.can_rest(mixings, turns)
            block.end_tuning()
        if members := bundled(self.blocks):
            self.bundle = Bundle(members)
        self.history.rows.clear()

    def advance(self, turns: Sequence[int], phase: Phase = _SAMPLING) -> None:
        """From one kept draw to the next, with each block's ``turns`` spread among the sweeps.

        An even number of over-relaxed updates would bring the cells back to where they were, so
        then the first is not over-relaxed.
        """
        thin, pairs = max(turns), list(zip(self.blocks, turns, strict=True))
        self.sweep(phase, afresh=[block for block, count in pairs if count % 2 == 0])
        for sweep in range(1, thin):
            self.sweep(phase, [block for block, count in pairs if sweep * count % thin < count])
