"""A move of a continuous column's parameters that carries its missing cells along."""

import numpy as np

from bayes_psmi.imputation.families.base import GaussianLikelihood
from bayes_psmi.imputation.families.sinh_arcsinh import SinhArcsinh
from bayes_psmi.imputation.sampler.moves.base import Block, Move, Phase
from bayes_psmi.imputation.sampler.moves.hamiltonian import metropolis
from bayes_psmi.imputation.sampler.moves.kernel import HamiltonianMonteCarlo, Kernel
from bayes_psmi.imputation.sampler.state.density import Density
from bayes_psmi.imputation.sampler.state.downstream import Downstream
from bayes_psmi.numerics.arrays import Array, scatter

_PROBE = 0.2
"""In normal deviates. A wide difference smooths over the kinks of a column's own shape."""
_SIDES = np.array([[0.0], [-1.0], [1.0]])
_STEP, _STEEPEST = 1e-5, 4.0
"""The step in the parameters, and the cap on one cell's slope, which at a limit is infinite."""
_COARSE = 0.5
"""The share of observed values that are intervals, from which they say so much less about the shape
than the cells do that the move is tried."""
_USEFUL, _SUFFICIENT, _ALWAYS_SUFFICIENT = 0.2, 0.45, 0.8
"""Acceptance rates above which it helps a slow chain, can replace the centred update, and can do so
even in a slow chain."""


class NonCentred(Move):
    """Moves the parameters with the cells' normal deviates held fixed.

    Those deviates are standard normal whatever the parameters, so their density and the Jacobian
    cancel. That leaves the posterior from the observed rows, times the downstream likelihood. The
    kernel runs on the first, tilted by a linear approximation to the second. It is reversible, so
    the acceptance ratio is what that approximation misses (delayed acceptance; Christen and Fox
    2005). ``accepted`` lists the probabilities in the warm-up.

    The centred update is quick when the children say much about the cells, and this one when they
    say little. In between, the two are interwoven (Yu and Meng 2011).
    """

    pace = "parameters"

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        assert block.prior is not None
        assert isinstance(block.submodel.likelihood, GaussianLikelihood)
        self._state, self._index, self._submodel = block.state, block.index, block.submodel
        self._prior, self._rng = block.prior, block.rng
        self._likelihood = likelihood = block.submodel.likelihood
        self.kernel = Kernel(block)
        self.accepted: list[float] = []
        ties = likelihood.ties if isinstance(likelihood, SinhArcsinh) else ()
        seen = block.submodel.target[block.submodel.observed]
        self._is_coarse = bool(np.isin(seen, ties).mean() > _COARSE)
        self.is_on, self._is_sufficient = block.mostly_missing or self._is_coarse, False

    @staticmethod
    def competence(block: Block) -> bool:
        is_gaussian = isinstance(block.submodel.likelihood, GaussianLikelihood)
        return bool(block.prior and block.children) and is_gaussian and not block.few_gaps

    def replaces(self, other: Move, phase: Phase) -> bool:
        is_centred = isinstance(other, HamiltonianMonteCarlo)
        return is_centred and self._is_sufficient and not phase.arriving

    def tune(self, is_slow: bool) -> None:
        if not self.accepted:
            self.is_on |= is_slow
            return
        rate = float(np.mean(self.accepted))
        self.is_on = rate > _USEFUL
        # Coarse values leave the shape far from normal, where one move alone can stick.
        enough = _ALWAYS_SUFFICIENT if is_slow else _SUFFICIENT
        self._is_sufficient = rate >= enough and not self._is_coarse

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
        linear = self._state.product(submodel, theta)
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

    def step(self, phase: Phase) -> None:
        if not phase.jump:
            self._move(self.block.downstream(), phase)
            if self._is_sufficient:
                self.block.acceptance = self.kernel.acceptance

    def _move(self, downstream: Downstream, phase: Phase) -> None:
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
