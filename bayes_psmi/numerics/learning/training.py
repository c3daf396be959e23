"""The rows that a learner is fitted to, and their division into folds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from bayes_psmi.numerics.arrays import Array

INNER_FOLDS = 3


def dealt(units: Array, kinds: Array, count: int) -> Array:
    """Each row's fold. The ``units``, which are numbered in a random order, stay whole.

    They are dealt out like cards, sorted by the mean of their rows' ``kinds``, so that every fold
    has its share of each kind.
    """
    codes = np.unique(units, return_inverse=True)[1]
    order = np.argsort(np.bincount(codes, kinds) / np.bincount(codes), kind="stable")
    return (order.argsort() % count)[codes]


@dataclass(frozen=True)
class Training:
    """``y`` is to be predicted from ``x``, of the shape (rows, terms), which has no intercept.

    It is a quantity, or else it ``is_binary``. Rows of one of the ``units`` are never parted.
    """

    x: Array
    y: Array
    is_binary: bool
    weights: Array
    units: Array
    seed: int
    kinds: Array

    @cached_property
    def held_out(self) -> Array:
        """For each inner fold, which rows are in it."""
        return dealt(self.units, self.kinds, INNER_FOLDS) == np.arange(INNER_FOLDS)[:, None]

    @property
    def varies(self) -> bool:
        """Whether ``y`` does so outside each inner fold."""
        return all(np.ptp(self.y[~rows]) > 0 for rows in self.held_out)

    @cached_property
    def mean(self) -> float:
        return float(np.average(self.y, weights=self.weights))

    def loss(self, predicted: Array) -> float:
        """The mean squared error, or for a binary ``y`` minus the mean log-likelihood."""
        if not self.is_binary:
            return float(np.average((self.y - predicted) ** 2, weights=self.weights))
        own = np.where(self.y == 1, predicted, 1 - predicted).clip(1e-12)
        return float(-xlogy(self.weights, own).sum() / self.weights.sum())
