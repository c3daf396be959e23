"""A column with its own shape: a regression for its normal scores.

The latent value is carried onto the column's observed quantiles, so imputations keep its range,
skew and heaps. A value that many rows share is an interval of the latent scale, as in a probit
model: its mid-rank would hide how far beyond the others those rows lie.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayes_psmi.imputation.families.base import (
    FittedFamily,
    NearestObserved,
    ObservedData,
    Part,
    UnsuitableFamilyError,
)
from bayes_psmi.imputation.families.sinh_arcsinh import FAR, SinhArcsinh
from bayes_psmi.numerics.arrays import Array

_TIED = 0.04
"""The share of rows from which a value is an interval. A narrower one is as good as its middle."""
_KNOT_SPACING = 0.2
"""In normal scores. Between knots the map is a straight line."""


@dataclass(frozen=True, eq=False)
class NormalScores:
    """The piecewise-linear map between ``values`` and ``scores``, which is flat across each tie."""

    values: Array
    scores: Array
    tied_values: Array
    tied_scores: Array

    def encode(self, values: Array) -> Array:
        which = np.minimum(np.searchsorted(self.tied_values, values), self.tied_values.size - 1)
        tied = self.tied_values[which] == values
        between = np.interp(values, self.values, self.scores, left=np.nan)
        return np.where(tied, self.tied_scores[which], between)

    def decode(self, y: Any, xp: Any) -> Any:
        return xp.interp(y, self.scores, self.values)


def empirical(data: ObservedData) -> FittedFamily:
    data.require_numbers()
    support, counts = np.unique(data.observed, return_counts=True)
    if support.size < 2:
        raise UnsuitableFamilyError("it has only one value")
    shares = np.append(0, counts.cumsum()) / data.observed.size
    middles, edges = ndtri((shares[1:] + shares[:-1]) / 2), np.clip(ndtri(shares), -FAR, FAR)
    # The smallest and the largest value stand for all that lies beyond them.
    tied = counts >= max(_TIED * data.observed.size, 5)
    tied[[0, -1]] = True
    steps = np.floor(middles / _KNOT_SPACING)
    is_knot = tied | (np.diff(steps, prepend=-np.inf) > 0)
    lows, highs = (np.where(tied, ends, middles)[is_knot] for ends in (edges[:-1], edges[1:]))
    scores = np.column_stack([lows, highs]).ravel()
    coding = NormalScores(support[is_knot].repeat(2), scores, support[tied], middles[tied])
    likelihood = SinhArcsinh(middles[tied], edges[:-1][tied], edges[1:][tied])
    words, unit = "linear on the normal scores of its observed values", float(data.observed.std())
    part = Part(likelihood, coding, "empirical (normal scores)", words, unit=unit)
    return FittedFamily((part,), support[is_knot], NearestObserved(support))
