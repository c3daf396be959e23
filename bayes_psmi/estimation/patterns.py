"""Missingness patterns, merged until each is large enough to fit a score of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.design import Design
from bayes_psmi.numerics.arrays import Array

ROWS_PER_COLUMN = 2
LEAST_ROWS = 10
"""Each arm of a pattern needs this many rows, and ``ROWS_PER_COLUMN`` for each design column."""
_MOST_PATTERNS = 500


@dataclass(frozen=True)
class Pattern:
    """Rows that share a score, the design columns observed in all of them, and their origin."""

    rows: Array
    columns: Array
    merged: int


def find_patterns(
    design: Design, columns: Mapping[str, Column], names: Sequence[str], followers: Array
) -> list[Pattern]:
    """Group the rows by which of ``names`` they lack.

    The smallest pattern that is too small joins the one with which the fewest observed values
    go unused, until none is too small. Ties do not depend on the order of rows or columns.
    """
    names = sorted(names)
    label = np.zeros(followers.shape[1], dtype=np.int64)
    for name in names:
        label = pd.factorize(2 * label + np.isnan(columns[name].values), sort=True)[0]
    first = np.zeros(label.max() + 1, dtype=int)
    first[label] = np.arange(label.size)
    known = np.ones((first.size, len(design.names)), dtype=bool)
    for name in names:
        known[np.isnan(columns[name].values[first])] &= ~design.columns_using([name])
    arms = np.stack([np.bincount(label, arm) for arm in followers], axis=1)
    home, alive = np.arange(first.size), np.ones(first.size, dtype=bool)

    def merge(sources: Array, target: int) -> None:
        known[target] &= known[sources].all(axis=0)
        arms[target] += arms[sources].sum(axis=0)
        home[np.isin(home, sources)], alive[sources] = target, False

    # The search below is quadratic, so a long tail of the rarest patterns is first made one.
    rarest = np.argsort(-arms.sum(axis=1), kind="stable")[_MOST_PATTERNS:]
    if rarest.size > 1:
        merge(rarest[1:], rarest[0])
    while (live := np.flatnonzero(alive)).size > 1:
        widths, sizes = known[live].sum(axis=1), arms[live].sum(axis=1)
        small = arms[live].min(axis=1) < np.maximum(LEAST_ROWS, ROWS_PER_COLUMN * widths)
        if not small.any():
            break
        source = int(np.where(small, sizes, np.inf).argmin())
        shared = (known[live] & known[live[source]]).sum(axis=1)
        loss = sizes * (widths - shared) + sizes[source] * (widths[source] - shared)
        loss[source] = np.inf
        merge(live[[source]], live[loss.argmin()])
    group = home[label]
    return [Pattern(np.flatnonzero(group == g), known[g], int((home == g).sum())) for g in live]
