"""A discrete column's missing cells, summed out while its children's parameters move."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from bayes_psmi.imputation.sampler.state.children import Children
from bayes_psmi.imputation.sampler.state.downstream import Candidates, Downstream, relative
from bayes_psmi.numerics.arrays import Array


class Trial(NamedTuple):
    """Another table for a child, and the ``change`` that it would make to the log posterior."""

    child: int
    table: Array
    weights: Array
    totals: Array
    change: float


class Summed:
    """The cells' conditional distribution, kept up to date as those parameters move.

    By level and gap, ``own`` holds the column's likelihood, ``tables`` the log of each child's, and
    ``chances`` what they imply. A move that sums the cells out leaves the joint posterior
    unchanged, provided that they are drawn afresh before anything uses them (van Dyk and Park
    2008).
    """

    def __init__(
        self,
        downstream: Downstream,
        levels: Candidates,
        own: Array,
        tables: dict[int, Array],
        weights: Array,
    ) -> None:
        self._downstream, self.levels, self._own, self._tables = downstream, levels, own, tables
        self.chances = weights / weights.sum(axis=0)
        self._features = downstream.features
        self._calibrated: int | None = None

    def downstream(self, children: Children | None = None) -> Downstream:
        """At the present parameters, for all the children or for those that are given."""
        first = self._downstream
        children = children or first.children
        return Downstream.gather(first.state, first.index, children, self._features)

    def calibrate(self, child: int) -> None:
        """Fill the design's gaps with the means of the column's terms, given all but one child."""
        if child == self._calibrated:
            return
        others = [table for i, table in self._tables.items() if i != child]
        weights = self._own * relative(reduce(np.add, others)) if others else self._own
        features = self.levels.features
        if features.shape[2] == 1:
            means = features[..., 0].dot(weights)
        else:
            means = np.einsum("flr,lr->fr", features, weights)
        means /= weights.sum(axis=0)
        self.downstream().write_features(means)
        self._features, self._calibrated = means, child

    def trial(self, child: int, table: Array) -> Trial:
        weights = np.exp(table - self._tables[child])
        weights *= self.chances
        totals = weights.sum(axis=0)
        return Trial(child, table, weights, totals, float(np.log(totals).sum()))

    def accept(self, trial: Trial) -> None:
        self._tables[trial.child], self.chances = trial.table, trial.weights / trial.totals
        if trial.child != self._calibrated:
            self._calibrated = None
