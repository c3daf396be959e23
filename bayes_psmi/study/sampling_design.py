"""How the rows were sampled, which turns influence values into a covariance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayes_psmi.messages import printable
from bayes_psmi.numerics.arrays import EVERY_ROW, Array, Rows, group_totals


@dataclass(frozen=True, eq=False)
class Grouping:
    """The column ``name``, as each row's position among ``labels``."""

    name: str
    codes: Array
    labels: list[str]

    @property
    def count(self) -> int:
        return len(self.labels)

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.codes, minlength=self.count)

    @cached_property
    def first_rows(self) -> Array:
        """The first row of each group, which stands for it."""
        return np.unique(self.codes, return_index=True)[1]

    def take(self, rows: Array) -> "Grouping":
        """In some rows, without the groups that have none of them."""
        kept, codes = np.unique(self.codes[rows], return_inverse=True)
        return Grouping(self.name, codes, [self.labels[code] for code in kept])


@dataclass(frozen=True, eq=False)
class SamplingDesign:
    """Without ``clusters`` and ``strata``, the rows are independent.

    Clusters lie within strata. ``weights`` have a mean of 1 where they are not 0, and are all 1
    unless ``weighted_by`` names their column.

    ``shared`` names the columns that are constant within clusters.
    """

    weights: Array
    weighted_by: str | None = None
    clusters: Grouping | None = None
    strata: Grouping | None = None
    shared: frozenset[str] = field(default_factory=frozenset)

    @property
    def arguments(self) -> dict[str, str | None]:
        """The options of ``Study`` that would give this design again."""
        return {
            "cluster": None if self.clusters is None else self.clusters.name,
            "strata": None if self.strata is None else self.strata.name,
            "sampling_weights": self.weighted_by,
        }

    @property
    def is_simple(self) -> bool:
        """Whether this is a simple random sample."""
        return self.weighted_by is None and self.clusters is None and self.strata is None

    @cached_property
    def unit_strata(self) -> Array:
        """The stratum of each primary sampling unit, which is a cluster or else a row."""
        first = EVERY_ROW if self.clusters is None else self.clusters.first_rows
        strata = np.zeros(self.weights.size, int) if self.strata is None else self.strata.codes
        return strata[first]

    @cached_property
    def counted(self) -> Array:
        """The domain: whether each row has a weight above 0."""
        return self.weights > 0

    @cached_property
    def design_df(self) -> float:
        """The degrees of freedom of the whole domain."""
        return self.df_within(self.counted)

    def df_within(self, rows: Array) -> float:
        """Sampling units minus strata, counting those in which any marked row has a weight.

        This is ``degf(subset(design, rows))`` in R's survey. It is infinite for independent rows.
        """
        if self.clusters is None and self.strata is None:
            return math.inf
        units = np.flatnonzero(rows & self.counted)
        if self.clusters is not None:
            units = np.flatnonzero(np.bincount(self.clusters.codes[units]))
        return float(units.size - np.count_nonzero(np.bincount(self.unit_strata[units])))

    def domain(self) -> "SamplingDesign":
        """The design of the rows with a weight, for checking them. It is not for variances."""
        rows = self.counted
        clusters, strata = (g and g.take(rows) for g in (self.clusters, self.strata))
        return SamplingDesign(self.weights[rows], self.weighted_by, clusters, strata)

    def describe(self, label: Callable[[str], str] = str) -> str:
        """Such as "40 clusters (hospital), sampling weights (w)"."""
        groupings = ((self.clusters, "clusters"), (self.strata, "strata"))
        parts = [f"{g.count:,} {noun} ({label(g.name)})" for g, noun in groupings if g is not None]
        if self.weighted_by is not None:
            parts.append(f"sampling weights ({label(self.weighted_by)})")
        return printable(", ".join(parts))

    def covariance(self, influence: Array, rows: Rows = EVERY_ROW) -> Array:
        """From the influence values of some rows, with the shape (parameters, rows).

        For independent rows it is their sum of squares. Otherwise they are totalled in each unit
        and centred in each stratum, whose sum of squares is multiplied by ``G / (G - 1)`` for its
        ``G`` units. A unit that has none of the rows still counts, with a total of 0.
        """
        deviations = self.deviations(influence, rows)
        return deviations @ deviations.T

    def deviations(self, influence: Array, rows: Rows = EVERY_ROW) -> Array:
        """What ``covariance`` is the sum of squares of."""
        if math.isinf(self.design_df):
            return influence
        strata = self.unit_strata
        units = np.arange(strata.size) if self.clusters is None else self.clusters.codes
        totals, counts = group_totals(influence, units[rows], strata.size), np.bincount(strata)
        means = group_totals(totals, strata, counts.size) / counts
        return (totals - means[:, strata]) * np.sqrt(counts / (counts - 1))[strata]
