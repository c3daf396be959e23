"""A move of the clusters' SD, where a level is absent from many clusters or fills them.

The data say only that such a cluster's log-odds lie beyond some wall. So the SD can grow, if the
intercept and those clusters all move away from their walls while the other clusters stay put.
"""

import math

import numpy as np

from bayes_psmi.imputation.families.base import FiniteLikelihood
from bayes_psmi.imputation.sampler.moves.base import Block, ParameterMove, Phase
from bayes_psmi.imputation.sampler.moves.hamiltonian import metropolis
from bayes_psmi.imputation.sampler.moves.intercepts import RandomWalk
from bayes_psmi.imputation.sampler.state.density import Density
from bayes_psmi.numerics.arrays import Array

_MANY, _LARGE = 0.2, 4
"""The share of separated clusters from which the move is made, and their least size."""
_STEPS = 3


class SeparatedClusters(ParameterMove):
    """A random walk in the log of that stretch, which is a linear map of the parameters."""

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        submodel, likelihood = block.submodel, block.submodel.likelihood
        assert submodel.intercepts is not None
        assert isinstance(likelihood, FiniteLikelihood)
        grouping, self._positions = submodel.intercepts.grouping, submodel.intercepts.positions
        counts = np.zeros((likelihood.levels, grouping.count))
        np.add.at(
            counts,
            (submodel.target[submodel.observed].astype(int), grouping.codes[submodel.observed]),
            1,
        )
        sizes = counts.sum(axis=0)
        if likelihood.means == 1:
            low, high = counts[:1] == sizes, counts[-1:] == sizes
        else:
            low, high = counts[1:] == 0, (counts[1:] > 0) & (counts[0] == 0)
        sides = (1.0 * high - low) * (sizes >= _LARGE)
        self._separated, self._walls = sides != 0, sides * np.log1p(sizes)
        self._centres = self._walls.sum(axis=1) / np.maximum(self._separated.sum(axis=1), 1)
        self._intercepts = np.searchsorted(submodel.filled, submodel.width * np.arange(len(sides)))
        self._logits = getattr(likelihood, "logits", np.eye(len(sides)))
        self._inverse = np.linalg.inv(self._logits)
        self._walk, self.is_on = RandomWalk(0.3), bool(self._separated.mean() > _MANY)

    @staticmethod
    def competence(block: Block) -> bool:
        is_finite = isinstance(block.submodel.likelihood, FiniteLikelihood)
        return bool(block.prior and block.submodel.intercepts) and is_finite

    def stretched(self, theta: Array, step: float) -> tuple[Array, float]:
        """The parameters after a step that its opposite undoes, and the log Jacobian."""
        moved, growth = theta.copy(), math.expm1(step)
        intercepts, own = (self._logits @ theta[at] for at in (self._intercepts, self._positions))
        shifts = growth * (intercepts - self._centres)
        beyond = self._separated * (own + intercepts[:, None] - self._walls)
        moved[self._intercepts] += self._inverse @ shifts
        moved[self._positions] += self._inverse @ (growth * beyond - shifts[:, None])
        moved[self.block.submodel.shared_size - 1] += step
        return moved, step * (self._separated.sum() + shifts.size)

    def update(self, density: Density, phase: Phase) -> None:
        state, index, rng = self.block.state, self.block.index, self.block.rng
        hyperprior, sd, moves = density.prior.hyperpriors[-1], density.prior.sds.stop - 1, 0
        here = density(state.thetas[index], state.linear[index])
        for step in () if phase.jump else self._walk.steps(_STEPS, rng):
            theta, ratio = self.stretched(here.theta, step)
            there = density(theta)
            ratio += hyperprior.value_of_log(theta[sd]) - hyperprior.value_of_log(here.theta[sd])
            if rng.random() < metropolis(there.log_density - here.log_density + ratio):
                here, moves = there, moves + 1
        if phase.observe:
            self._walk.adapt(moves / _STEPS)
        if moves:
            state.set_parameters(index, here.theta, here.linear)
