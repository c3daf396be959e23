"""The delta nearest zero at which an interval reaches or leaves the null."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import pandas as pd
from scipy.optimize import brentq

from bayes_psmi.sensitivity.effects import side_of_null

_TOLERANCE = 1e-3
"""Relative to the tipping point: well inside its Monte Carlo error."""


def tipping_point(
    effects: Callable[[float], pd.DataFrame],
    measure: str,
    outwards: Sequence[float],
    *,
    search: bool = True,
) -> float:
    """NaN if there is none among the deltas ``outwards``, which lead away from zero.

    Without a ``search`` between two of them, it is interpolated.
    """
    start = side_of_null(effects(0.0).loc[measure])
    for near, far in pairwise([0.0, *outwards]):
        effect = effects(far).loc[measure]
        if math.isnan(effect["lower"]):
            break
        if (side := side_of_null(effect)) != start:
            return _crossing(
                effects, measure, "lower" if (start or side) > 0 else "upper", near, far, search
            )
    return math.nan


def _crossing(
    effects: Callable[[float], pd.DataFrame],
    measure: str,
    limit: str,
    near: float,
    far: float,
    search: bool,
) -> float:
    def distance(delta: float) -> float:
        return effects(delta)[limit][measure]

    if not search:
        return near + (far - near) * distance(near) / (distance(near) - distance(far))
    return brentq(distance, near, far, xtol=1e-6 * abs(far - near), rtol=_TOLERANCE)
