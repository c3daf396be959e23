"""The moves of a submodel's parameters for one density, and the choice among them."""

import math

import numpy as np

from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.sampler.moves.hamiltonian import Hamiltonian
from bayes_psmi.imputation.sampler.moves.phase import Phase
from bayes_psmi.imputation.sampler.moves.shrinkage import OneBlock, centred_update
from bayes_psmi.imputation.sampler.state.density import Density, Point
from bayes_psmi.imputation.sampler.state.log_prior import LogPrior
from bayes_psmi.numerics.arrays import Array

_PERSISTENCE = 0.6
"""The share of the momentum that one step hands on. With more, the chain would circle the mode at
one distance."""
_SLOPE_TURN = 0.85 * math.pi
"""How far a longer trajectory turns the ``slopes``."""
_SLOPE_AUTOREGRESSION, _HELD_AUTOREGRESSION = 0.7, 0.97
"""How much of the slopes' deviates the SDs' own move keeps, so as not to undo that turn."""
_MOST_APPROACHES = 10
"""Newton steps in the warm-up, after the opening jumps."""


def refreshed(momentum: Array, rng: np.random.Generator) -> Array:
    """Partly, so that it stays standard normal."""
    return _PERSISTENCE * momentum + rng.normal(0, math.sqrt(1 - _PERSISTENCE**2), momentum.size)


class Kernel:
    """Where one Hamiltonian step is enough, the learned SDs move within that step.

    That step keeps part of its momentum for the next (Horowitz 1991). Elsewhere the SDs have moves
    of their own, and a longer trajectory follows or goes before, in a random order.

    The ``slopes`` on imputed columns are held back most by the cells, and matter most to the
    effect. So they are turned furthest, which for so few costs little.

    A transition is reversible but for the sign of the momentum. So it can serve as a proposal, if
    the caller that rejects it calls ``flip_momentum``.
    """

    def __init__(
        self, submodel: Submodel, prior: LogPrior, slopes: Array, rng: np.random.Generator
    ) -> None:
        self._submodel, self._prior, self.slopes, self._rng = submodel, prior, slopes, rng
        self.hamiltonian = Hamiltonian(submodel, prior)
        self.held = np.zeros(slopes.size, dtype=bool)
        """Slopes that a staged transition all but leaves alone, so as not to undo a better move."""
        self._one_blocks: dict[bool, OneBlock] = {}
        self.momentum = self._reversed = rng.standard_normal(slopes.size)
        self._approaches = _MOST_APPROACHES
        self.acceptance = 1.0
        """The probability of it, in the last transition of all the coefficients."""

    def one_block(self, whole: bool) -> OneBlock:
        """Built when it is first needed, from nothing but what the warm-up fixed."""
        if whole not in self._one_blocks:
            curvature, mode = self.hamiltonian.curvature, self.hamiltonian.mode
            self._one_blocks[whole] = OneBlock(self._prior, curvature, mode, whole)
        return self._one_blocks[whole]

    def prepare(self, density: Density, theta: Array, phase: Phase) -> bool:
        """Renew the curvature if that is due. Returns whether the chain should go to the mode."""
        hamiltonian, can_improve = self.hamiltonian, not self.hamiltonian.is_well_conditioned
        stuck = phase.adapt and hamiltonian.stuck
        is_due = phase.precondition and can_improve
        if (is_due and not phase.observe) or stuck or not hamiltonian.ready:
            hamiltonian.precondition(density, theta)
            self._one_blocks.clear()
        elif is_due or (phase.sample_curvature and can_improve):
            hamiltonian.sample_curvature(density, theta)
            if is_due:
                hamiltonian.refine()
                self._one_blocks.clear()
        return phase.jump or stuck

    def __call__(self, density: Density, theta: Array, linear: Array, phase: Phase) -> Point:
        hamiltonian = self.hamiltonian
        if self.prepare(density, theta, phase):
            centre = hamiltonian.mode if phase.adapt else hamiltonian.find_mode(density, theta)
            return hamiltonian.near_mode(density, centre, self._rng)
        # In a large cohort the cells go on moving the mode by many SDs after the opening jumps.
        # Transitions would be rejected there, and teach the tuning to take needless steps.
        if phase.arriving or (phase.adapt and self._approaches):
            self._approaches = max(self._approaches - 1, 0)
            if (point := hamiltonian.approach(density, density(theta, linear))) is not None:
                return point
            self._approaches = 0
        return self.transition(density, theta, linear, phase)

    def transition(self, density: Density, theta: Array, linear: Array, phase: Phase) -> Point:
        if phase.arriving:  # The pilot's momentum would be the same in every chain.
            self.momentum = self._rng.standard_normal(self.slopes.size)
        steps, angle = self.hamiltonian.trajectory(self._rng, staged=phase.arriving or phase.staged)
        if steps == 1:
            point = self._in_one_step(density, density(theta, linear))
        else:
            point = self._in_stages(density, theta, linear, steps, angle)
            self._reversed = self.momentum
        if phase.adapt:
            self.hamiltonian.adapt(self.acceptance)
        return point

    def flip_momentum(self) -> None:
        """The caller has rejected the last transition."""
        self.momentum = self._reversed

    @property
    def autoregression(self) -> Array | None:
        """How much of each coefficient's deviate a single step keeps, if it keeps any."""
        autoregression = math.cos(self.hamiltonian.single_angle)
        return autoregression * ~self.slopes if autoregression > 1e-9 else None

    def _in_one_step(self, density: Density, start: Point) -> Point:
        rng, momentum = self._rng, refreshed(self.momentum, self._rng)
        move = self.one_block(whole=True)
        proposal = move.propose(density, start, momentum, self.autoregression, rng)
        self.acceptance = proposal.probability(start)
        self.momentum = self._reversed = -momentum
        if rng.random() >= self.acceptance:
            return start
        self.momentum = -proposal.noise_back
        return proposal.point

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
        angles = np.where(self.slopes, _SLOPE_TURN / steps, angle) * ~self.held
        point, self.acceptance = self.hamiltonian.transition(density, point, rng, steps, angles)
        if groups and not sds_first:
            point = self._move_shrunken(density, point)
            theta = point.theta
            for which in reversed(groups):
                theta = centred_update(theta, self._prior, which, rng)
            point = point._replace(theta=theta)
        return point

    def _move_shrunken(self, density: Density, point: Point) -> Point:
        if not self.hamiltonian.curvature.membership.any():
            return point
        move = self.one_block(whole=False)
        slopes = self.slopes[move.moved]
        noise = self._rng.standard_normal(slopes.size)
        kept = np.where(self.held[move.moved], _HELD_AUTOREGRESSION, _SLOPE_AUTOREGRESSION * slopes)
        proposal = move.propose(density, point, noise, kept if slopes.any() else None, self._rng)
        return proposal.point if self._rng.random() < proposal.probability(point) else point
