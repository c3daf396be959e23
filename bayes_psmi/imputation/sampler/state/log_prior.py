"""The prior of a vector of parameters, with its derivatives."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.priors.kernels import Kernel, normal_shape
from bayes_psmi.numerics.arrays import Array


def joint_places(submodels: Sequence[Submodel]) -> list[Array]:
    """Where each one's vector lies in one of them all, which has every likelihood's share first."""
    first, later, places = 0, sum(submodel.likelihood_size for submodel in submodels), []
    for submodel in submodels:
        size, rest = submodel.likelihood_size, submodel.size - submodel.likelihood_size
        places.append(np.concatenate([first + np.arange(size), later + np.arange(rest)]))
        first, later = first + size, later + rest
    return places


class LogPrior:
    """Given the learned SDs: their own priors are ``hyperpriors``, and are not part of it.

    Scales are logs in the vector, and so carry a Jacobian. ``membership`` marks the parameters
    under each learned SD, whose logs are at ``sds``. Several submodels must have no random
    intercepts, and share a vector by ``joint_places``.
    """

    def __init__(self, *submodels: Submodel) -> None:
        first = sum(submodel.likelihood_size for submodel in submodels)
        self.hyperpriors: list[Kernel] = [
            sd.kernel for submodel in submodels for _, sd in submodel.hierarchical if sd.kernel
        ]
        self.sds = slice(first, first + len(self.hyperpriors))
        self.location, self._fixed = np.zeros((2, sum(submodel.size for submodel in submodels)))
        self.membership = np.zeros((len(self.hyperpriors), self.location.size))
        self._others: list[tuple[Any, Callable[[Any], tuple[Any, Any, Any]]]] = []
        for submodel, places in zip(submodels, joint_places(submodels), strict=True):
            self._add(submodel, places)
        self._given: tuple[list[float] | None, Array, Array] = None, self._fixed, self._fixed

    def _add(self, submodel: Submodel, places: Array) -> None:
        for group in submodel.groups[: len(submodel.groups) - len(submodel.hierarchical)]:
            assert group.kernel is not None
            positions = places[group.positions]
            kernel, unit = group.kernel, group.multiplier
            kernel = replace(kernel, location=kernel.location * unit, scale=kernel.scale * unit)
            if kernel.shape is normal_shape and not group.is_scale:
                self.location[positions] = kernel.location
                self._fixed[positions] = kernel.scale**-2
            else:
                where = positions if positions.ndim else int(positions)
                self._others.append((where, kernel.of_log if group.is_scale else kernel))
        for group, sd in submodel.hierarchical:
            self.membership[places[sd.positions] - self.sds.start, places[group.learned]] = 1
            self._fixed[places[group.learned]] = 0

    def _normal_part(self, theta: Array) -> tuple[Array, Array]:
        """The precision of each normal prior, and the log of any learned SD that it has."""
        log_sds = theta[self.sds]
        if (key := log_sds.tolist()) != self._given[0]:
            precisions = np.exp(-2 * log_sds).dot(self.membership) + self._fixed
            self._given = key, precisions, log_sds.dot(self.membership)
        return self._given[1:]

    def terms(self, theta: Array) -> tuple[Array, Array]:
        """Each parameter's log density, and the gradient, which is zero for the learned SDs."""
        precisions, log_sds = self._normal_part(theta)
        shortfalls = self.location - theta
        gradient = precisions * shortfalls
        terms = -0.5 * gradient * shortfalls - log_sds
        for positions, kernel in self._others:
            terms[positions], gradient[positions], _ = kernel(theta[positions])
        return terms, gradient

    def __call__(self, theta: Array) -> tuple[float, Array]:
        terms, gradient = self.terms(theta)
        return terms.sum(), gradient

    def negative_hessian(self, theta: Array) -> Array:
        """Its diagonal, made positive, without the hierarchical priors' share."""
        curvature = self._fixed.copy()
        for positions, kernel in self._others:
            curvature[positions] = kernel(theta[positions])[2]
        return curvature

    def precisions(self, theta: Array) -> Array:
        """That diagonal with their share, at the priors' centres whatever the coefficients are."""
        precisions = self._normal_part(theta)[0].copy()
        for positions, kernel in self._others:
            precisions[positions] = kernel(getattr(kernel, "location", 0.0))[2]
        return precisions
