"""The way between the steps' own values and a PyMC point, which holds transformed variables."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from bayes_psmi.imputation.model.parameters import ParameterBlock
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.numerics.arrays import Array


def point_key(model: Any, name: str) -> str:
    """Under which a point holds the free variable ``name``."""
    return model.rvs_to_values[model[name]].name


class FreeValues:
    """Each free variable's value in a point, from the vectors of some submodels, all at once."""

    def __init__(self, submodels: Sequence[Submodel]) -> None:
        self._learned: list[tuple[ParameterBlock, int]] = []
        self._variables: list[tuple[str, slice, tuple[int, ...]]] = []
        columns, first, taken = [], 0, 0
        for submodel in submodels:
            for group in submodel.groups:
                # The location, then the unit: a fixed part, and a share of that which the SD gives.
                scaling: tuple[Array | float, ...] = 0.0, 1.0, 0.0
                if group.sd is not None:
                    self._learned.append((group, first + int(group.sd.positions)))
                    scaling = group.location, group.sds(0.0), 1.0 - group.unshrunken
                each = first + group.positions, len(self._learned), group.multiplier
                elements = np.broadcast_arrays(*each, *scaling)
                columns.append([element.ravel() for element in elements])
                span = slice(taken, taken + group.positions.size)
                self._variables.append((group.free_variable, span, group.positions.shape))
                taken = span.stop
            first += submodel.size
        self._elements = [np.concatenate(column) for column in zip(*columns, strict=True)]

    def __call__(self, thetas: Sequence[Array]) -> dict[str, Array]:
        if not self._variables:
            return {}
        theta = np.concatenate(thetas)
        positions, owners, multipliers, locations, fixed, shares = self._elements
        units = np.array([0, *[group.unit(math.exp(theta[at])) for group, at in self._learned]])
        flat = (theta[positions] / multipliers - locations) / (fixed + shares * units[owners])
        return {
            name: flat[span] if len(shape) == 1 else flat[span].reshape(shape)
            for name, span, shape in self._variables
        }


def cells_to_point(submodel: Submodel, cells: Array) -> Array:
    """Cells with limits are held as their log-odds between those limits."""
    if submodel.limits is None or submodel.is_discrete:
        return cells
    return np.log(cells - submodel.limits[0]) - np.log(submodel.limits[1] - cells)


def cells_from_point(submodel: Submodel, value: Array) -> Array:
    if submodel.limits is None or submodel.is_discrete:
        return value
    low, high = submodel.limits
    return np.clip(low * expit(-value) + high * expit(value), low, high)
