"""Hamiltonian Monte Carlo for one block of parameters, preconditioned by its curvature."""

import math

import numpy as np

from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.sampler.moves.curvature import Curvature, Precision, colour, whiten
from bayes_psmi.imputation.sampler.state.density import Density, Point
from bayes_psmi.imputation.sampler.state.log_prior import LogPrior
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.compiled import Matrix, Out, Vector, compiled

_ACCEPTANCE = 0.85
"""The target rate. A rejection repeats a whole block, so it is a little above that of NUTS."""
_MOST_STEPS = 32
"""A block that would need more has a poor preconditioner, and renewing that is cheaper."""
_MOST_NEWTON_STEPS, _MOST_HALVINGS = 60, 30
"""Safeguards only: a block's density is close to concave, so a few steps reach its mode."""
_MOST_REUSES = 12
"""Newton steps to a starting point, with a curvature from another chain."""
_MOST_IN_ONE = 1.2
"""Where the tuning asks for up to so many steps, one is taken, of less than a quarter turn."""
STAGED = 0.04
"""The least share of transitions that take more than one step."""
_CAREFUL = 0.1
"""The share of those that take three times as many."""
_FEWEST_STEPS = 0.75
"""Under one step is still one step, and shows that the curvature is better than it need be."""


@compiled
def _leap(
    theta: Vector, gradient: Vector, root: Matrix, angles: Vector, kicks: int, momentum: Out
) -> Array:
    """One or two ``kicks`` to the momentum, and the parameters after the drift that follows."""
    work, moved = gradient[: momentum.size].copy(), theta.copy()
    whiten(root, work)
    angle = kick = drift = 0.0
    for j in range(momentum.size):
        if angles[j] != angle:
            angle, kick, drift = angles[j], kicks * math.tan(angles[j] / 2), math.sin(angles[j])
        momentum[j] += kick * work[j]
        work[j] = drift * momentum[j]
    colour(root, work)
    for j in range(momentum.size):
        moved[j] += work[j]
    return moved


