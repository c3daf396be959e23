"""Updates of the SDs of hierarchical priors.

Given its coefficients, an SD moves freely only if the data pin those coefficients down. If they do
not, a small SD and small coefficients hold each other in place, which is known as the funnel. So
the SDs also move together with their coefficients.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_psmi.imputation.sampler.moves.curvature import Curvature, colour, whiten
from bayes_psmi.imputation.sampler.moves.hamiltonian import metropolis
from bayes_psmi.imputation.sampler.moves.sd_proposal import SdProposal
from bayes_psmi.imputation.sampler.state.density import Point
from bayes_psmi.imputation.sampler.state.log_prior import LogPrior, log_hyperprior
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.compiled import Matrix, Out, Vector, Whole, compiled
from bayes_psmi.numerics.elementary import dot

_WALK, _WIDTH = 3, 5.0
"""The steps of a random walk in the log of an SD, and their range if it has no coefficients."""


@compiled
def _centred(
    location: Vector,
    membership: Matrix,
    hyperpriors: Matrix,
    first: int,
    noise: Vector,
    uniforms: Matrix,
    theta: Out,
) -> None:
    for k in range(len(membership)):
        count, squares, chi_square, old = 0.0, 0.0, 0.0, theta[first + k]
        for j in range(noise.size):
            count += membership[k, j]
            squares += membership[k, j] * (theta[j] - location[j]) * (theta[j] - location[j])
            chi_square += membership[k, j] * noise[j] * noise[j]
        here = log_hyperprior(hyperpriors, k, old)
        for step in range(2 * _WALK + 1):
            if step != _WALK or not count:
                new = old + (uniforms[k, -1 - step] - 0.5) * _WIDTH / math.sqrt(count + 1)
                change = (
                    count * (old - new) + squares * (math.exp(-2 * old) - math.exp(-2 * new)) / 2
                )
            else:
                new, change = 0.5 * math.log(squares / chi_square), 0.0
            there = log_hyperprior(hyperpriors, k, new)
            if math.log(uniforms[k, step]) < there - here + change:
                old, here = new, there
        theta[first + k] = old


def centred_update(theta: Array, prior: LogPrior, which: slice, rng: np.random.Generator) -> Array:
    """Metropolis-Hastings for some of the SDs, each given its coefficients. The data do not enter.

    One proposal is the SD's exact conditional under a prior that is flat in its log. That fails
    where the coefficients are far larger than the real prior expects. So a short random walk goes
    before it and after it, which keeps the whole reversible.
    """
    members, table, theta = prior.membership[which], prior.hyperprior_table[which], theta.copy()
    size = theta.size if which.stop == len(prior.membership) else prior.sds.stop
    noise, uniforms = rng.standard_normal(size), rng.random((len(members), 4 * _WALK + 2))
    _centred(prior.location, members, table, prior.sds.start + which.start, noise, uniforms, theta)
    return theta


class Proposal(NamedTuple):
    """A point, and the noise that would lead back from it.

    The log of the acceptance ratio is the change in the points' density, plus ``correction``.
    """

    point: Point
    correction: float
    noise_back: Array

    def probability(self, start: Point) -> float:
        return metropolis(float(self.point.log_density - start.log_density + self.correction))


@compiled
def _quadratic(
    theta: Vector, gradient: Vector, location: Vector, moved: Whole, shear: Matrix, given: Matrix
) -> Array:
    """The moved coefficients, the density's slopes in them, and its ``pull`` where they are 0."""
    found = np.empty((3, moved.size))
    for j in range(moved.size):
        found[0, j] = theta[moved[j]] - location[moved[j]]
        found[1, j] = dot(shear[j], gradient) if shear.size else gradient[j]
    for j in range(moved.size):
        found[2, j] = found[1, j] + dot(given[j], found[0])
    return found


@compiled
def _forward(
    here: Matrix, old: Matrix, new: Matrix, noise: Vector, kept: Vector, shear: Matrix, theta: Out
) -> None:
    deviate, there = here[1].copy(), here[2].copy()
    whiten(old, deviate)
    whiten(new, there)
    for j in range(noise.size):
        there[j] += math.sqrt(1 - kept[j] * kept[j]) * noise[j] - kept[j] * deviate[j]
    colour(new, there)
    for j in range(noise.size):
        step, along = there[j] - here[0, j], shear[j] if shear.size else noise[:0]
        theta[j] += 0.0 if shear.size else step
        for i in range(along.size):
            theta[i] += step * along[i]


@compiled
def _backward(
    here: Matrix, there: Matrix, old: Matrix, new: Matrix, noise: Vector, kept: Vector
) -> tuple[Array, float]:
    """The noise that leads back, and the log ratio of the two proposals' densities."""
    back, deviate, total = np.empty(noise.size), there[1].copy(), 0.0
    for j in range(noise.size):
        back[j] = here[2, j] - here[1, j] - there[2, j]
    whiten(old, back)
    whiten(new, deviate)
    for j in range(noise.size):
        back[j] = (back[j] + kept[j] * deviate[j]) / math.sqrt(1 - kept[j] * kept[j])
        total += 0.5 * (noise[j] * noise[j] - back[j] * back[j]) + math.log(old[j, j] / new[j, j])
    return back, total


class OneBlock:
    """The one-block update of Knorr-Held and Rue (2002), for the SDs and the coefficients.

    The log-likelihood is nearly quadratic in the coefficients, so they can be integrated out. The
    SDs are proposed from what is then left, and the coefficients from their normal given those. The
    quadratic only shapes the proposal: the Metropolis-Hastings ratio has the real density.

    Unless it is ``whole``, the update redraws only the shrunken coefficients, which it can do for a
    density that is further from normal. The other parameters then follow along their regression on
    those, a shear that keeps volume.
    """

    def __init__(self, prior: LogPrior, curvature: Curvature, theta: Array, whole: bool) -> None:
        groups, size = curvature.membership.shape
        self._sds, self._location = slice(size, size + groups), prior.location
        self.moved, self._shear, self._curvature = np.arange(size), np.empty((0, 0)), curvature
        if not whole:
            shrunken = curvature.membership.sum(axis=0) > 0
            shear, self._curvature = curvature.along(shrunken)
            self.moved, self._shear = np.flatnonzero(shrunken), shear.T.copy()
        self._proposal = SdProposal(self._curvature, theta[self._sds], prior.hyperpriors[:groups])

    def _at(self, point: Point, precision: Array) -> Array:
        theta, _, gradient, _ = point
        return _quadratic(theta, gradient, self._location, self.moved, self._shear, precision)

    def propose(
        self,
        density: Callable[[Array], Point],
        start: Point,
        noise: Array,
        autoregression: Array,
        rng: np.random.Generator,
    ) -> Proposal:
        """From standard normal ``noise``, which serves as a momentum.

        ``autoregression`` is the correlation between each coefficient's old and new normal deviate.
        """
        theta, old_sds = start.theta.copy(), start.theta[self._sds]
        old = self._curvature.given(old_sds)
        here = self._at(start, old.precision)
        new_sds, weight = self._proposal.draw(here[2], rng)
        new, theta[self._sds] = self._curvature.given(new_sds), new_sds
        _forward(here, old.root, new.root, noise, autoregression, self._shear, theta)
        point = density(theta)
        there = self._at(point, new.precision)
        noise_back, ratio = _backward(here, there, old.root, new.root, noise, autoregression)
        weight -= self._proposal.log_weight(there[2], old_sds)
        return Proposal(point, weight + ratio, noise_back)
