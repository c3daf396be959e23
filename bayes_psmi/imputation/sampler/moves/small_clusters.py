"""A move of the clusters' SD, where most clusters have one row or two.

The data then hardly tell variation between clusters from that within them. The SD can rise if the
residual scale falls to match, or in a logistic regression if all the coefficients grow. One at a
time, each holds the others in place, and the intercepts hold them all.
"""

from typing import NamedTuple

import numpy as np

from bayes_psmi.imputation.families.base import FiniteLikelihood
from bayes_psmi.imputation.sampler.moves.base import Block, ParameterMove, Phase
from bayes_psmi.imputation.sampler.moves.hamiltonian import metropolis
from bayes_psmi.imputation.sampler.moves.intercepts import RandomWalk
from bayes_psmi.imputation.sampler.state.density import Density
from bayes_psmi.numerics.arrays import Array, group_totals

_SMALL = 2.5
"""Observed rows in a cluster, on average, under which the move is made from the start."""
_ATTENUATION = 0.346
"""Random intercepts flatten a logistic curve by ``sqrt(1 + this sd^2)`` (Zeger et al. 1988)."""
_STEPS, _PROBE = 2, 1e-3


class Position(NamedTuple):
    """The density is that of the shared parameters and the intercepts' ``deviates``."""

    theta: Array
    deviates: Array
    log_density: float


class SmallClusters(ParameterMove):
    """A random walk along that ridge, with the intercepts as good as integrated out.

    Each intercept keeps its deviate in a normal approximation to its conditional. That normal
    depends on the shared parameters alone, so the change of variables is exact however rough it is.
    """

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        submodel = block.submodel
        assert submodel.intercepts is not None
        self._grouping, self._positions = (
            submodel.intercepts.grouping,
            submodel.intercepts.positions[0],
        )
        self._walk, self._sd = RandomWalk(1.0), submodel.shared_size - 1
        self.is_on = submodel.observed.size < _SMALL * self._grouping.count

    @staticmethod
    def competence(block: Block) -> bool:
        own = block.submodel.likelihood
        has_ridge = own.means == 1 and (isinstance(own, FiniteLikelihood) or own.scales == 1)
        return bool(block.prior and block.submodel.intercepts) and has_ridge

    def along(self, theta: Array, step: float) -> tuple[Array, float]:
        """The shared parameters after a step that its opposite undoes, and the log Jacobian."""
        submodel, moved, sd = self.block.submodel, theta.copy(), self._sd
        first = submodel.coefficients
        moved[sd] += step
        if not isinstance(submodel.likelihood, FiniteLikelihood):
            before, after = (np.logaddexp(2 * x[sd], 2 * x[first]) / 2 for x in (theta, moved))
            moved[[first, sd]] += before - after
            return moved, 0.0
        before, after = (np.log1p(_ATTENUATION * np.exp(2 * x[sd])) / 2 for x in (theta, moved))
        moved[:first] *= np.exp(after - before)
        moved[first:sd] += after - before  # The logs of any cutpoints' gaps, and of the learned SDs
        return moved, first * (after - before)

    def position(self, density: Density, theta: Array, deviates: Array | None = None) -> Position:
        """With the intercepts that have these ``deviates``, or else with those of ``theta``."""
        state, submodel, codes = self.block.state, self.block.submodel, self._grouping.codes
        intercepts, theta = theta[self._positions], theta.copy()
        theta[self._positions] = 0
        fixed = submodel.linear_predictor(state.product(submodel, theta), state.arm)
        scales, precision = submodel.scales(theta), np.exp(-2 * theta[self._sd])

        def eta(at: Array) -> Array:
            moved = fixed.copy()
            moved[0] += at[codes]
            return moved

        def slope(at: Array) -> Array:
            return group_totals(density.slopes(eta(at), scales)[0], codes, at.size)

        mean = np.zeros(intercepts.size)
        for _ in range(2 if isinstance(submodel.likelihood, FiniteLikelihood) else 1):
            here = slope(mean)
            curvature = np.abs(here - slope(mean + _PROBE)) / _PROBE + precision
            mean = mean + (here - precision * mean) / curvature
        root = np.sqrt(curvature)
        deviates = (intercepts - mean) * root if deviates is None else deviates
        theta[self._positions] = intercepts = mean + deviates / root
        total = density.by_row(eta(intercepts), scales).sum() - np.log(root).sum()
        pairs = zip(density.prior.hyperpriors, theta[density.prior.sds].tolist(), strict=True)
        total += density.prior(theta)[0] + sum(prior.value_of_log(x) for prior, x in pairs)
        return Position(theta, deviates, float(total))

    def update(self, density: Density, phase: Phase) -> None:
        if phase.jump:
            return
        block, moves = self.block, 0
        here = self.position(density, block.state.thetas[block.index])
        for step in self._walk.steps(_STEPS, block.rng):
            theta, jacobian = self.along(here.theta, step)
            there = self.position(density, theta, here.deviates)
            if block.rng.random() < metropolis(there.log_density - here.log_density + jacobian):
                here, moves = there, moves + 1
        if phase.adapt:
            self._walk.adapt(moves / _STEPS)
        if moves:
            block.state.set_parameters(block.index, here.theta)
