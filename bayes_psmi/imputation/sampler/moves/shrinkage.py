"""Updates of the SDs of hierarchical priors.

Given its coefficients, an SD moves freely only if the data pin those coefficients down. If they do
not, a small SD and small coefficients hold each other in place, which is known as the funnel. So
the SDs also move together with their coefficients.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_psmi.imputation.sampler.moves.curvature import Curvature
from bayes_psmi.imputation.sampler.moves.hamiltonian import metropolis
from bayes_psmi.imputation.sampler.moves.sd_proposal import SdProposal
from bayes_psmi.imputation.sampler.state.density import Point
from bayes_psmi.imputation.sampler.state.log_prior import LogPrior
from bayes_psmi.numerics.arrays import Array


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
    hyperprior = prior.hyperpriors[which].value_of_log
    if rng.random() < metropolis(hyperprior(float(proposed)) - hyperprior(theta.item(place))):
        theta = theta.copy()
        theta[place] = proposed
    return theta


class Proposal(NamedTuple):
    """A point, and the noise that would lead back from it.

    The log of the acceptance ratio is the change in the points' density, plus ``terms``. There is
    one for each moved coefficient, and then one for each SD.
    """

    point: Point
    terms: Array
    noise_back: Array

    def probability(self, start: Point) -> float:
        return metropolis(float(self.point.log_density - start.log_density + self.terms.sum()))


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
        self._sds, self._size = slice(size, size + groups), size
        self._hyperpriors = prior.hyperpriors[:groups]
        self._ends: list[tuple[list[float], list[float]]] = []
        self.moved: Array | slice = slice(size)
        self._shear, self._curvature = None, curvature
        if not whole:
            shrunken = curvature.membership.sum(axis=0) > 0
            self.moved = np.flatnonzero(shrunken)
            self._shear, self._curvature = curvature.along(shrunken)
        self._location = prior.location[self.moved]
        self._proposal = SdProposal(self._curvature, theta[self._sds], self._hyperpriors)

    def _log_priors(self, log_sds: list[float]) -> list[float]:
        # The SDs that a move starts from were those of one end of the last move.
        for known, value in self._ends:
            if known == log_sds:
                return value
        return [prior.value_of_log(x) for prior, x in zip(self._hyperpriors, log_sds, strict=True)]

    def _slope(self, point: Point) -> Array:
        gradient = point.gradient[: self._size]
        return gradient if self._shear is None else gradient.dot(self._shear)

    def propose(
        self,
        density: Callable[[Array], Point],
        start: Point,
        noise: Array,
        autoregression: Array | None,
        rng: np.random.Generator,
    ) -> Proposal:
        """From standard normal ``noise``, which is the momentum if there is an ``autoregression``.

        That holds the correlation between each coefficient's old and new normal deviate.
        """
        theta = start.theta.copy()
        here, slope = theta[self.moved] - self._location, self._slope(start)
        old_sds = theta[self._sds].tolist()
        old = self._curvature.given(old_sds)
        drawn_back = old.precision.dot(here)
        pull = slope + drawn_back
        new_sds, forward = self._proposal.draw(pull, rng)
        new, whitened = self._curvature.given(new_sds), noise
        if autoregression is not None:
            spread = np.sqrt(1 - autoregression * autoregression)
            whitened = spread * noise - autoregression * old.whiten(slope)
        there = new.colour(whitened + new.whiten(pull))
        step = there - here
        theta[: self._size] += step if self._shear is None else self._shear.dot(step)
        theta[self._sds] = new_sds
        point = density(theta)

        slope = self._slope(point)
        pull = slope + new.precision.dot(there)
        noise_back = old.whiten(drawn_back - pull)
        if autoregression is not None:
            noise_back = (noise_back + autoregression * new.whiten(slope)) / spread
        before, after = self._log_priors(old_sds), self._log_priors(new_sds)
        self._ends = [(old_sds, before), (new_sds, after)]
        back = self._proposal.log_densities(pull, old_sds)
        by_sd = [a - b + c - d for a, b, c, d in zip(after, before, back, forward, strict=True)]
        by_coefficient = 0.5 * (noise * noise - noise_back * noise_back)
        by_coefficient += np.log(old.factor.diagonal() / new.factor.diagonal())
        return Proposal(point, np.concatenate([by_coefficient, by_sd]), noise_back)
