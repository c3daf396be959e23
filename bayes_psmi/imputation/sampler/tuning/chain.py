"""One chain: sweeps over the submodels, a warm-up that tunes them, and the choice of thinning."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from bayes_psmi.imputation.sampler.delegation import Delegation
from bayes_psmi.imputation.sampler.moves import MOVES
from bayes_psmi.imputation.sampler.moves.base import Block, Move, Phase
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.imputation.sampler.tuning.autocorrelation import SLOWEST, USUAL, Mixing
from bayes_psmi.imputation.sampler.tuning.history import History
from bayes_psmi.imputation.sampler.tuning.schedule import Schedule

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
_QUICK = 2
"""Sweeps for each draw, up to which the parameters of a column with many gaps may skip some."""
_SHARE = 0.08
"""Of the sweeps that are planned, how many the warm-up may take to be sure of the plan."""
MOST_TUNE = 2000
"""Past this the run stops trying, and the convergence check reports what is wrong."""
_NOTHING_DELEGATED = Delegation()


class Chain:
    def __init__(
        self,
        state: State,
        tune: int,
        rng: np.random.Generator,
        delegation: Delegation = _NOTHING_DELEGATED,
    ) -> None:
        self.state, self.rng, self.tuned, self._draws = state, rng, 0, 0
        self.blocks: list[Block] = []
        for index in range(len(state.structure.submodels)):
            self.blocks.append(Block(state, index, rng, delegation, self.blocks))
        self.parts = [part for block in self.blocks for part in block.parts()]
        for block in self.parts:
            block.moves = [kind(block) for kind in MOVES if kind.competence(block)]
        self.moves = [move for block in self.parts for move in block.moves]
        # Acceptance rates are counted from the fifth sweep, so the moves are chosen on 8 or more.
        self._adapt_at = max(12, round(0.3 * tune))
        self.turns: list[float] = []
        """Those of each move between kept draws, once the tuning has ended."""
        self.history = History(self.blocks, self._adapt_at)

    @property
    def acceptance(self) -> float:
        """The lowest probability of acceptance among the blocks in the last sweep."""
        return min(block.acceptance for block in self.blocks)

    def sweep(
        self,
        phase: Phase = _SAMPLING,
        due: Collection[Move] | None = None,
        afresh: Collection[Block] = (),
    ) -> None:
        """Each move that is on and ``due``, unless another of those replaces it."""
        # Far-flung proposals overflow, and are rejected.
        with np.errstate(all="ignore"):
            for block in self.parts:
                own = replace(phase, afresh=True) if block in afresh else phase
                moves = [
                    move for move in block.moves if move.is_on and (due is None or move in due)
                ]
                for move in moves:
                    if not any(other.replaces(move, own) for other in moves):
                        move.step(own)

    def tune(self) -> None:
        """One sweep of the warm-up. The curvature is renewed after 0, 1, 2, 4, 8, ... of them."""
        done = self.tuned
        renew = done & (done - 1) == 0
        phase = Phase(adapt=True, jump=done < JUMPS, observe=done >= _SETTLED)
        self.sweep(replace(phase, precondition=renew, sample_curvature=done in _CURVATURE_SAMPLES))
        self.tuned += 1
        self.history.rows.append(self.history.now())
        if self.tuned == self._adapt_at:
            self._adapt([False] * len(self.blocks))

    def _adapt(self, slow: Sequence[bool]) -> None:
        for move in self.moves:
            move.tune(slow[move.block.index])

    def _worthwhile(self, mixing: Mixing, draws: int) -> float:
        """The sweeps that it is worth spending to be sure of the thinning of so many draws.

        Where there are clusters, a short history does not show how slowly their SDs wander.
        """
        has_clusters = any(block.submodel.intercepts for block in self.blocks)
        return _SHARE * draws * max(mixing.sweeps_needed(SLOWEST), 2 * has_clusters)

    def extend_tuning(self, schedule: Schedule, tick: Callable[[], object] = lambda: None) -> None:
        """Go on until the warm-up spans enough autocorrelation times of the slowest parameter."""
        while schedule.extend and self.tuned < MOST_TUNE:
            recent, mixing = self.history.recent(), self.history.mixing()
            is_sure = self.tuned >= self._worthwhile(mixing, schedule.draws)
            if is_sure and len(recent) >= schedule.extend * mixing.autocorrelation_time():
                break
            self._adapt([each.correlations.max() > _SLOW for each in self.history.by_block(mixing)])
            for _ in range(min(self.tuned // 2 + 1, MOST_TUNE - self.tuned)):
                self.tune()
                tick()

    def needed_turns(self) -> list[float]:
        """The turns of each move between kept draws. The most that any has is the thinning.

        A block's parameters keep their own pace, which may be a turn for every other draw if few
        gaps bear on them. Cells keep that of the slowest, unless they are too few to hold it back.
        """
        mixing = self.history.mixing()
        drifts = any(block.children and block.mostly_missing for block in self.parts)
        means = self.history.of_means(mixing).sweeps_needed(USUAL)
        thin = max(mixing.sweeps_needed(SLOWEST), means, _LEAST_TURNS * drifts)
        turns: list[float] = []
        by_block = self.history.by_block(mixing)
        for block, own in ((part, by_block[part.index]) for part in self.parts):
            # Where the chain is slow, a short history shows only a part of what holds it back.
            is_suspect = thin > _QUICK and not block.few_gaps
            needed = thin if is_suspect else min(own.sweeps_needed(USUAL), thin)
            can_rest = block.is_weakly_coupled and 2 * own.autocorrelation_time() <= USUAL
            paces = {
                "parameters": 0.5 if can_rest else needed,
                "cells": needed if block.few_gaps else thin,
                "sweeps": thin,
            }
            turns += [paces[move.pace] for move in block.moves]
        return turns

    def end_tuning(self, thin: int | None = None) -> None:
        """Settle the ``turns``. A thinning that was asked for is of whole sweeps."""
        self.turns = [thin] * len(self.moves) if thin else self.needed_turns()
        for move in self.moves:
            move.end_tuning()
        self.history.rows.clear()

    def advance(self, turns: Sequence[float], phase: Phase = _SAMPLING) -> None:
        """From one kept draw to the next, with each move's ``turns`` spread among the sweeps.

        An even number of over-relaxed updates would bring the cells back to where they were, so
        then the first is not over-relaxed.
        """
        thin, pairs = int(max(turns)), list(zip(self.moves, turns, strict=True))
        afresh = [move.block for move, count in pairs if move.pace == "cells" and count % 2 == 0]
        for sweep in range(self._draws * thin, (self._draws + 1) * thin):
            due = {move for move, count in pairs if sweep * count % thin < count}
            self.sweep(phase, due, afresh)
            afresh = []
        self._draws += 1
