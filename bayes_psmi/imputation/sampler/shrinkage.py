"""Updates of the SDs of a submodel's hierarchical priors.

Given its coefficients, an SD moves freely only if the data pin those coefficients down. Given the
coefficients in units of the SD, it moves freely only if they do not. Interweaving the two (Yu and
Meng 2011) mixes well in both cases, and so avoids the funnel near an SD of zero.
"""

import numpy as np
from scipy.linalg import lapack

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.sampler.density import Density, Point
from bayes_psmi.imputation.sampler.hamiltonian import metropolis


class Shrinkage:
    def __init__(self, submodel: Submodel) -> None:
        self._size, self._pairs = submodel.likelihood_size, submodel.hierarchical
        self._sds = np.array([sd.positions for _, sd in self._pairs])
        self._kernels = [sd.kernel for _, sd in self._pairs if sd.kernel is not None]
        # Which group each coefficient is in, as a matrix of shape (parameters, groups).
        self._member = np.zeros((self._size, len(self._pairs)))
        self._location = np.zeros(self._size)
        for k, (group, _) in enumerate(self._pairs):
            self._member[group.positions, k], self._location[group.positions] = 1, group.location
        self._counts, self._inside = self._member.sum(axis=0), self._member.any(axis=1)
        self._curvature: Array | None = None

    def _hyperprior(self, sds: Array) -> Array:
        """Two rows: each SD's log prior, and the precision of a normal with the same slope."""
        found = []
        for kernel, sd in zip(self._kernels, sds.tolist(), strict=True):
            value, _, weight = kernel.shape(np.array([sd / kernel.scale]), np.array([kernel.nu]))
            found.append((value, np.sum(weight) / kernel.scale**2))
        return np.transpose(found)

    def centred(self, theta: Array, rng: np.random.Generator) -> Array:
        """Independence Metropolis-Hastings for each SD given its coefficients.

        The proposal is the SD's exact conditional under a prior that is flat in its log, so the
        acceptance ratio is that of the real prior on the log scale. The data do not enter.
        """
        squares = np.square(theta[: self._size] - self._location) @ self._member
        old, new = np.exp(theta[self._sds]), np.sqrt(squares / rng.chisquare(self._counts))
        log_ratio = self._hyperprior(new)[0] - self._hyperprior(old)[0] + np.log(new / old)
        theta = theta.copy()
        theta[self._sds] = np.log(
            np.where(-rng.standard_exponential(old.size) < log_ratio, new, old)
        )
        return theta

    def non_centred(
        self, density: Density, start: Point, curvature: Array, rng: np.random.Generator
    ) -> Point:
        """Metropolis-Hastings for all the SDs, which stretch their coefficients with them.

        The other parameters follow along their regression on those coefficients, a shear that keeps
        volume. On that plane the log-likelihood is nearly quadratic in the SDs, so the proposal is
        a Newton step with the matching noise. A negative SD is the same as a positive one whose
        coefficients have changed sign, so the SDs can pass through zero.
        """
        sds = np.exp(start.theta[self._sds])
        raw = self._member * (start.theta[: self._size] - self._location)[:, None] / sds
        directions = self._shear(curvature) @ raw
        information = directions.T @ curvature @ directions

        def newton(point: Point, at: Array) -> tuple[Array, Array]:
            """The proposal's mean, and the upper Cholesky factor of its precision."""
            prior = self._hyperprior(at)[1]
            # The second term takes the hierarchical priors' share out of the gradient.
            slope = point.gradient[: self._size] @ directions + np.square(raw).sum(axis=0) / at
            root, step, _ = lapack.dposv(information + np.diag(prior), slope - prior * at)
            return at + step, np.triu(root)

        def log_proposal(to: Array, mean: Array, root: Array) -> float:
            return np.log(np.diag(root)).sum() - 0.5 * np.square(root @ (to - mean)).sum()

        mean, root = newton(start, sds)
        proposed = mean + lapack.dtrtrs(root, rng.standard_normal(sds.size))[0]
        theta = np.append(
            start.theta[: self._size] + directions @ (proposed - sds), np.log(np.abs(proposed))
        )
        point = density(theta)
        # The density is that of the coefficients and the log SDs; the move is in their other form.
        jacobian = (self._counts - 1) @ np.log(np.abs(proposed) / sds)
        hastings = log_proposal(sds, *newton(point, proposed)) - log_proposal(proposed, mean, root)
        log_ratio = point.log_density - start.log_density + jacobian + hastings
        return point if rng.random() < metropolis(float(log_ratio)) else start

    def _shear(self, curvature: Array) -> Array:
        """From a change in the shrunken coefficients to the change in all the parameters."""
        if curvature is not self._curvature:
            rest = np.flatnonzero(~self._inside)
            self._curvature, self._matrix = curvature, np.eye(self._size)
            self._matrix[rest] = -np.linalg.solve(curvature[np.ix_(rest, rest)], curvature[rest])
        return self._matrix
