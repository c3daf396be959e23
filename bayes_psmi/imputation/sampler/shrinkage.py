"""Updates of the SDs of hierarchical priors.

Given its coefficients, an SD moves freely only if the data pin those coefficients down. If they do
not, a small SD and small coefficients hold each other in place, which is known as the funnel. So
the SDs also move together with their coefficients.
"""

import math

import numpy as np
from scipy.linalg import blas

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.sampler.curvature import Curvature
from bayes_psmi.imputation.sampler.density import Density, Point
from bayes_psmi.imputation.sampler.hamiltonian import metropolis
from bayes_psmi.imputation.sampler.log_prior import LogPrior
from bayes_psmi.imputation.sampler.sd_proposal import SdProposal


def centred_update(theta: Array, prior: LogPrior, which: int, rng: np.random.Generator) -> Array:
    """Independence Metropolis-Hastings for one of the SDs, given its coefficients.

    The proposal is the SD's exact conditional under a prior that is flat in its log, so the
    acceptance ratio is that of the real prior on the log scale. The data do not enter.
    """
    members, place = prior.membership[which], prior.sds.start + which
    if not (count := members.sum()):
        # With every coefficient exempt, only its prior holds the SD, and a random walk serves.
        proposed = theta[place] + 2 * rng.standard_normal()
    else:
        squares = np.square(theta - prior.location).dot(members)
        proposed = 0.5 * np.log(squares / rng.chisquare(count))
    hyperprior = prior.hyperpriors[which]
    if rng.random() < metropolis(hyperprior(proposed)[0] - hyperprior(theta[place])[0]):
        theta = theta.copy()
        theta[place] = proposed
    return theta


class OneBlock:
    """The one-block update of Knorr-Held and Rue (2002), for the SDs and the coefficients.

    The log-likelihood is nearly quadratic in the coefficients, so they can be integrated out. The
    SDs are proposed from what is then left, and the coefficients from their normal given those. The
    quadratic only shapes the proposal: the Metropolis-Hastings ratio has the real density.

    Unless it is ``whole``, the update redraws only the shrunken coefficients, which it can do for a
    density that is further from normal. The other parameters then follow along their regression on
    those, a shear that keeps volume.
    """

    def __init__(
        self, submodel: Submodel, prior: LogPrior, curvature: Curvature, theta: Array, whole: bool
    ) -> None:
        size, groups = submodel.likelihood_size, len(submodel.shrunken)
        self._sds, self._size = slice(size, size + groups), size
        self._hyperpriors = prior.hyperpriors[:groups]
        self._moved: Array | slice = slice(size)
        self._shear, self._curvature = None, curvature
        if not whole:
            shrunken = curvature.membership.sum(axis=0) > 0
            self._moved = np.flatnonzero(shrunken)
            self._shear, self._curvature = curvature.along(shrunken)
        self._location = prior.location[self._moved]
        scales = [sd.kernel.scale for _, sd in submodel.shrunken if sd.kernel]
        self._proposal = SdProposal(self._curvature, theta[self._sds], self._hyperpriors, scales)

    def _slope(self, point: Point) -> Array:
        gradient = point.gradient[: self._size]
        return gradient if self._shear is None else gradient.dot(self._shear)

    def transition(
        self, density: Density, start: Point, rng: np.random.Generator, lean: float = 0.0
    ) -> tuple[Point, float]:
        """The next point, and the probability with which the proposal was accepted.

        ``lean`` is the correlation between the coefficients' old and new normal deviates.
        """
        solve, spread, theta = blas.dtrsv, math.sqrt(1 - lean * lean), start.theta.copy()
        here, slope = theta[self._moved] - self._location, self._slope(start)
        old_sds = theta[self._sds].tolist()
        old = self._curvature.given(old_sds)
        drawn_back = old.precision.dot(here)
        pull = slope + drawn_back
        new_sds, forward = self._proposal.draw(pull, rng)
        new, noise = self._curvature.given(new_sds), rng.standard_normal(here.size)
        whitened = solve(new.factor, pull, trans=1) + spread * noise
        if lean:
            whitened -= lean * solve(old.factor, slope, trans=1)
        there = solve(new.factor, whitened)
        theta[: self._size] += (
            there - here if self._shear is None else self._shear.dot(there - here)
        )
        theta[self._sds] = new_sds
        point = density(theta)

        slope = self._slope(point)
        pull = slope + new.precision.dot(there)
        noise_back = solve(old.factor, drawn_back - pull, trans=1)
        if lean:
            noise_back += lean * solve(new.factor, slope, trans=1)
        log_ratio = point.log_density - start.log_density + old.log_root - new.log_root
        log_ratio += 0.5 * (noise.dot(noise) - noise_back.dot(noise_back) / spread**2)
        log_ratio += self._proposal.log_density(pull, old_sds) - forward
        for hyperprior, before, after in zip(self._hyperpriors, old_sds, new_sds, strict=True):
            log_ratio += hyperprior(after)[0] - hyperprior(before)[0]
        probability = metropolis(float(log_ratio))
        return (point if rng.random() < probability else start), probability
