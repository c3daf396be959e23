"""The pairs with the least total distance. On a line, some optimal pairs never cross."""

import numpy as np

from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.compiled import Vector, Whole, compiled
from bayes_psmi.runtime.limits import check_memory

_SKIP_FOCAL, _SKIP_OTHER, _PAIR = 0, 1, 2


def optimal(focal: Array, others: Array, ratio: int, caliper: float) -> Array:
    """For each of the ``others``, the focal row that it is paired with, or -1.

    If not all can have ``ratio`` within the caliper, as many as possible have one, then there are
    as many pairs as possible, and then their total distance is least.
    """
    copies, owners = np.repeat(focal, ratio), np.full(others.size, -1)
    if copies.size <= others.size:
        used = _without_surplus(copies, others)
        if np.abs(others[used] - copies).max() <= caliper:
            owners[used] = np.arange(copies.size) // ratio
            return owners
    reach = min(caliper, float(np.ptp(np.append(focal, others))))
    low, high = (
        np.searchsorted(others, copies - reach),
        np.searchsorted(others, copies + reach, "right"),
    )
    check_memory(int((high - low).sum()) // 8, "Optimal matching", "Use a narrower caliper.")
    # One pair more is worth any total distance, and a row's first pair is worth two.
    rewards = (reach * copies.size + 1) * (1.0 + (np.arange(copies.size) % ratio == 0))
    found = _within_bands(copies, others, low, high, rewards)
    return np.where(found < 0, -1, found // ratio)


def _without_surplus(focal: Array, others: Array) -> Array:
    """Which of the ``others`` are used (Karp and Li 1975).

    Walk along the line, up at each of them and down at each focal row. The points that cross one
    level alternate, and are paired among themselves. A level that is crossed an odd number of times
    leaves out the one whose absence costs least.
    """
    positions = np.append(others, focal)
    order = np.argsort(positions, kind="stable")
    steps = np.where(order < others.size, 1, -1)
    levels = steps.cumsum() + (steps < 0)
    odd = np.flatnonzero((levels > 0) & (levels <= others.size - focal.size))
    odd = odd[np.argsort(levels[odd], kind="stable")]
    points, levels, steps = order[odd], levels[odd], steps[odd]
    # A gap is inside a pair if it follows one of the others before the one left out, or a focal
    # row after it.
    costs = np.append(0, np.cumsum(np.diff(positions[points]) * steps[:-1]))[: odd.size]
    candidates = np.flatnonzero(steps > 0)
    candidates = candidates[np.lexsort((costs[candidates], levels[candidates]))]
    used = np.ones(others.size, bool)
    used[points[candidates[np.diff(levels[candidates], prepend=0) > 0]]] = False
    return used


@compiled
def _within_bands(focal: Vector, others: Vector, low: Whole, high: Whole, rewards: Vector) -> Array:
    """By dynamic programming. ``best[j]`` is the earlier rows' best gain from ``j`` others."""
    starts = np.zeros(focal.size + 1, np.intp)
    starts[1:] = np.cumsum(high - low)
    best, moves, known = np.zeros(others.size + 1), np.empty(starts[-1], np.uint8), 0
    for i in range(focal.size):
        best[known : high[i] + 1] = best[known]
        known, before = high[i], best[low[i]]
        for j in range(low[i], high[i]):
            paired, before = before + rewards[i] - abs(focal[i] - others[j]), best[j + 1]
            gain, move = before, _SKIP_FOCAL
            if best[j] > gain:
                gain, move = best[j], _SKIP_OTHER
            if paired > gain:
                gain, move = paired, _PAIR
            best[j + 1], moves[starts[i] + j - low[i]] = gain, move
    owners, i, j = np.full(others.size, -1), focal.size - 1, others.size - 1
    while i >= 0 and j >= 0:
        j = min(j, high[i] - 1)
        move = _SKIP_FOCAL if j < low[i] else moves[starts[i] + j - low[i]]
        if move == _PAIR:
            owners[j] = i
        i, j = i - (move != _SKIP_OTHER), j - (move != _SKIP_FOCAL)
    return owners
