"""Gross outliers: a few values that the column's own tail, however long, cannot account for.

The test takes the tail to be Pareto's, which is longer than that of a lognormal, gamma or count
distribution and as long as Student's t's. On the log scale such a tail is exponential, so the gap
below the largest value can be set against the mean excess of the next ones (Hill's estimator).
"""

from collections.abc import Iterator

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.columns.suspects import suspect_numbers
from bayes_psmi.messages import Note, counted, doubt, joined, say
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.study.codings import BY_NAN
from bayes_psmi.study.data import StudyData

_CHANCE = 3e-4
"""Of a false alarm at one end of a Pareto tail. For the usual, shorter tails it is far less."""
_SUPPORTING_CHANCE = 0.03
"""The looser limit for a value that is already known to be a small fraction of the others."""
_TINY = 0.1
"""A value under this fraction of all the others needs no such support."""
_GROSS = 2.5
"""How many times as far out as its neighbour an outlier is. A slipped decimal point gives 10."""
_TAIL = 50
"""Values that measure the tail: enough to know its length to 15%, and still only the tail."""
_LEAST_ROWS = 20
"""With fewer, a quarter of the values is too little to measure a tail by."""
_FEW, _FEW_SHARE = 5, 0.02
"""Outliers are at most so many, or this share. More are a group of their own, such as zeros."""
_SHOWN = 5


def outlier_doubts(study: StudyData) -> Iterator[Note]:
    for name, column in study.columns.items():
        if column.levels is None and name not in study.design.categorical:
            rows = _outlying(study, column)
            if study.is_time(column):  # An early event is no slip.
                rows = rows[column.values[rows] > np.median(column.values)]
            # Codes such as 999 have a warning of their own.
            if rows.size and not np.isin(column.values[rows], suspect_numbers(column.values)).all():
                yield _describe(study, column, rows)


def _outlying(study: StudyData, column: Column) -> Array:
    """A column of the clusters themselves has one value for each, however many rows repeat it."""
    clusters = study.sampling.clusters
    if clusters is None or column.name not in study.sampling.shared:
        return outlying_rows(column.values)
    values = np.full(clusters.count, np.nan)
    np.fmax.at(values, clusters.codes, column.values)
    return np.flatnonzero(np.isin(column.values, values[outlying_rows(values)]))


def outlying_rows(values: Array) -> Array:
    """The positions of the gross outliers at either end, the farthest first."""
    ordered = np.sort(values[~np.isnan(values)])
    if ordered.size < _LEAST_ROWS or np.count_nonzero(np.diff(ordered)) < 2:
        return np.empty(0, dtype=int)
    high = _far_above(ordered)
    low = max(_far_above(-ordered[::-1]), _near_zero(ordered[: ordered.size - high]))
    rows = np.flatnonzero((values < ordered[low]) | (values > ordered[-1 - high]))
    return rows[np.argsort(-np.abs(values[rows] - ordered[ordered.size // 2]), kind="stable")]


def _far_above(ordered: Array) -> int:
    """How many values at the top of an ascending array are outliers."""
    distances = _from_first_decile(ordered)
    counts = _steps(distances, _most(ordered.size))
    return next((count for count in counts if _gap_chance(distances, count) < _CHANCE), 0)


def _near_zero(ordered: Array) -> int:
    """How many values are a small fraction of all the others, as a BMI of 2.75 or 0 is.

    A column that cannot be negative has no room for a long gap at its lower end, except in ratios.
    Values that merely run down to zero have large ratios too, so the gap itself must be wide.
    """
    most = _most(ordered.size)
    if ordered[0] < 0 or ordered[most] == 0:
        return 0
    distances = _from_first_decile(-ordered[::-1])
    interquartile = ordered[3 * ordered.size // 4] - ordered[ordered.size // 4]
    with np.errstate(divide="ignore", over="ignore"):
        reciprocals = 1 / np.abs(ordered)
    for count in _steps(reciprocals, most):
        value, rest = ordered[count - 1], ordered[count:]
        # The zeros of a count lie just one usual step below its other values.
        step = rest[(rest > rest[0]).argmax()] - rest[0] if rest[1] == rest[0] else 0.0
        is_wide = rest[0] - value > max(interquartile, _GROSS * step)
        is_apart = value < _TINY * rest[0] or _gap_chance(distances, count) < _SUPPORTING_CHANCE
        if is_wide and is_apart and _gap_chance(reciprocals, count) < _CHANCE:
            return count
    return 0


def _from_first_decile(ordered: Array) -> Array:
    """The distances above it, descending. It is near zero for a skewed or zero-inflated column."""
    # A change that is mostly 0 has values on both sides of that heap, which is no part of a tail.
    origin = ordered[ordered.size // 10] if ordered[ordered.size // 2] else 0.0
    distances = ordered[::-1] - origin
    return distances[distances > 0]


def _most(rows: int) -> int:
    return max(_FEW, int(_FEW_SHARE * rows))


def _steps(descending: Array, most: int) -> list[int]:
    """Each number of leading values, from ``most`` down, that are far larger than the next."""
    top = descending[: most + 1]
    return (np.flatnonzero(top[:-1] / _GROSS > top[1:])[::-1] + 1).tolist()


def _gap_chance(descending: Array, count: int) -> float:
    """The chance, in a Pareto tail, of the gap that follows ``count`` leading values.

    A gap ``g`` in the logarithms, above ``m`` values with the mean excess ``h``, has the chance
    ``(1 + g / (m h))^-m``: the ratio ``g / h`` is F with 2 and ``2 m`` degrees of freedom.
    """
    rest = descending[count:]
    if not (m := min(_TAIL, rest.size // 3)):
        return 1.0
    tail = np.log(_untied(rest, m + 1))
    gap, excess = np.log(descending[count - 1] / rest[0]), (tail[:-1] - tail[-1]).sum()
    return float((1 + gap / excess) ** -m) if excess > 0 else 1.0


def _untied(descending: Array, count: int) -> Array:
    """The leading values, with equal ones spread evenly down to the next value, or to zero.

    Otherwise the tail of a count or a rounded measurement would seem to have no length.
    """
    starts = np.flatnonzero(np.r_[True, descending[1:] != descending[:-1]])
    return np.interp(np.arange(count), np.r_[starts, descending.size], np.r_[descending[starts], 0])


def _describe(study: StudyData, column: Column, rows: Array) -> Note:
    shown = [
        str(say("{x:figure} in {at:row}", x=column.values[row], at=(study.table.index, row)))
        for row in rows[:_SHOWN]
    ]
    if rows.size > _SHOWN:
        shown.append(counted(rows.size - _SHOWN, "more such value"))
    others = np.delete(column.values, rows)
    harm, remedy = "distort the imputations", "transform or cap the column"
    if study.is_time(column):
        harm, remedy = "distort a rate or a restricted mean", "nothing need change"
    elif study.is_outcome(column.name):
        harm, remedy = "dominate a mean difference", "report how the result changes without it"
    elif column.name in study.confounders:
        harm = "undo the adjustment for this column and hide the imbalance that is left"
    return doubt(
        "outlier",
        "Column {name:column} has {shown:figure}, far from its other values, which run from "
        "{low:figure} to {high:figure}. One such value can {harm}. If it is a mistake, correct it "
        "or replace it {by_nan}. If it is real, {remedy}.",
        name=column.name,
        shown=joined(shown),  # One field, since the length of a list would give its count away.
        low=np.nanmin(others),
        high=np.nanmax(others),
        harm=harm,
        by_nan=BY_NAN,
        remedy=remedy,
    )
