"""One run that tunes the sampler for all the chains.

Tuning takes many more sweeps than reaching the posterior does, and each is costlier. So the chains
take over the pilot's moves, but none of its draws: each starts from a dispersed point of its own.
"""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np

from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.sampler.moves.base import Phase
from bayes_psmi.imputation.sampler.state.start import dispersed_state
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.imputation.sampler.tuning.chain import JUMPS, Chain
from bayes_psmi.imputation.sampler.tuning.schedule import Schedule

_JUMPING, _ARRIVING = Phase(jump=True, arriving=True), Phase(arriving=True)
_NEAR = 4.0
"""A chain has arrived when every parameter is within so many of the pilot's SDs of its mean."""
_SOON = 12
"""Sweeps within which nearly all chains arrive, unless the columns are very closely related."""
_DISCARDED = 8
"""Draws after that. Each is left with under half of the distance that the one before had."""


def _copied(chain: Chain, structure: Structure, state: Any, rng: Any) -> Chain:
    """With another state and generator wherever the chain and its moves refer to theirs."""
    memo = {id(each): each for each in structure.shared}
    return deepcopy(chain, memo | {id(chain.state): state, id(chain.rng): rng})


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
        chain = Chain(dispersed_state(structure, rng), schedule.tune, rng)
        for _ in range(schedule.tune):
            chain.tune()
            tick()
        chain.extend_tuning(schedule, tick)
        recent = chain.history.recent()
        self._mean, self._reach = recent.mean(axis=0), _NEAR * recent.std(axis=0)
        # A short run seldom sees how far these go, so their SDs speak for them.
        self._reach[chain.history.heavy_tailed] = np.inf
        # The warm-up follows the mixing, even if the draws' thinning was asked for.
        self._turns = chain.needed_turns()
        chain.end_tuning(schedule.thin)
        self.sweeps, self.thin = chain.tuned, schedule.spacing * int(max(chain.turns))
        # Its state is as large as the data, and is not kept.
        self._chain = _copied(chain, structure, object(), object())

    def _has_arrived(self, chain: Chain) -> bool:
        is_near = np.abs(chain.history.now() - self._mean) <= self._reach
        return chain.tuned > JUMPS and bool(is_near.all())

    def _borrowing(self, state: State, rng: np.random.Generator) -> Chain | None:
        """A chain that the pilot's own moves have brought to the posterior, if they soon do."""
        chain = _copied(self._chain, state.structure, state, rng)
        for sweep in range(_SOON):
            chain.sweep(_JUMPING if sweep < JUMPS else _ARRIVING)
            chain.tuned = sweep + 1
            if self._has_arrived(chain):
                return chain
        return None

    def warmed_up(self, start: Callable[[], State], rng: np.random.Generator) -> Chain:
        """A chain from a state that ``start`` gives, ready for its first draw.

        The pilot's moves may not suit the way to the posterior. Then the chain starts again, and
        tunes moves of its own until it arrives. If it never does, it keeps those, and it is for the
        convergence check to tell that the chains disagree.
        """
        chain = self._borrowing(start(), rng)
        if chain is None:
            own = Chain(start(), self._schedule.tune, rng)
            while not self._has_arrived(own):
                if own.tuned == self.sweeps:
                    own.extend_tuning(self._schedule)
                    own.end_tuning(self._schedule.thin)
                    own.tuned += _SOON
                    return own
                own.tune()
            chain = _copied(self._chain, own.state.structure, own.state, rng)
            chain.tuned = _SOON + own.tuned
        for draw in range(_DISCARDED):
            chain.advance(self._turns, _ARRIVING if 2 * draw < _DISCARDED else Phase())
        chain.tuned += _DISCARDED * int(max(self._turns))
        return chain
