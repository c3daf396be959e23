"""Full matching: sets with one row of either group and any number of the other (Rosenbaum 1991).

The best sets are a least edge cover. That is each row's edge to its nearest, less the most that a
matching can save, where a pair saves both those edges and costs its own. On a line only
neighbouring runs of the two groups need be joined, so the graph is sparse.
"""

import numpy as np
from scipy.sparse import coo_array, eye_array, hstack
from scipy.sparse.csgraph import connected_components, min_weight_full_bipartite_matching

from bayes_psmi.numerics.arrays import Array


def full(positions: Array, is_focal: Array, caliper: float) -> Array:
    """Each row's set, or -1 if nobody is within the caliper. Both groups are sorted together.

    Positions are whole numbers, so that each edge can cost a little and no set is larger than it
    need be.
    """
    size = positions.size
    starts = np.flatnonzero(np.append(True, is_focal[1:] != is_focal[:-1]))
    lengths = np.diff(starts, append=size)
    below, above = np.repeat(starts - 1, lengths), np.repeat(starts + lengths, lengths)
    padded, rows = np.append(positions, np.inf), np.arange(size)
    down, up = np.abs(positions - padded[below]), padded[above] - positions
    is_down = (down < up) | ((down == up) & (rows - below <= above - rows))
    nearest, alone = np.where(is_down, below, above), np.minimum(down, up)
    # Across a boundary, only as many as the shorter run has can be paired, and the nearest do best.
    widths = np.minimum(lengths[:-1], lengths[1:])
    boundary = np.repeat(np.arange(widths.size), widths**2)
    within = np.arange(boundary.size) - (np.cumsum(widths**2) - widths**2)[boundary]
    back, on = np.divmod(within, widths[boundary])
    left, right = starts[1:][boundary] - 1 - back, starts[1:][boundary] + on
    distances = positions[right] - positions[left]
    savings = alone[left] + alone[right] - distances + 1
    useful = (savings > 0) & (distances <= caliper)
    first, second = _best_pairs(left[useful], right[useful], savings[useful], is_focal)
    rest = np.setdiff1d(rows[(alone <= caliper) & np.isfinite(alone)], np.append(first, second))
    return _stars(np.append(first, rest), np.append(second, nearest[rest]), size)


def _best_pairs(left: Array, right: Array, savings: Array, is_focal: Array) -> tuple[Array, Array]:
    """The matching with the largest total. Each focal row also has a column for staying single."""
    if not savings.size:
        return left, right
    ends = np.where(is_focal[left], [left, right], [right, left])
    (focal, i), (others, j) = (np.unique(end, return_inverse=True) for end in ends)
    offset, places = savings.max() + 1, (i.astype(np.int32), j.astype(np.int32))
    costs = hstack([coo_array((offset - savings, places)), offset * eye_array(focal.size)]).tocsr()
    i, j = min_weight_full_bipartite_matching(costs)
    return focal[i[j < others.size]], others[j[j < others.size]]


def _stars(first: Array, second: Array, size: int) -> Array:
    """The sets that these edges make, without any edge whose ends both have another."""
    degrees, kept = np.bincount(np.append(first, second), minlength=size), np.ones(first.size, bool)
    for k in np.flatnonzero((degrees[first] > 1) & (degrees[second] > 1)):
        if degrees[ends := [first[k], second[k]]].min() > 1:
            degrees[ends] -= 1
            kept[k] = False
    graph = coo_array((np.ones(kept.sum()), (first[kept], second[kept])), (size, size))
    return np.where(degrees > 0, connected_components(graph, directed=False)[1], -1)
