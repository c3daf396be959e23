"""The log density of one submodel's parameters given all else, with its derivatives."""

import math
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from bayes_psmi.imputation.families.base import FiniteLikelihood, Gradient
from bayes_psmi.imputation.sampler.state.design_matrix import add_against
from bayes_psmi.imputation.sampler.state.log_prior import LogPrior
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.numerics.arrays import Array, chunks, scatter, weighted_gram

_STEP = 1e-5
"""Of the finite differences for the curvature, which only shapes proposals."""


class Point(NamedTuple):
    theta: Array
    log_density: float
    gradient: Array
    linear: Any


def _gram_with(factor: Array, x: Array, weights: Array, gram: Array) -> Array:
    """The weighted ``gram`` of ``x``, with the weights multiplied by ``factor``."""
    # Weights of one sign take the quicker route, and a constant needs no pass at all.
    low = factor.min()
    return weighted_gram(x, weights * (factor - low)) + low * gram if np.ptp(factor) else low * gram


class Density:
    """The prior times the likelihood of ``rows`` (None for all).

    With ``downstream``, of shape (levels, gaps), the missing cells are summed out and their rows
    count as well. The gradient leaves out the likelihood's slope in any random intercepts, which
    have moves of their own.
    """

    tilt: Array | None = None
    """The slopes of a linear function of the likelihood's parameters that is added to it."""

    def __init__(
        self,
        state: State,
        index: int,
        prior: LogPrior,
        rows: Array | None,
        downstream: Array | None = None,
    ) -> None:
        self.state, self.prior, self.rows, self.downstream = state, prior, rows, downstream
        self.submodel = state.structure.submodels[index]
        self.y = state.targets[index] if rows is None else state.targets[index][rows]
        self._parts = chunks(max(self.y.size, 1))

    def _counted(self, eta: Array, scales: Array) -> Gradient:
        """Of ``rows``. Many are taken a chunk at a time, which keeps the work within the cache."""
        likelihood = self.submodel.likelihood
        if len(self._parts) == 1:
            return likelihood.gradient(self.y, eta, scales)
        total, by_scale = 0.0, np.zeros(scales.size)
        by_eta = np.empty((likelihood.predictors, self.y.size))
        for part in self._parts:
            more, by_eta[:, part], extra = likelihood.gradient(self.y[part], eta[:, part], scales)
            total, by_scale = total + more, by_scale + extra
        return total, by_eta, by_scale

    def _likelihood(self, eta: Array, scales: Array) -> Gradient:
        likelihood, gaps = self.submodel.likelihood, self.submodel.gaps
        if self.rows is None:
            return self._counted(eta, scales)
        total, seen, by_scale = self._counted(eta.take(self.rows, axis=1), scales)
        by_eta = np.zeros((len(seen), eta.shape[1]))
        scatter(by_eta, self.rows, seen)
        if self.downstream is None:
            return total, by_eta, by_scale
        assert isinstance(likelihood, FiniteLikelihood)
        in_gaps = eta.take(gaps, axis=1)
        more, unseen, extra = likelihood.summed_gradient(self.downstream, in_gaps, scales)
        scatter(by_eta, gaps, unseen)
        return total + more, by_eta, by_scale + extra

    def by_row(self, eta: Array, scales: Array) -> Array:
        """Each row's log-likelihood, with 0 for a row that does not count."""
        likelihood, gaps = self.submodel.likelihood, self.submodel.gaps
        if self.rows is None:
            return likelihood.log_density(self.y, eta, scales)
        each = np.zeros(eta.shape[1])
        each[self.rows] = likelihood.log_density(self.y, eta.take(self.rows, axis=1), scales)
        if self.downstream is not None:
            assert isinstance(likelihood, FiniteLikelihood)
            own = likelihood.probabilities(eta.take(gaps, axis=1), scales)
            each[gaps] = np.log((own * self.downstream).sum(axis=0))
        return each

    def slopes(self, eta: Array, scales: Array) -> Array:
        """Of each row's log-likelihood, in its linear predictors."""
        return self._likelihood(eta, scales)[1]

    def _add_slopes(self, by_eta: Array, by_scale: Array, gradient: Array) -> None:
        submodel = self.submodel
        if submodel.basis is not None:
            by_eta = np.concatenate([by_eta, *(by_eta * b for b in submodel.basis(self.state.arm))])
        add_against(by_eta, submodel.filled, submodel.width, self.state.x, gradient)
        if by_scale.size:
            gradient[submodel.coefficients : submodel.likelihood_size] += by_scale

    def chain_rule(self, by_eta: Array, by_scale: Array) -> Array:
        """From slopes in the linear predictors and the scales, to a gradient in the parameters."""
        self._add_slopes(by_eta, by_scale, gradient := np.zeros(self.submodel.likelihood_size))
        return gradient

    def __call__(self, theta: Array, linear: Array | None = None) -> Point:
        """``linear``, if it is known already, is ``coefficients @ design`` at ``theta``."""
        submodel, state = self.submodel, self.state
        linear = state.product(submodel, theta) if linear is None else linear
        eta = submodel.linear_predictor(linear, state.arm)
        total, by_eta, by_scale = self._likelihood(eta, submodel.scales(theta))
        prior, gradient = self.prior(theta)
        self._add_slopes(by_eta, by_scale, gradient)
        if self.tilt is not None:
            gradient[: self.tilt.size] += self.tilt
            total += self.tilt.dot(theta[: self.tilt.size])
        return Point(theta, total + prior, gradient, linear)

    def negative_hessian(self, point: Point) -> Array:
        """In the likelihood's parameters, without the share of the hierarchical priors.

        Rows are independent, so one finite difference serves all of them.
        """
        submodel, arm = self.submodel, self.state.arm
        scales = submodel.scales(point.theta)
        eta, count = submodel.linear_predictor(point.linear, arm), submodel.likelihood.predictors
        _, by_eta, by_scale = self._likelihood(eta, scales)
        x = self.state.x[: submodel.width]
        factors = submodel.multipliers(arm)
        blocks = np.zeros((len(factors), count, submodel.width) * 2)
        for a, shift in enumerate(_STEP * np.eye(count)):
            weights = (by_eta - self._likelihood(eta + shift[:, None], scales)[1]) / _STEP
            for b in range(a + 1):
                gram = weighted_gram(x, weights[b])
                for g, h in combinations_with_replacement(range(len(factors)), 2):
                    own = _gram_with(factors[g] * factors[h], x, weights[b], gram) if h else gram
                    for i, j in ((a, b), (b, a)):
                        blocks[g, i, :, h, j] = blocks[h, i, :, g, j] = own
        first, size = submodel.coefficients, submodel.likelihood_size
        whole = blocks.reshape(math.prod(submodel.shape), -1)
        curvature = np.zeros((size, size))
        curvature[:first, :first] = whole[np.ix_(submodel.filled, submodel.filled)]
        for j in range(first, size):
            theta = point.theta.copy()
            theta[j] += _STEP
            _, moved_eta, moved_scale = self._likelihood(eta, submodel.scales(theta))
            change = self.chain_rule(by_eta - moved_eta, by_scale - moved_scale)
            curvature[j] = curvature[:, j] = change / _STEP
        return curvature + np.diag(self.prior.negative_hessian(point.theta)[:size])
