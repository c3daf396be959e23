"""The moves of a submodel's parameters for one density, and the choice among them."""

import math

import numpy as np

from bayes_psmi.imputation.sampler.moves.base import Block, ParameterMove, Phase
from bayes_psmi.imputation.sampler.moves.hamiltonian import Hamiltonian
from bayes_psmi.imputation.sampler.moves.shrinkage import OneBlock, centred_update
from bayes_psmi.imputation.sampler.state.density import Density, Point
from bayes_psmi.numerics.arrays import Array

_PERSISTENCE = 0.6
"""The share of the momentum that one step hands on. With more, the chain would circle the mode at
one distance."""
_TURNS, _JITTER = (0.45, 0.55), 0.2
"""In half turns, of a longer trajectory without and with over-relaxation. None is periodic."""
_SLOPE_TURN = 0.85 * math.pi
"""How far a longer trajectory turns the ``slopes``."""
_SLOPE_AUTOREGRESSION = 0.7
"""How much of the slopes' deviates the SDs' own move keeps, so as not to undo that turn."""
_MOST_APPROACHES = 10
"""Newton steps in the warm-up, after the opening jumps."""


class Kernel:
    """Where one Hamiltonian step is enough, the learned SDs move within that step.

    That step keeps part of its momentum for the next (Horowitz 1991). Elsewhere the SDs have moves
    of their own, and a longer trajectory follows or goes before, in a random order.

    The ``slopes`` on imputed columns are held back most by the cells, and matter most to the
    effect. So they are turned furthest, which for so few costs little. Where nothing
    holds the parameters back, such over-relaxation would only slow their distances from the mode.

    A transition is reversible but for the sign of the momentum. So it can serve as a proposal, if
    the caller that rejects it calls ``flip_momentum``.
    """

    def __init__(self, block: Block) -> None:
        submodel, prior, rng = block.submodel, block.prior, block.rng
        assert prior is not None
        self._overrelaxes = not block.is_weakly_coupled
        slopes = block.state.structure.slopes(block.index) & self._overrelaxes
        self._submodel, self._prior, self.slopes, self._rng = submodel, prior, slopes, rng
        self.hamiltonian = Hamiltonian(submodel, prior)
        self._has_shrunken = bool(self.hamiltonian.curvature.membership.any())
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
        if (steps := self.hamiltonian.steps(self._rng, staged=phase.arriving)) == 1:
            point = self._in_one_step(density, density(theta, linear))
        else:
            point = self._in_stages(density, theta, linear, steps)
            self._reversed = self.momentum
        if phase.adapt:
            self.hamiltonian.adapt(self.acceptance)
        return point

    def flip_momentum(self) -> None:
        """The caller has rejected the last transition."""
        self.momentum = self._reversed

    @property
    def autoregression(self) -> Array:
        """How much of each coefficient's deviate a single step keeps."""
        return math.cos(self.hamiltonian.single_angle) * ~self.slopes

    def _in_one_step(self, density: Density, start: Point) -> Point:
        rng, kept = self._rng, _PERSISTENCE * self._overrelaxes
        momentum = kept * self.momentum + rng.normal(0, math.sqrt(1 - kept**2), self.momentum.size)
        move = self.one_block(whole=True)
        proposal = move.propose(density, start, momentum, self.autoregression, rng)
        self.acceptance = proposal.probability(start)
        self.momentum = self._reversed = -momentum
        if rng.random() >= self.acceptance:
            return start
        self.momentum = -proposal.noise_back
        return proposal.point

    def _in_stages(self, density: Density, theta: Array, linear: Array, steps: int) -> Point:
        rng, groups = self._rng, slice(0, len(self._submodel.shrunken))
        sds_first = groups.stop and rng.random() < 0.5
        if sds_first:
            theta = centred_update(theta, self._prior, groups, rng)
        point = density(theta, linear)
        if sds_first:
            point = self._move_shrunken(density, point)
        turn = math.pi * (_TURNS[self._overrelaxes] + _JITTER * rng.random())
        angles = np.where(self.slopes, _SLOPE_TURN / steps, turn / steps)
        point, self.acceptance = self.hamiltonian.transition(density, point, rng, steps, angles)
        if groups.stop and not sds_first:
            point = self._move_shrunken(density, point)
            point = Point(centred_update(point.theta, self._prior, groups, rng), *point[1:])
        return point

    def _move_shrunken(self, density: Density, point: Point) -> Point:
        if not self._has_shrunken:
            return point
        move, kept = self.one_block(whole=False), _SLOPE_AUTOREGRESSION * self.slopes
        noise = self._rng.standard_normal(move.moved.size)
        proposal = move.propose(density, point, noise, kept[move.moved], self._rng)
        return proposal.point if self._rng.random() < proposal.probability(point) else point


class HamiltonianMonteCarlo(ParameterMove):
    """A submodel's coefficients, scales and learned SDs, given the completed data."""

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self.kernel = Kernel(block)

    @staticmethod
    def competence(block: Block) -> bool:
        return block.prior is not None

    def update(self, density: Density, phase: Phase) -> None:
        state, index = self.block.state, self.block.index
        point = self.kernel(density, state.thetas[index], state.linear[index], phase)
        if point.theta is not state.thetas[index]:
            state.set_parameters(index, point.theta, point.linear)
        self.block.acceptance = self.kernel.acceptance
