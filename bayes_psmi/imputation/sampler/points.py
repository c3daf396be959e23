"""The way between the steps' own values and a PyMC point, which holds transformed variables."""

import math
from typing import Any

import numpy as np
from scipy.special import expit

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.model.submodel import Submodel


def point_key(model: Any, name: str) -> str:
    """Under which a point holds the free variable ``name``."""
    return model.rvs_to_values[model[name]].name


def free_values(submodel: Submodel, theta: Array) -> dict[str, Array]:
    """Each free variable's value in a point, from the submodel's vector."""
    values = {}
    for group in submodel.groups:
        value = theta.take(group.positions)
        if isinstance(group.multiplier, np.ndarray) or group.multiplier != 1:
            value = value / group.multiplier
        if group.sd is not None:
            value -= group.location
            value /= group.units(math.exp(theta[group.sd.positions]))
        values[group.free_variable] = np.asarray(value)
    return values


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
