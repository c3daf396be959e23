"""The prior of a submodel's vector of parameters, with its derivatives."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.priors.kernels import normal_shape


class LogPrior:
    """Given the learned SDs: their own priors are ``hyperpriors``, and are not part of it.

    Scales are logs in the vector, and so carry a Jacobian. ``membership`` marks the parameters
    under each learned SD, whose logs are at ``sds``.
    """

    def __init__(self, submodel: Submodel) -> None:
        self.sds = slice(submodel.likelihood_size, submodel.shared_size)
        self.hyperpriors = [sd.kernel.of_log for _, sd in submodel.hierarchical if sd.kernel]
        self.location, self._fixed = np.zeros((2, submodel.size))
        self.membership = np.zeros((len(submodel.hierarchical), submodel.size))
        self._others: list[tuple[Any, Callable[[Any], tuple[Any, Any, Any]]]] = []
        for group in submodel.groups[: len(submodel.groups) - len(submodel.hierarchical)]:
            assert group.kernel is not None
            kernel = replace(
                group.kernel,
                location=group.kernel.location * group.multiplier,
                scale=group.kernel.scale * group.multiplier,
            )
            if kernel.shape is normal_shape and not group.is_scale:
                self.location[group.positions] = kernel.location
                self._fixed[group.positions] = kernel.scale**-2
            else:
                positions = group.positions if group.positions.ndim else int(group.positions)
                self._others.append((positions, kernel.of_log if group.is_scale else kernel))
        for row, (group, _) in zip(self.membership, submodel.hierarchical, strict=True):
            row[group.learned], self._fixed[group.learned] = 1, 0
        self._counts = self.membership.sum(axis=1)
        self._given: tuple[list[float] | None, Array, float] = None, self._fixed, 0.0

    def _normal_part(self, theta: Array) -> tuple[Array, float]:
        """Minus the precision of each normal prior, and the log of their normalising constant."""
        log_sds = theta[self.sds]
        if (key := log_sds.tolist()) != self._given[0]:
            precisions = np.exp(-2 * log_sds).dot(self.membership) + self._fixed
            self._given = key, -precisions, -log_sds.dot(self._counts)
        return self._given[1:]

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """The log density and its gradient, which is zero for the learned SDs."""
        curvature, total = self._normal_part(theta)
        deviations = theta - self.location
        gradient = curvature * deviations
        total += 0.5 * gradient.dot(deviations)
        for positions, kernel in self._others:
            value, gradient[positions], _ = kernel(theta[positions])
            total += value if isinstance(positions, int) else value.sum()
        return total, gradient

    def negative_hessian(self, theta: Array) -> Array:
        """Its diagonal, made positive, without the hierarchical priors' share."""
        curvature = self._fixed.copy()
        for positions, kernel in self._others:
            curvature[positions] = kernel(theta[positions])[2]
        return curvature

    def precisions(self, theta: Array) -> Array:
        """That diagonal with their share, at the priors' centres whatever the coefficients are."""
        precisions = -self._normal_part(theta)[0]
        for positions, kernel in self._others:
            precisions[positions] = kernel(getattr(kernel, "location", 0.0))[2]
        return precisions
