"""One submodel's likelihood for each level of a discrete column, in each of its gaps."""

from collections.abc import Collection
from functools import reduce
from typing import NamedTuple

import numpy as np

from bayes_psmi.numerics.arrays import Array


class Table(NamedTuple):
    """``values`` has the shape (levels, gaps).

    A density could underflow, so it is held as its log. A probability is held as it is, because
    on most processors the way to the log and back costs more than all the rest.
    """

    values: Array
    is_log: bool

    def over(self, other: "Table") -> Array:
        """The likelihood ratio against another table of the same submodel."""
        return np.exp(self.values - other.values) if self.is_log else self.values / other.values


def relative(log_weights: Array) -> Array:
    """Weights scaled so that the largest in each column is 1. What overflowed has weight 0."""
    finite = np.fmax(log_weights, -1e300)
    finite -= finite.max(axis=0)
    return np.exp(finite, out=finite)


def product(tables: Collection[Table]) -> Array:
    """Of one table or more, scaled so that the largest in each gap is 1."""
    logs = [table.values for table in tables if table.is_log]
    weights = relative(reduce(np.add, logs)) if logs else np.ones(())
    for values in (table.values for table in tables if not table.is_log):
        weights = weights * values
        weights /= weights.max(axis=0)
    return weights
