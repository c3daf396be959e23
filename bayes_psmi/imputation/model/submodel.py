"""One regression of the joint model: its parameter vector and its linear predictor."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.families.base import (
    NO_SCALES,
    Likelihood,
    Part,
    UnboundedLikelihood,
)
from bayes_psmi.imputation.families.sinh_arcsinh import SinhArcsinh
from bayes_psmi.imputation.model.parameters import ParameterBlock


@dataclass(frozen=True, eq=False)
class Submodel:
    """The regression of one part of a column on the first ``width`` columns of the design.

    ``target`` is on the likelihood's scale. It is meaningful in the rows that are ``observed``,
    and to be imputed in ``gaps``. Other rows (zeros, for a positive amount) take no part.
    ``by_arm`` marks the outcome, whose coefficients differ between the arms. ``filled`` are the
    places in the flattened matrix of coefficients that are parameters. ``limits``, if there are
    any, holds the lowest and the highest value of each missing cell.
    """

    name: str
    column: str
    part: Part
    width: int
    by_arm: bool
    groups: tuple[ParameterBlock, ...]
    target: Array
    observed: Array
    gaps: Array
    filled: Array
    limits: Array | None

    @property
    def label(self) -> str:
        return self.column + self.part.suffix

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.part.likelihood

    @cached_property
    def shape(self) -> tuple[int, int]:
        """Of the matrix of coefficients."""
        return self.likelihood.predictors * (1 + self.by_arm), self.width

    @cached_property
    def coefficients(self) -> int:
        return self.filled.size

    @cached_property
    def likelihood_size(self) -> int:
        """The number of parameters that enter the likelihood, which come first in the vector."""
        return self.coefficients + self.likelihood.scales + len(self.likelihood.shapes)

    @cached_property
    def hierarchical(self) -> list[tuple[ParameterBlock, ParameterBlock]]:
        """Each group whose prior SD is learned, with the variable that holds the SD."""
        return [(group, group.sd) for group in self.groups if group.sd is not None]

    @cached_property
    def size(self) -> int:
        return self.likelihood_size + len(self.hierarchical)

    @cached_property
    def counted(self) -> Array | None:
        """Which rows are in the likelihood, or None if all are."""
        if self.observed.size + self.gaps.size == self.target.size:
            return None
        counted = np.zeros(self.target.size, dtype=bool)
        counted[self.observed] = counted[self.gaps] = True
        return counted

    @property
    def is_fast(self) -> bool:
        return all(group.is_fast for group in self.groups)

    @property
    def variables(self) -> list[str]:
        """The free variables that hold the parameters."""
        return [group.free_variable for group in self.groups]

    @property
    def latent(self) -> str:
        """The free variable that holds the missing cells, on the likelihood's scale."""
        return f"{self.name}_latent"

    def vector(self, variables: Mapping[str, Any]) -> Array:
        """The parameters in one vector, scales as logs, from the PyMC variables by name."""
        theta = np.empty(self.size)
        for group in self.groups:
            value = np.asarray(variables[group.name]) * group.multiplier
            theta[group.positions] = np.log(value) if group.is_scale else value
        return theta

    def split(self, theta: Array) -> tuple[Array, Array]:
        """The matrix of coefficients, and the likelihood's scales followed by its shapes."""
        first, matrix = self.coefficients, theta[: self.coefficients]
        if first < self.shape[0] * self.width:
            matrix = np.zeros(self.shape[0] * self.width)
            matrix[self.filled] = theta[:first]
        if first == self.likelihood_size:
            return matrix.reshape(self.shape), NO_SCALES
        scales = theta[first : self.likelihood_size].copy()
        scales[: self.likelihood.scales] = np.exp(scales[: self.likelihood.scales])
        return matrix.reshape(self.shape), scales

    def starting_cells(self, cells: Array) -> Array:
        """Observed targets made fit to start a chain: off the exact ties, and within the limits."""
        if isinstance(self.likelihood, SinhArcsinh):
            cells = cells + 1e-6
        if self.limits is None:
            return cells
        margin = 0 if self.is_discrete else np.minimum(np.ptp(self.limits, axis=0) / 4, 0.25)
        return np.clip(cells, self.limits[0] + margin, self.limits[1] - margin)

    @property
    def is_discrete(self) -> bool:
        return not isinstance(self.likelihood, UnboundedLikelihood) or self.likelihood.whole

    def linear_predictor(self, product: Any, arm: Any) -> Any:
        """The linear predictors, from ``coefficients @ design`` and the treatment minus one half.

        This is their only definition: the PyMC graph, the steps and the checks all call it, with
        NumPy arrays or PyTensor variables. An offset or a random effect belongs here.
        """
        if not self.by_arm:
            return product
        half = self.likelihood.predictors
        return product[:half] + arm * product[half:]

    def predict(self, theta: Array, x: Array, treatment: Array) -> tuple[Array, Array]:
        """The linear predictors and scales that a likelihood takes, in the rows of ``x``."""
        coefficients, scales = self.split(theta)
        return self.linear_predictor(coefficients @ x[: self.width], treatment - 0.5), scales
