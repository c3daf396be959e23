"""Counts, means and quartiles of a column in weighted groups of rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.estimation.longitudinal.draws import each_weighed
from bayes_psmi.formula.domain_column import in_domain
from bayes_psmi.imputation.model.family_choice import used_as_categories
from bayes_psmi.numerics.arrays import Array, Values, one_blas_thread
from bayes_psmi.numerics.moments import arm_moments
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.longitudinal import long_estimator
from bayes_psmi.study.data import StudyData

_QUARTILES = (0.25, 0.5, 0.75)
FEW_VALUES = 5
"""A number with no more, such as a grade, has a mean and quartiles that say little."""
SKEWED = 1.0
"""A quantity whose observed values have a skewness beyond this is described by its median."""


@dataclass(frozen=True, eq=False)
class Variable:
    """A column with a line for each of its ``codes`` or, as a quantity, with one line."""

    column: Column
    codes: Array | None
    by_median: bool = False

    def lines(self, x: Array) -> Array:
        """An indicator of each level, or the quantity less its ``origin``. Gaps become 0."""
        if self.codes is None:
            return np.where(np.isnan(x), 0, x - self.origin)[None]
        if self.codes.size == 2:
            # Imputations made elsewhere may lie between the two values, and count in proportion.
            second = (x - self.codes[0]) / np.ptp(self.codes)
            return np.where(np.isnan(x), 0, [1 - second, second])
        return (x == self.codes[:, None]).astype(float)

    @cached_property
    def origin(self) -> float:
        """Taken off a quantity, so that a large offset does not spoil its SD."""
        return 0.0 if self.codes is not None else float(self.column.observed.mean())


class Figures(NamedTuple):
    """Arrays over (lines, groups). ``count`` is unweighted, and a level's ``mean`` is its share.

    ``quartiles`` has the shape (3, groups), and is NaN unless the variable goes by its median.
    """

    count: Array  # type: ignore[assignment]
    mean: Array
    sd: Array
    quartiles: Array


class Description(NamedTuple):
    """Mean ``figures``, and ``differences`` over (imputations, before and after, lines)."""

    variable: Variable
    figures: Figures
    differences: Array

    def groups(self, stage: int) -> slice:
        """Everyone and then each arm, before the weights are used (0) or after (1)."""
        each = self.figures.count.shape[1] // 2
        return slice(stage * each, (stage + 1) * each)


def category_codes(study: StudyData, column: Column) -> Array | None:
    """The values of a column that is described by shares; None if it is described by its mean."""
    # A gap can be imputed with a value that only rows without weight have.
    if not (own := in_domain(column, study.counted)).gaps.size:
        column = own
    distinct = column.few_values
    if used_as_categories(column, study.design):
        return np.unique(column.observed)
    return distinct if distinct is not None and distinct.size == 2 else None


def variable_of(analysis: Analysis, name: str, *, is_labelled: bool) -> Variable:
    """How a column is described. A number with few values, or labelled ones, goes by levels."""
    study = analysis.study
    column = study.columns[name]
    own = study.described(name)
    if name == study.outcome and study.kind.event is None:
        return Variable(column, None)
    if name == study.outcome and study.kind.statuses:
        return Variable(column, np.unique(own.observed))
    codes = category_codes(study, column)
    has_few = own.few_values is not None and own.few_values.size <= FEW_VALUES
    if codes is None and (has_few or is_labelled):
        imputations, codes = analysis.imputations, np.unique(own.observed)
        each = imputations.each_values() if name in imputations.filled else ()
        if not all(np.isin(values[name][study.counted], codes).all() for values in each):
            codes = None
    return Variable(column, codes, codes is None and _is_skewed(own.observed))


def _is_skewed(x: Array) -> bool:
    deviations = x - x.mean()
    return bool(np.ptp(x) > 0 and abs(np.mean((deviations / x.std()) ** 3)) > SKEWED)


def quantiles(x: Array, groups: Array, probabilities: Sequence[float]) -> Array:
    """Where each group's share of weight passes each probability, over (probabilities, groups).

    A share that is met exactly gives the midpoint of two values, as in the usual median. With
    equal weights this is Hyndman and Fan's type 2.
    """
    order, found = np.argsort(x), np.full((len(probabilities), len(groups)), np.nan)
    # Within these limits, the first row to reach a share is one that has some weight.
    shares = np.clip(np.add.outer([-1e-10, 1e-10], probabilities), 1e-100, 1)
    for j, weights in enumerate(groups):
        if (running := weights[order].cumsum())[-1] > 0:
            found[:, j] = x[order[np.searchsorted(running, shares * running[-1])]].mean(axis=0)
    return found


def summarise(variable: Variable, x: Array, members: Array, weights: Array) -> Figures:
    """Describe ``x`` in the groups that the rows of ``members`` mark, leaving out its gaps."""
    lines, members = variable.lines(x), (members > 0) & ~np.isnan(x)
    groups = members * weights
    with np.errstate(divide="ignore", invalid="ignore"):
        mean, square = arm_moments(lines, groups)
        size = groups.sum(axis=1) ** 2 / np.einsum("ij,ij->i", groups, groups)
        sd = np.sqrt(np.maximum(square - mean**2, 0) * size / (size - 1))
    count = members.sum(axis=1)[None] if variable.codes is None else lines @ members.T
    quartiles = np.full((3, len(groups)), np.nan)
    if variable.by_median:
        quartiles = quantiles(x, groups, _QUARTILES)
    return Figures(count, variable.origin + mean, sd, quartiles)


def _at_baseline(analysis: Analysis) -> Iterator[tuple[Values, Array | slice, Array, Array]]:
    """Each completed data set, its row for each person, and their weights before and after."""
    if (estimator := long_estimator(analysis)) is None:
        yield from (
            (x.values, slice(None), x.base, x.weights.values) for x in analysis.each_weighted()
        )
        return
    firsts = estimator.study.panel.firsts
    for data in each_weighed(analysis.imputations, estimator):
        weights = data.base.copy()
        for factor in (x for x in data.factors if x.process.name == "treatment"):
            weights[factor.rows] *= np.exp(-factor.log_probabilities)
        yield data.values, firsts, data.base[firsts], weights[firsts]


def by_arm(analysis: Analysis, variables: Sequence[Variable], part: str) -> list[Description]:
    """Each variable overall and by arm, before and after weighting, in each completed data set."""
    found: list[list[tuple[Figures, Array]]] = [[] for _ in variables]
    with one_blas_thread():
        for values, rows, *weightings in _at_baseline(analysis):
            z = values[analysis.study.treatment][rows]
            groups = [np.ones_like(z), *analysis.study.exposure.followers(z)]
            by_group = np.repeat(weightings, len(groups), axis=0)
            members = np.array(groups * 2) * (by_group > 0)
            for variable, kept in zip(variables, found, strict=True):
                column = variable.column
                x = (values[column.name] if part == "all" else column.values)[rows]
                lines, seen = variable.lines(x), ~np.isnan(x)
                binary = np.full(len(lines), variable.codes is not None)
                differences = [
                    analysis.study.exposure.imbalance(lines, z, w * seen, binary)
                    for w in weightings
                ]
                kept.append((summarise(variable, x, members, by_group), np.abs(differences)))
    return [
        Description(
            variable,
            Figures(*(np.mean(each, axis=0) for each in zip(*(f for f, _ in kept), strict=True))),
            np.array([differences for _, differences in kept]),
        )
        for variable, kept in zip(variables, found, strict=True)
    ]
