"""A move of a continuous column's parameters that carries its missing cells along."""

import numpy as np

from bayes_psmi.imputation.families.base import GaussianLikelihood
from bayes_psmi.imputation.sampler.moves.blocks import CellBlock
from bayes_psmi.imputation.sampler.moves.hamiltonian import metropolis
from bayes_psmi.imputation.sampler.moves.kernel import Kernel
from bayes_psmi.imputation.sampler.moves.phase import Phase
from bayes_psmi.imputation.sampler.state.density import Density
from bayes_psmi.imputation.sampler.state.downstream import Downstream
from bayes_psmi.numerics.arrays import Array, scatter

_PROBE = 0.2
"""In normal deviates. A wide difference smooths over the kinks of a column's own shape."""
_SIDES = np.array([[0.0], [-1.0], [1.0]])
_STEP, _STEEPEST = 1e-5, 4.0
"""The step in the parameters, and the cap on one cell's slope, which at a limit is infinite."""


class NonCentred:
    """Moves the parameters with the cells' normal deviates held fixed.

    Those deviates are standard normal whatever the parameters, so their density and the Jacobian
    cancel. That leaves the posterior from the observed rows, times the downstream likelihood. The
    kernel runs on the first, tilted by a linear approximation to the second. It is reversible, so
    the acceptance ratio is what that approximation misses (delayed acceptance; Christen and Fox
    2005). ``accepted`` lists the probabilities in the warm-up.
    """

    def __init__(self, block: CellBlock) -> None:
        assert block.prior is not None
        assert block.kernel is not None
        assert isinstance(block.submodel.likelihood, GaussianLikelihood)
        self._state, self._index, self._submodel = block.state, block.index, block.submodel
        self._prior, self._rng = block.prior, block.rng
        self._likelihood = block.submodel.likelihood
        self.kernel = Kernel(block.submodel, block.prior, block.kernel.slopes, block.rng)
        self.accepted: list[float] = []

    def _in_gaps(self, theta: Array, linear: Array) -> tuple[Array, Array]:
        """The linear predictors and the scales."""
        submodel, arm = self._submodel, self._state.arm
        eta = submodel.linear_predictor(linear.take(submodel.gaps, axis=1), arm[submodel.gaps])
        return eta, submodel.scales(theta)

    def _tilt(self, density: Density, downstream: Downstream, deviates: Array) -> Array:
        """The slope of the downstream log-likelihood in the parameters.

        It is taken at a point that the warm-up fixed, so it is the same at both ends of the move.
        """
        submodel, likelihood = self._submodel, self._likelihood
        theta = self.kernel.hamiltonian.centre(self._state.thetas[self._index])
        size = submodel.likelihood_size
        linear = self._state.product(submodel, theta, rough=True)
        eta, scales = self._in_gaps(theta, linear)
        around = likelihood.from_deviate(deviates + _PROBE * _SIDES, eta, scales)
        cells, (below, above) = around[0], downstream(around[1:])
        slopes = np.fmin(np.fmax((above - below) / (2 * _PROBE), -_STEEPEST), _STEEPEST)

        def by_row(eta: Array, scales: Array) -> Array:
            """From parameters that are one small step away."""
            return slopes * (deviates - likelihood.to_deviate(cells, eta, scales)) / _STEP

        by_eta, steps = np.zeros((len(eta), linear.shape[1])), _STEP * np.eye(len(eta))
        scatter(by_eta, submodel.gaps, np.array([by_row(eta + h[:, None], scales) for h in steps]))
        by_scale = np.empty(size - submodel.coefficients)
        for k in range(by_scale.size):
            moved = theta.copy()
            moved[submodel.coefficients + k] += _STEP
            by_scale[k] = by_row(eta, submodel.scales(moved)).sum()
        tilt = density.chain_rule(by_eta, by_scale)
        return tilt if np.isfinite(tilt).all() else np.zeros(size)

    def step(self, downstream: Downstream, phase: Phase) -> None:
        state, index, submodel = self._state, self._index, self._submodel
        theta, linear, likelihood = state.thetas[index], state.linear[index], self._likelihood
        cells = state.targets[index][submodel.gaps]
        deviates = likelihood.to_deviate(cells, *self._in_gaps(theta, linear))
        density = Density(state, index, self._prior, submodel.observed)
        self.kernel.prepare(density, theta, phase)
        density.tilt = tilt = self._tilt(density, downstream, deviates)
        point = self.kernel.transition(density, theta, linear, phase)
        if point.theta is theta:
            return
        moved = likelihood.from_deviate(deviates, *self._in_gaps(point.theta, point.linear))
        candidates = downstream.against(moved)
        before, after = downstream.total(candidates).sum(axis=1)
        probability = metropolis(after - before - tilt.dot((point.theta - theta)[: tilt.size]))
        if phase.observe:
            self.accepted.append(probability)
        if self._rng.random() < probability:
            state.set_parameters(index, point.theta, point.linear)
            downstream.choose(candidates, np.ones(cells.size, dtype=int))
        else:
            self.kernel.flip_momentum()
