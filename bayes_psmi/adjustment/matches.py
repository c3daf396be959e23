"""Who is matched with whom, and the variance that follows from each design."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_psmi.numerics.arrays import Array, group_totals


@dataclass(frozen=True, eq=False)
class Matches(ABC):
    """``focal`` marks the arm for which matches were sought."""

    focal: Array

    @property
    @abstractmethod
    def weights(self) -> Array:
        """Each row's, which is 0 if it is unmatched."""

    @abstractmethod
    def deviations(self, influence: Array) -> Array:
        """What the covariance is the sum of squares of, if the rows were sampled one by one."""

    def within(self, influence: Array, clusters: Array) -> Array:
        """The part of that which a variance by these clusters also holds. By default, all of it."""
        return self.deviations(influence)


@dataclass(frozen=True, eq=False)
class Sets(Matches):
    """``sets`` numbers each row's from 0, with -1 for none. Each set has rows of both arms.

    They stand for all their rows if ``for_all``, and otherwise for their focal ones.
    """

    sets: Array
    for_all: bool

    @cached_property
    def weights(self) -> Array:
        cells, size = 2 * (self.sets + 1) + self.focal, self.sets.max() + 2
        counts = np.bincount(cells, minlength=2 * size).reshape(-1, 2)
        target = counts.sum(axis=1) if self.for_all else counts[:, 1]
        return np.where(self.sets < 0, 0, target[self.sets + 1] / counts.ravel()[cells])

    def deviations(self, influence: Array) -> Array:
        """Each set is a cluster, with the small-sample factors of HC1 (Abadie and Spiess 2022)."""
        return self._by(influence, self.sets + 1)

    def within(self, influence: Array, clusters: Array) -> Array:
        """For two-way clustering (Cameron, Gelbach and Miller 2011)."""
        both = (self.sets + 1).astype(np.int64) * (clusters.max() + 1) + clusters
        return self._by(influence, 1 + np.unique(both, return_inverse=True)[1])

    def _by(self, influence: Array, groups: Array) -> Array:
        count, rows = self.sets.max() + 1, np.count_nonzero(self.sets >= 0)
        factor = count / (count - 1) * (rows - 1) / (rows - 2) if count > 1 else np.nan
        return group_totals(influence, groups, groups.max() + 1) * np.sqrt(factor)


class Subclasses(Sets):
    """Too few to be clusters, so each row counts alone, with its leverage as in HC3."""

    def deviations(self, influence: Array) -> Array:
        arm = self.focal.astype(np.intp)
        return influence / (1 - self.weights / np.bincount(arm, self.weights)[arm])

    within = Matches.within


@dataclass(frozen=True, eq=False)
class Shared(Matches):
    """Matching with replacement. The other arm's rows have a ``rank`` along the score, from 0.

    A focal row is matched with the ranks from its ``low`` up to its ``high``, which share it
    equally.
    """

    rank: Array
    low: Array
    high: Array

    @cached_property
    def matched(self) -> Array:
        """The positions of the focal rows that have a match."""
        return np.flatnonzero(self.high > self.low)

    @cached_property
    def order(self) -> Array:
        """The positions of the other arm's rows, by rank."""
        ranked = np.flatnonzero(self.rank >= 0)
        return ranked[np.argsort(self.rank[ranked])]

    def _uses(self, power: int) -> Array:
        """By rank, the sum of a power of its shares in the focal rows."""
        low, high, size = self.low[self.matched], self.high[self.matched], self.order.size + 1
        shares = 1 / (high - low) ** power
        return (np.bincount(low, shares, size) - np.bincount(high, shares, size)).cumsum()[:-1]

    @cached_property
    def weights(self) -> Array:
        weights = np.zeros(self.focal.size)
        weights[self.matched], weights[self.order] = 1, self._uses(1) * (self._uses(0) > 0)
        return weights

    def deviations(self, influence: Array) -> Array:
        """Abadie and Imbens's (2006): each focal row with its matches, and then what reuse adds.

        That is a row's variance given the score, times the products of its shares in different
        focal rows. The variance comes from the differences between neighbours among the rows that
        are used.
        """
        uses, low, high = self.weights[self.order], self.low[self.matched], self.high[self.matched]
        own = influence[:, self.order] / np.where(uses > 0, uses, np.inf)
        sums = np.pad(own.cumsum(axis=1), [(0, 0), (1, 0)])
        sets = influence[:, self.matched] + (sums[:, high] - sums[:, low]) / (high - low)
        reuse = np.maximum(uses**2 - self._uses(2), 0)[uses > 0]
        reuse[[0, -1]] *= 2
        return np.hstack([sets, np.diff(own[:, uses > 0]) * np.sqrt((reuse[1:] + reuse[:-1]) / 4)])
