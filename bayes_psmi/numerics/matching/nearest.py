"""Nearest neighbours, without and with replacement."""

import numpy as np

from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.compiled import Vector, Whole, compiled, inlined


def greedy(focal: Array, others: Array, ratio: int, caliper: float) -> Array:
    """For each of the ``others``, the focal row that took it, or -1.

    In each of ``ratio`` rounds, the focal rows choose from the highest down, and each takes the
    nearest that is left, if it is within the caliper.
    """
    return _greedy(focal, others, np.searchsorted(others, focal), ratio, caliper)


@inlined
def _next_free(links: Array, place: int) -> int:
    """Follows the links past those that are taken, and halves the path as it goes."""
    while links[place] != place:
        links[place] = links[links[place]]
        place = links[place]
    return place


@compiled
def _greedy(focal: Vector, others: Vector, places: Whole, ratio: int, caliper: float) -> Array:
    size = others.size
    owners, up, down = np.full(size, -1), np.arange(size + 1), np.arange(size + 1)
    for _ in range(ratio):
        for i in range(focal.size - 1, -1, -1):
            above, below = _next_free(up, places[i]), _next_free(down, places[i]) - 1
            j = above
            if above == size or (
                below >= 0 and focal[i] - others[below] < others[above] - focal[i]
            ):
                j = below
            if j >= 0 and abs(focal[i] - others[j]) <= caliper:
                owners[j], up[j], down[j + 1] = i, j + 1, j
    return owners


def nearest_ranges(
    focal: Array, others: Array, ratio: int, caliper: float, tolerance: float
) -> tuple[Array, Array]:
    """For each focal row, the start and stop of its nearest ``ratio`` and any tied with them."""
    ratio = min(ratio, others.size)
    padded = np.pad(others, ratio, constant_values=np.inf)
    windows = np.searchsorted(others, focal)[:, None] + np.arange(2 * ratio)
    furthest = np.sort(np.abs(padded[windows] - focal[:, None]), axis=1)[:, ratio - 1]
    reach = np.minimum(furthest + tolerance, caliper)
    return np.searchsorted(others, focal - reach), np.searchsorted(others, focal + reach, "right")
