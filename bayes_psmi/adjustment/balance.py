"""How alike two weighted arms are."""

from collections.abc import Callable, Sequence

import numpy as np

from bayes_psmi.numerics.arrays import Array, chunks
from bayes_psmi.numerics.thin_products import thin_product
from bayes_psmi.treatments.two_arms import TwoArms


def arm_moments(x: Array, arm_weights: Array) -> tuple[Array, Array]:
    """Weighted means of ``x`` and of its square, for each row of ``arm_weights``."""
    first, second = np.zeros((2, len(arm_weights), len(x)))
    for rows in chunks(x.shape[1]):
        some, weights = x[:, rows].T, arm_weights[:, rows]
        first += thin_product(weights, some)
        second += thin_product(weights, np.square(some))
    totals = arm_weights.sum(axis=1)
    return first.T / totals, second.T / totals


def by_arm(z: Array, weights: Array) -> Array:
    """The weights of the treated and of controls, each with zeros for the other arm."""
    treated = z * weights
    return np.array([treated, weights - treated])


def kish_sizes(arm_weights: Array) -> Array:
    """``(sum w)^2 / sum w^2`` for each row of ``arm_weights``."""
    return arm_weights.sum(axis=1) ** 2 / np.vecdot(arm_weights, arm_weights)


def effective_sizes(z: Array, weights: Array) -> Array:
    """Kish's, among the treated and among controls."""
    return kish_sizes(by_arm(z, weights))


def standardised_differences(x: Array, z: Array, weights: Array, binary: Array) -> Array:
    """``TwoArms.imbalance`` for each row of ``x``."""
    with np.errstate(divide="ignore", invalid="ignore"):
        arms = by_arm(z, weights)
        return TwoArms.imbalance(*arm_moments(x, arms), kish_sizes(arms), binary)


class Distances:
    """Weighted Kolmogorov-Smirnov distances between the arms, for the columns of a design.

    A distance is ``max |F1(t) - F0(t)|`` over ``t``, where ``F`` is the share of an arm's weight
    at or below ``t``. It depends on ranks alone, so one row moves it by no more than its weight.
    Columns that are ``fixed``, the same in every imputation, are sorted only once.
    """

    def __init__(self, fixed: Array) -> None:
        self._fixed = fixed
        self._orders: dict[int, tuple[Array, Array]] = {}

    def __call__(
        self, x: Array, z: Array, weightings: Sequence[Array], columns: Sequence[int]
    ) -> Array:
        """Of the shape (weightings, columns), and NaN where an arm has no weight."""
        with np.errstate(divide="ignore", invalid="ignore"):
            steps = [w * (z / (z @ w) - (1 - z) / ((1 - z) @ w)) for w in weightings]
        found = np.empty((len(steps), len(columns)))
        for position, j in enumerate(columns):
            found[:, position] = self._largest_gaps(x[j], j, steps)
        return found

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
        treated, control = (share * (below - (below @ share)[:, None]) for share in shares)
        if (independent := np.square(treated - control).sum()) > 1e-20:
            found[j] = np.square(deviations(treated - control)).sum() / independent
    return np.maximum(found, 1)


def chance_distance(sizes: Array, chance: float) -> float:
    """The distance that two random samples of these effective sizes exceed with that chance.

    This is Smirnov's limit, ``sqrt(log(2 / chance) (1/n1 + 1/n0) / 2)``. Ties, and weights that
    were fitted to balance the arms, make the real chance smaller.
    """
    return float(np.sqrt(np.log(2 / chance) * (1 / sizes).sum() / 2))
