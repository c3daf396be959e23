"""One regression of the joint model: its parameter vector and its linear predictor."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_psmi.imputation.families.base import NO_SCALES, FiniteLikelihood, Likelihood, Part
from bayes_psmi.imputation.families.sinh_arcsinh import SinhArcsinh
from bayes_psmi.imputation.model.parameters import ParameterBlock
from bayes_psmi.numerics.arrays import EVERY_ROW, Array, Rows
from bayes_psmi.study.sampling_design import Grouping
from bayes_psmi.treatments.basis import Basis

_OVERFLOW = 709.0


@dataclass(frozen=True, eq=False)
class RandomIntercepts:
    """One for each group and each linear predictor of the location, in the variable ``block``.

    ``constant`` marks the places in the matrix of coefficients whose predictor is constant within
    the groups, so that the intercepts could stand in for it.
    """

    grouping: Grouping
    block: ParameterBlock
    constant: Array

    @cached_property
    def positions(self) -> Array:
        """In the submodel's vector, with the shape (linear predictors, groups)."""
        return self.block.positions.reshape(-1, self.grouping.count)


@dataclass(frozen=True, eq=False)
class Submodel:
    """The regression of one part of a column on the first ``width`` columns of the design.

    ``target`` is on the likelihood's scale. It is meaningful in the rows that are ``observed``,
    and to be imputed in ``gaps``. Other rows (zeros, for a positive amount) take no part.
    Only an outcome has a ``basis``, with which its coefficients vary. ``filled`` are the
    places in the flattened matrix of coefficients that are parameters. ``limits``, if there are
    any, holds the lowest and the highest value of each missing cell.

    In a cluster-level submodel, a cluster's first row stands for it, and ``owners`` gives for each
    of the column's gaps the position in ``gaps`` of the cell that fills it.
    """

    name: str
    column: str
    part: Part
    width: int
    basis: Basis | None
    groups: tuple[ParameterBlock, ...]
    target: Array
    observed: Array
    gaps: Array
    filled: Array
    limits: Array | None
    intercepts: RandomIntercepts | None = None
    owners: Array | None = None

    @property
    def label(self) -> str:
        return self.column + self.part.suffix

    @cached_property
    def by_arm(self) -> bool:
        return self.basis is not None

    @property
    def is_repeated(self) -> bool:
        """In long data, whether it has a cell of its own in each period."""
        return self.owners is None and not self.by_arm

    @cached_property
    def layers(self) -> int:
        """Of coefficients: the main effects, and those of each function in the ``basis``."""
        return 1 if self.basis is None else 1 + len(self.basis.names)

    def multipliers(self, z: Array) -> Array:
        """Of each layer, in rows with the treatment ``z``."""
        return np.array([np.ones(z.size), *(self.basis(z) if self.basis else ())])

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.part.likelihood

    @cached_property
    def shape(self) -> tuple[int, int]:
        """Of the matrix of coefficients."""
        return self.likelihood.predictors * self.layers, self.width

    @cached_property
    def coefficients(self) -> int:
        return self.filled.size

    @cached_property
    def likelihood_size(self) -> int:
        """The number of the likelihood's parameters that all rows share, which come first."""
        likelihood = self.likelihood
        vectors = sum(map(len, likelihood.vectors.values()))
        return self.coefficients + likelihood.scales + len(likelihood.shapes) + vectors

    @cached_property
    def hierarchical(self) -> list[tuple[ParameterBlock, ParameterBlock]]:
        """Each group whose prior SD is learned, with the variable that holds the SD."""
        return [(group, group.sd) for group in self.groups if group.sd is not None]

    @cached_property
    def shrunken(self) -> list[tuple[ParameterBlock, ParameterBlock]]:
        """Those of ``hierarchical`` that are not random intercepts."""
        return self.hierarchical[: -1 if self.intercepts else None]

    @cached_property
    def shared_size(self) -> int:
        """The number of parameters before the random intercepts."""
        return self.likelihood_size + len(self.hierarchical)

    @cached_property
    def size(self) -> int:
        return self.shared_size + (self.intercepts.positions.size if self.intercepts else 0)

    def for_groups(self, stands_for: Array) -> "Submodel":
        """The same regression, in only the row that ``stands_for`` each row's group."""
        gaps, first, owners = np.unique(
            stands_for[self.gaps], return_index=True, return_inverse=True
        )
        return replace(
            self,
            observed=np.unique(stands_for[self.observed]),
            gaps=gaps,
            owners=owners,
            limits=None if self.limits is None else self.limits[:, first],
        )

    def spread(self, cells: Any) -> Any:
        """From a value for each of ``gaps``, one for each gap in the column."""
        return cells if self.owners is None else cells[self.owners]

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

    def matrix(self, theta: Array) -> Array:
        """Of the coefficients."""
        if self.coefficients == self.shape[0] * self.width:
            return theta[: self.coefficients].reshape(self.shape)
        matrix = np.zeros(self.shape)
        matrix.ravel()[self.filled] = theta[: self.coefficients]
        return matrix

    def scales(self, theta: Array) -> Array:
        """The likelihood's scales, followed by its shapes."""
        if self.coefficients == self.likelihood_size:
            return NO_SCALES
        scales = theta[self.coefficients : self.likelihood_size].copy()
        for k in range(self.likelihood.scales):
            scales[k] = math.exp(log) if (log := scales.item(k)) < _OVERFLOW else math.inf
        return scales

    def starting_cells(self, cells: Array, margin: float = 0.25) -> Array:
        """Observed targets made fit to start a chain: off the exact ties, and within the limits."""
        if isinstance(self.likelihood, SinhArcsinh):
            cells = cells + 1e-6
        if self.limits is None:
            return cells
        room = 0 if self.is_discrete else np.minimum(np.ptp(self.limits, axis=0) / 4, margin)
        return np.clip(cells, self.limits[0] + room, self.limits[1] - room)

    @property
    def is_discrete(self) -> bool:
        return isinstance(self.likelihood, FiniteLikelihood) or self.likelihood.whole

    def offsets(self, intercepts: Any, rows: Rows) -> list[tuple[int, Any]]:
        """What is added to each row of ``coefficients @ design``, given any random intercepts."""
        found = [] if self.part.offset is None else [(0, self.part.offset[rows])]
        if self.intercepts is not None:
            codes = self.intercepts.grouping.codes[rows]
            found += [(a, intercepts[a][codes]) for a in range(self.likelihood.means)]
        return found

    def with_offsets(self, product: Array, theta: Array, rows: Rows = EVERY_ROW) -> Array:
        """Adds its ``offsets`` to ``coefficients @ design`` in some rows."""
        if self.intercepts is not None or self.part.offset is not None:
            intercepts = self.intercepts and theta[self.intercepts.positions]
            for a, offset in self.offsets(intercepts, rows):
                product[a] += offset
        return product

    def product(self, theta: Array, coefficients: Array, x: Array, rows: Rows = EVERY_ROW) -> Array:
        """``coefficients @ design`` with its ``offsets``, in the ``rows`` whose design is ``x``."""
        return self.with_offsets(np.dot(coefficients, x[: self.width]), theta, rows)

    def linear_predictor(self, product: Any, z: Any, xp: Any = np) -> Any:
        """The linear predictors, from ``product`` and the treatment, ``z``.

        This and ``offsets`` are their only definition: the PyMC graph, the steps and the checks all
        call them, with NumPy arrays or PyTensor variables.
        """
        if self.basis is None:
            return product
        count = self.likelihood.predictors
        eta = product[:count]
        for layer, multiplier in enumerate(self.basis(z, xp), 1):
            eta = eta + multiplier * product[layer * count : (layer + 1) * count]
        if not self.likelihood.takes_arm:
            return eta
        if xp is np:
            both = np.empty((2, *eta.shape[1:]))
            both[0], both[1] = eta[0], z
            return both
        is_arm = np.array([0.0, 1.0]).reshape(2, *[1] * (eta.ndim - 1))
        return (1 - is_arm) * eta + is_arm * z

    def predict(
        self, theta: Array, x: Array, treatment: Array, rows: Rows = EVERY_ROW
    ) -> tuple[Array, Array]:
        """The linear predictors and scales that a likelihood takes, in the ``rows`` of ``x``."""
        product = self.product(theta, self.matrix(theta), x, rows)
        return self.linear_predictor(product, treatment), self.scales(theta)
