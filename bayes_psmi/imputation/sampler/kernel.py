"""The moves of a submodel's parameters for one density, and the choice among them."""

import math

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.sampler.density import Density, Point
from bayes_psmi.imputation.sampler.hamiltonian import Hamiltonian
from bayes_psmi.imputation.sampler.log_prior import LogPrior
from bayes_psmi.imputation.sampler.phase import Phase
from bayes_psmi.imputation.sampler.shrinkage import OneBlock, centred_update


class Kernel:
    """Where one Hamiltonian step is enough, the learned SDs move within that step.

    Elsewhere they have moves of their own, and a longer trajectory follows or goes before. The
    order is random, which makes the whole transition reversible.
    """

    def __init__(self, submodel: Submodel, prior: LogPrior, rng: np.random.Generator) -> None:
        self._submodel, self._prior, self._rng = submodel, prior, rng
        self.hamiltonian = Hamiltonian(submodel, prior)
        self._one_blocks: dict[bool, OneBlock] = {}
        self.acceptance = 1.0
        """The probability of it, in the last transition of all the coefficients."""

    def one_block(self, whole: bool) -> OneBlock:
        """Built when it is first needed, from nothing but what the warm-up fixed."""
        if whole not in self._one_blocks:
            hamiltonian = self.hamiltonian
            self._one_blocks[whole] = OneBlock(
                self._submodel, self._prior, hamiltonian.curvature, hamiltonian.mode, whole
            )
        return self._one_blocks[whole]

    def prepare(self, density: Density, theta: Array, phase: Phase) -> bool:
        """Renew the curvature if that is due. Returns whether the chain should go to the mode."""
        hamiltonian = self.hamiltonian
        stuck = phase.adapt and hamiltonian.stuck
        is_due = phase.precondition and not hamiltonian.ample
        if is_due or stuck or not hamiltonian.ready:
            hamiltonian.precondition(density, theta)
            self._one_blocks.clear()
        return phase.jump or stuck

    def __call__(self, density: Density, theta: Array, linear: Array, phase: Phase) -> Point:
        if self.prepare(density, theta, phase):
            return self.hamiltonian.near_mode(density, self._rng)
        return self.transition(density, theta, linear, phase)

    def transition(self, density: Density, theta: Array, linear: Array, phase: Phase) -> Point:
        hamiltonian, rng = self.hamiltonian, self._rng
        steps, angle = hamiltonian.trajectory(rng)
        if steps == 1:
            point, self.acceptance = self.one_block(whole=True).transition(
                density, density(theta, linear), rng, math.cos(angle)
            )
        else:
            point = self._in_stages(density, theta, linear, steps, angle)
        if phase.adapt:
            hamiltonian.adapt(self.acceptance)
        return point

    def _in_stages(
        self, density: Density, theta: Array, linear: Array, steps: int, angle: float
    ) -> Point:
        rng, groups = self._rng, range(len(self._submodel.shrunken))
        sds_first = bool(groups) and rng.random() < 0.5
        for which in groups if sds_first else ():
            theta = centred_update(theta, self._prior, which, rng)
        point = density(theta, linear)
        if sds_first:
            point = self._move_shrunken(density, point)
        point, self.acceptance = self.hamiltonian.transition(density, point, rng, steps, angle)
        if groups and not sds_first:
            point = self._move_shrunken(density, point)
            theta = point.theta
            for which in reversed(groups):
                theta = centred_update(theta, self._prior, which, rng)
            point = point._replace(theta=theta)
        return point

    def _move_shrunken(self, density: Density, point: Point) -> Point:
        if self.hamiltonian.curvature.membership.any():
            return self.one_block(whole=False).transition(density, point, self._rng)[0]
        return point
