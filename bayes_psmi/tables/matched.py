"""Who was matched over the imputations, and how those who were left out differ from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.checks.matching import loses_rows
from bayes_psmi.effects.rubin import mean_over_draws
from bayes_psmi.numerics.arrays import Array, one_blas_thread
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.tables.describe import Description, Figures, Variable


@dataclass(frozen=True, eq=False)
class Matched:
    """Counts are by arm, and are means over the imputations unless they say otherwise."""

    analysis: Analysis

    @property
    def counts(self) -> Array:
        return mean_over_draws(self.analysis.draws, "matched")

    @property
    def left(self) -> Array:
        return mean_over_draws(self.analysis.draws, "size") - self.counts

    @property
    def each(self) -> Array:
        """The matched and the unmatched, over (those two, imputations, arms)."""
        draws = self.analysis.draws
        both = (draws["matched"], -(draws["matched"] - draws["size"]))
        return np.array([x.transpose(..., "arm").values.reshape(-1, self.left.size) for x in both])

    @property
    def target(self) -> list[int]:
        """The arms of the population that was asked for."""
        return ESTIMANDS[self.analysis.options.estimand].arms(self.analysis.study.exposure)

    @property
    def changes_population(self) -> bool:
        return loses_rows(self.analysis.study, self.analysis.draws, self.analysis.options.estimand)

    @property
    def is_in_pairs(self) -> bool:
        """Whether everyone who is matched has the weight 1."""
        given = self.analysis.options.weighting
        return given.method in ("nearest", "optimal") and given.ratio == 1 and not given.replace

    @cached_property
    def shares(self) -> Array:
        """For each row, the share of the imputations in which it is matched, and is left out."""
        totals = np.zeros((2, self.analysis.study.rows))
        with one_blas_thread():
            for data in self.analysis.each_weighted():
                totals += split(data.weights.values, data.base)
        return totals / len(self.analysis.imputations)

    def against_unmatched(self, variables: Sequence[Variable]) -> list[Description]:
        """Each variable in the matched and the unmatched of the target population, unweighted.

        The completed data sets are taken together, since one may have few unmatched, or none.
        """
        sums: list[Array | float] = [0.0] * len(variables)
        sizes, ever = np.zeros(2), np.zeros((2, self.analysis.study.rows), bool)
        with one_blas_thread():
            for data in self.analysis.each_weighted():
                among = self.analysis.study.exposure.followers(data.z)[self.target].any(axis=0)
                groups = split(data.weights.values, data.base) & among
                sizes, ever = sizes + groups.sum(axis=1), ever | groups
                for k, variable in enumerate(variables):
                    lines = variable.lines(data.values[variable.column.name])
                    sums[k] = sums[k] + np.array([lines, lines**2]) @ groups.T
        described, people = [], ever.sum(axis=1)
        for variable, total in zip(variables, sums, strict=True):
            mean, square = total / sizes
            count = mean * sizes / len(self.analysis.imputations)
            with np.errstate(divide="ignore", invalid="ignore"):
                variance = np.maximum(square - mean**2, 0)
                variance *= people / (people - 1) if variable.codes is None else 1
                difference = 100 * np.abs(mean[:, 0] - mean[:, 1]) / np.sqrt(variance.mean(axis=1))
            figures = Figures(count, variable.origin + mean, np.sqrt(variance), np.empty((3, 0)))
            described.append(Description(variable, figures, difference))
        return described


def split(weights: Array, base: Array) -> Array:
    """Marks the rows that are matched, and those that are left out."""
    return np.array([weights > 0, (weights == 0) & (base > 0)])


def mean_counts(count: Callable[[Array], Sequence[int]], shares: Array) -> Array:
    """What ``count`` finds in a set of rows, if each row counts for its share."""
    total = 0.0 * np.array(count(shares > 0))
    for share in np.unique(shares[shares > 0]):
        total += share * np.array(count(shares == share))
    return total