class Hamiltonian:
    """Hamiltonian Monte Carlo (Neal 2011), with steps that are exact for a normal density.

    A regression's coefficients are correlated but nearly normal, so one move can renew them all.

    In whitened coordinates, kicks of ``tan(a/2)`` around a drift of ``sin(a)`` rotate a normal's
    phase space by exactly ``a``, wherever its mean is. A quarter turn then forgets the start, and
    the energy error is only that of the adjustment from normality, so one or two steps often do.
    Like the leapfrog, the map is reversible and keeps volume; Metropolis's test makes it exact.
    """

    def __init__(self, submodel: Submodel, prior: LogPrior) -> None:
        size, groups = submodel.likelihood_size, len(submodel.shrunken)
        self._size, self._sds = submodel.size, slice(size, size + groups)
        self.curvature = Curvature(np.eye(size), prior.membership[:groups, :size])
        """Near the mode."""
        self._coefficients, self._given = size, Precision(*[self.curvature.matrix] * 2)
        self.mode = np.empty(0)
        self._steps, self._adaptations, self._failures = 1.1, 0, 0
        self._running_mean = 0.0, self.curvature.matrix, self.mode
        """A count, with the means of the curvature and the parameters. The mode counts half."""

    @property
    def ready(self) -> bool:
        return bool(self.mode.size)

    @property
    def stuck(self) -> bool:
        """Whether three proposals in a row were hopeless, which is rarely chance."""
        return self._failures >= 3

    @property
    def is_well_conditioned(self) -> bool:
        """Whether the curvature serves so well that a new one could not save a step."""
        return self._steps < 0.9

    def precondition(self, density: Density, theta: Array) -> None:
        """Climb to near the mode by Newton's method, and take the curvature there."""
        size = self._coefficients
        point = density(self.centre(theta) if self.ready else theta)
        if not np.isfinite(point.log_density):
            point = density(theta)
        renew = not self.ready
        for _ in range(_MOST_NEWTON_STEPS):
            if renew and np.isfinite(matrix := density.negative_hessian(point)).all():
                self.curvature = Curvature.positive(matrix, self.curvature.membership)
            self._set_factor(theta)
            whitened, start = self._whiten(point.gradient), point
            point = _climb(density, start, self._colour(whitened))
            gain = point.log_density - start.log_density
            # Within the posterior's own spread of the mode, the curvature is as good as there.
            is_near = not gain >= 1 + size / 4
            if is_near and renew:
                break
            # A curvature is costly, so it is kept for as long as it predicts the gain well.
            renew = is_near or not 0.35 < gain / whitened.dot(whitened) < 0.65
        self.mode, self._failures = point.theta, 0
        self._running_mean = 0.5, self.curvature.matrix, self.mode

    def sample_curvature(self, density: Density, theta: Array) -> None:
        """Note the curvature where the chain stands."""
        if np.isfinite(matrix := density.negative_hessian(density(theta))).all():
            count, mean, centre = self._running_mean
            share = 1 / (count + 1)
            mean, centre = mean + share * (matrix - mean), centre + share * (theta - centre)
            self._running_mean = count + 1, mean, centre

    def refine(self) -> None:
        """Take the average of the curvatures that were sampled.

        The curvature at the mode is for one set of imputed cells and learned SDs, and suits others
        less.
        """
        _, mean, self.mode = self._running_mean
        self.curvature = Curvature.positive(mean, self.curvature.membership)

    def _set_factor(self, theta: Array) -> None:
        self._given = self.curvature.given(theta[self._sds])

    def _whiten(self, gradient: Array) -> Array:
        return self._given.whiten(gradient[: self._coefficients])

    def _colour(self, whitened: Array) -> Array:
        """Hierarchical SDs and random intercepts do not move."""
        step = np.zeros(self._size)
        step[: whitened.size] = self._given.colour(whitened)
        return step

    def direction(self, contrast: Array, density: Density, theta: Array) -> Array:
        """How all the parameters change, on average, when a contrast of them rises by one SD.

        The curvature's answer is corrected by one Newton step for ``density``. That is taken at the
        mode, so the answer is the same all along the line.
        """
        self._set_factor(theta)
        along = self._whiten(contrast)
        along /= np.linalg.norm(along)
        centre = self.centre(theta)
        start, end = (density(at).gradient for at in (centre, centre + self._colour(along)))
        error = np.nan_to_num(self._whiten(end - start), posinf=0, neginf=0)
        return self._colour(along + error - along.dot(error) * along)

    def centre(self, theta: Array) -> Array:
        """The mode, with the learned SDs and the random intercepts of ``theta``."""
        size = self._coefficients
        return np.concatenate([self.mode[:size], theta[size:]])

    def find_mode(self, density: Density, theta: Array) -> Array:
        """Near the mode of ``density``, by Newton's method with the curvature that there is.

        It starts at ``theta``. From the usual mode, it could take unrelated cells for heavy tails.
        """
        self._set_factor(theta)
        point = density(theta)
        for _ in range(_MOST_REUSES):
            start, point = point, _climb(density, point, self._colour(self._whiten(point.gradient)))
            if not point.log_density - start.log_density >= 1 + self._coefficients / 4:
                break
        return point.theta

    def approach(self, density: Density, start: Point) -> Point | None:
        """A Newton step, or None if ``start`` is no further from the mode than a draw might be."""
        self._set_factor(start.theta)
        whitened = self._whiten(start.gradient)
        if not whitened.dot(whitened) > 2 * whitened.size + 20:
            return None
        return _climb(density, start, self._colour(whitened))

    def near_mode(self, density: Density, centre: Array, rng: np.random.Generator) -> Point:
        """A draw from the normal approximation. It is no valid transition: for tuning only."""
        point = density(centre + self._colour(rng.standard_normal(self._coefficients)))
        mode = density(centre)
        # A normal's draw lies size / 2 below its mode. Far more means a poor approximation.
        floor = mode.log_density - 2 * density.submodel.shared_size - 10
        return point if point.log_density > floor else mode

    @property
    def single_angle(self) -> float:
        """Of a transition in one step."""
        return 0.5 * math.pi / min(max(self._steps, 1), _MOST_IN_ONE)

    def steps(self, rng: np.random.Generator, *, staged: bool) -> int:
        """Of one transition.

        A single step can stick in the tails, so now and then the transition is ``staged`` anyway.
        A few take far shorter steps, for a tail that is much steeper than the curvature says, as
        that of a rare level's intercept is.
        """
        if not staged and max(self._steps - _MOST_IN_ONE, STAGED) < rng.random():
            return 1
        steps = max(int(self._steps + rng.random()), 2)
        return 3 * steps if rng.random() < _CAREFUL else steps

    def transition(
        self, density: Density, start: Point, rng: np.random.Generator, steps: int, angles: Array
    ) -> tuple[Point, float]:
        """The next point, and the probability of accepting it. Each coordinate has its angle."""
        root, point = self.curvature.given(start.theta[self._sds]).root, start
        momentum = rng.standard_normal(self._coefficients)
        energy = 0.5 * momentum.dot(momentum) - start.log_density
        for step in range(steps):
            point = density(
                _leap(point.theta, point.gradient, root, angles, 2 - (not step), momentum)
            )
        _leap(point.theta, point.gradient, root, angles, 1, momentum)
        probability = metropolis(float(energy - 0.5 * momentum.dot(momentum) + point.log_density))
        return (point if rng.random() < probability else start), probability

    def adapt(self, probability: float) -> None:
        """Take more steps while too many proposals fail, and fewer while nearly all succeed."""
        self._adaptations += 1
        self._failures = self._failures + 1 if probability < 0.1 else 0
        # Robbins and Monro's falling gain, offset so that the first sweeps do not overreact.
        gain = 1.5 / math.sqrt(self._adaptations + 3)
        steps = self._steps * math.exp(gain * (_ACCEPTANCE - probability))
        self._steps = min(max(steps, _FEWEST_STEPS), _MOST_STEPS)


def _climb(density: Density, start: Point, step: Array) -> Point:
    """Halve the step until the density does not fall."""
    for _ in range(_MOST_HALVINGS):
        if (trial := density(start.theta + step)).log_density >= start.log_density:
            return trial
        step = step / 2
    return start


def metropolis(log_ratio: float) -> float:
    """The probability of acceptance; zero if the proposal overflowed."""
    return math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
