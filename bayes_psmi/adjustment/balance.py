"""How far apart the distributions of weighted arms are."""

from collections.abc import Callable, Sequence

import numpy as np

from bayes_psmi.numerics.arrays import Array
from bayes_psmi.treatments.base import Treatment


class Distances:
    """Weighted Kolmogorov-Smirnov distances between the arms, for the columns of a design.

    A distance is ``max |F1(t) - F0(t)|`` over ``t``, where ``F`` is the share of an arm's weight
    at or below ``t``. It depends on ranks alone, so one row moves it by no more than its weight.
    With several arms it is the largest for any pair, and a dose has none.
    Columns that are ``fixed``, the same in every imputation, are sorted only once.
    """

    def __init__(self, exposure: Treatment, fixed: Array) -> None:
        self._exposure, self._fixed = exposure, fixed
        self._orders: dict[int, tuple[Array, Array]] = {}

    def __call__(
        self, x: Array, z: Array, weightings: Sequence[Array], columns: Sequence[int]
    ) -> Array:
        """Of the shape (weightings, columns), and NaN where an arm has no weight."""
        return np.fmax.reduce(self.by_pair(x, z, weightings, columns), axis=1, initial=np.nan)

    def by_pair(
        self, x: Array, z: Array, weightings: Sequence[Array], columns: Sequence[int]
    ) -> Array:
        """Of the shape (weightings, pairs, columns)."""
        arms, pairs = self._exposure.followers(z), self._exposure.pairs
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = [arms * w / (arms @ w)[:, None] for w in weightings]
        steps = [each[j] - each[k] for each in shares for j, k in pairs]
        found = np.empty((len(steps), len(columns)))
        for position, j in enumerate(columns if pairs else ()):
            found[:, position] = self._largest_gaps(x[j], j, steps)
        return found.reshape(len(weightings), len(pairs), len(columns))

    def _largest_gaps(self, x: Array, j: int, steps: Sequence[Array]) -> list[float]:
        """``steps`` are what each row adds to ``F1 - F0``."""
        if j in self._orders:
            order, last_of_ties = self._orders[j]
        else:
            lowest = x == x.min()
            if (lowest | (x == x.max())).all():
                return [abs(step @ lowest) for step in steps]
            order = np.argsort(x)
            last_of_ties = np.diff(x[order], append=np.inf) > 0
            if self._fixed[j]:
                self._orders[j] = order, last_of_ties
        return [np.abs(step[order].cumsum()[last_of_ties]).max() for step in steps]


def distance_design_effects(
    x: Array, arm_weights: Array, deviations: Callable[[Array], Array]
) -> Array:
    """For each row of ``x``, the factor by which clusters multiply the variance of ``F1 - F0``.

    It is the ratio of the design's variance, from its ``deviations``, to that for independent rows,
    each summed over three cuts. A column of the clusters themselves has about their size.
    """
    used, found = arm_weights.any(axis=0), np.ones(len(x))
    shares = arm_weights / arm_weights.sum(axis=1, keepdims=True)
    for j, values in enumerate(x):
        cuts = np.quantile(values[used], [0.2, 0.5, 0.8])[:, None]
        below = np.where(cuts < values[used].max(), values <= cuts, values < cuts)
        first, *others = (share * (below - (below @ share)[:, None]) for share in shares)
        differences = np.vstack([first - other for other in others])
        if (independent := np.square(differences).sum()) > 1e-20:
            found[j] = np.square(deviations(differences)).sum() / independent
    return np.maximum(found, 1)


def chance_distance(sizes: Array, chance: float) -> float:
    """The distance that two random samples of these effective sizes exceed with that chance.

    This is Smirnov's limit, ``sqrt(log(2 / chance) (1/n1 + 1/n0) / 2)``. Ties, and weights that
    were fitted to balance the arms, make the real chance smaller. Of several arms, every
    pair is taken to be as small as the smallest two.
    """
    twice_pairs = sizes.size * (sizes.size - 1)
    return float(np.sqrt(np.log(twice_pairs / chance) * (1 / np.sort(sizes)[:2]).sum() / 2))
