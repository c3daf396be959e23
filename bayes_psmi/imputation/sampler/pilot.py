"""One run that tunes the sampler for all the chains.

Tuning takes many more sweeps than reaching the posterior does, and each is costlier. So the chains
take over the pilot's moves, but none of its draws: each starts from a dispersed point of its own.
"""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.sampler.chain import JUMPS, Chain
from bayes_psmi.imputation.sampler.phase import Phase
from bayes_psmi.imputation.sampler.schedule import Schedule
from bayes_psmi.imputation.sampler.state import State, dispersed_state

_JUMPING, _ARRIVING = Phase(jump=True, arriving=True), Phase(arriving=True)
_NEAR = 4.0
"""A chain has arrived when every parameter is within so many of the pilot's SDs of its mean."""
_DISCARDED = 8
"""Draws after that. Each is left with under half of the distance that the one before had."""


def _copied(chain: Chain, structure: Structure, state: Any, rng: Any) -> Chain:
    """With another state and generator wherever the chain and its moves refer to theirs."""
    submodels = structure.submodels
    shared = [*submodels, *(each.likelihood for each in submodels), *structure.design.terms]
    memo = {id(each): each for each in shared}
    return deepcopy(chain, memo | {id(chain.state): state, id(chain.rng): rng})


def _heavy_tailed(chain: Chain) -> Array:
    """The places in ``watched`` of the shrunken coefficients, other than slopes on imputed columns.

    A short run seldom sees how far those go, so their SDs speak for them.
    """
    marks = []
    for block in chain.blocks:
        marked = np.zeros(block.submodel.shared_size, dtype=bool)
        for group, _ in block.submodel.shrunken:
            marked[group.learned] = True
        marked[: block.submodel.likelihood_size] &= ~chain.state.structure.slopes(block.index)
        marks.append(marked)
    return np.flatnonzero(np.concatenate(marks))


class Pilot:
    """It has run for so many ``sweeps``, and found that kept draws need to be ``thin`` apart."""

    def __init__(
        self,
        structure: Structure,
        schedule: Schedule,
        rng: np.random.Generator,
        tick: Callable[[], object],
    ) -> None:
        self._schedule = schedule
        chain = self._tuned(dispersed_state(structure, rng), rng, tick)
        recent = chain.recent()
        self._mean, self._reach = recent.mean(axis=0), _NEAR * recent.std(axis=0)
        self._reach[_heavy_tailed(chain)] = np.inf
        # The warm-up follows the mixing, even if the draws' thinning was asked for.
        self._turns = chain.needed_turns()
        chain.end_tuning(schedule.thin)
        self.sweeps, self.thin = chain.tuned, schedule.spacing * max(chain.turns)
        # Its state is as large as the data, and is not kept.
        self._chain = _copied(chain, structure, object(), object())

    def _tuned(self, state: State, rng: np.random.Generator, tick: Callable[[], object]) -> Chain:
        chain = Chain(state, self._schedule.tune, rng)
        for _ in range(self._schedule.tune):
            chain.tune()
            tick()
        chain.extend_tuning(self._schedule, tick)
        return chain

    def warmed_up(self, state: State, rng: np.random.Generator) -> Chain:
        """A chain from ``state``, ready for its first draw.

        One that does not come to where the pilot was may need other moves, and tunes its own.
        """
        chain = _copied(self._chain, state.structure, state, rng)
        for sweep in range(self.sweeps):
            chain.sweep(_JUMPING if sweep < JUMPS else _ARRIVING)
            if sweep >= JUMPS and (np.abs(chain.watched() - self._mean) <= self._reach).all():
                for draw in range(_DISCARDED):
                    chain.advance(self._turns, _ARRIVING if 2 * draw < _DISCARDED else Phase())
                chain.tuned = sweep + 1 + _DISCARDED * max(self._turns)
                return chain
        chain = self._tuned(state, rng, lambda: None)
        chain.end_tuning(self._schedule.thin)
        chain.tuned += self.sweeps
        return chain
