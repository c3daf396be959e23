"""Matching on the logit of the propensity score."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.adjustment.base import Costly, Kept, Task
from bayes_psmi.adjustment.matches import Matches, Sets, Shared, Subclasses
from bayes_psmi.adjustment.matching_words import MatchingWords
from bayes_psmi.adjustment.weights import Weights
from bayes_psmi.messages import InputError, check_choice, refusal, whole_number
from bayes_psmi.numerics.arrays import EVERY_ROW, Array, logistic
from bayes_psmi.numerics.logistic import SeparationError
from bayes_psmi.numerics.matching.full import full
from bayes_psmi.numerics.matching.nearest import greedy, nearest_ranges
from bayes_psmi.numerics.matching.optimal import optimal

METHODS = ("nearest", "optimal", "full", "subclass")
_GRID = 2.0**30
"""Steps in one unit of the logit. Scores on one step are tied, whatever their rounding errors."""
_CALIPER, _SUBCLASSES = 0.2, 5


@dataclass(frozen=True)
class Matching:
    """Matching on the logit of the propensity score, for ``weighting=bp.Matching()``.

    Rows are matched within each imputation. Tied scores are put in a random order, which does not
    depend on the order of the rows.

    Parameters
    ----------
    method
        ``"nearest"`` gives each treated row its nearest control, from the highest score down, and
        ``"optimal"`` minimises the total distance. Both need ``estimand="ATT"``, or ``"ATC"`` to
        match the controls. ``"full"`` puts every row in a set, and ``"subclass"`` divides the rows
        at quantiles of the score. Those two also give the ATE.
    ratio
        The most matches for each row, with ``"nearest"`` or ``"optimal"``.
    replace
        With ``"nearest"``, let a row be the match of several others. Tied matches are all used.
    caliper
        The largest distance within a match, in SDs of the logit, or ``None``. Rows without a match
        are left out, which changes the population. Subclasses have no caliper.
    exact
        Columns in which matched rows must be equal.
    subclasses
        Their number, with ``"subclass"``.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> options = {"weighting": bp.Matching(caliper=None), "estimand": "ATT"}
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"], **options)
    >>> print(result.weights().values.sum())
    856.0
    """

    method: str = "nearest"
    ratio: int = 1
    replace: bool = False
    caliper: float | None = _CALIPER
    exact: str | Sequence[str] = ()
    subclasses: int = _SUBCLASSES

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        exact = (self.exact,) if isinstance(self.exact, str) else self.exact or ()
        if not isinstance(exact, list | tuple) or not all(isinstance(x, str) for x in exact):
            raise InputError(f"exact must be a list of columns, not {self.exact!r}.")
        if not isinstance(self.replace, bool | np.bool_):
            raise InputError(f"replace must be True or False, not {self.replace!r}.")
        caliper = self.caliper
        if caliper is not None and (
            isinstance(caliper, bool) or not isinstance(caliper, Real) or not 0 < caliper < math.inf
        ):
            raise InputError(f"caliper must be above 0, such as 0.2, or None; not {caliper!r}.")
        unused = {
            "ratio": self.ratio != 1 and self.method not in METHODS[:2],
            "replace": self.replace and self.method != "nearest",
            "caliper": caliper not in (None, _CALIPER) and self.method == "subclass",
            "subclasses": self.subclasses != _SUBCLASSES and self.method != "subclass",
        }
        for name in (name for name, is_given in unused.items() if is_given):
            raise refusal(
                "Matching by {x!r} has no use for {y:text}. Leave it out.", x=self.method, y=name
            )
        vars(self).update(
            ratio=whole_number("ratio", self.ratio, 1),
            replace=bool(self.replace),
            caliper=None if caliper is None or self.method == "subclass" else float(caliper),
            exact=tuple(exact),
            subclasses=whole_number("subclasses", self.subclasses, 2),
        )


@dataclass(frozen=True, eq=False)
class Matcher(MatchingWords, Costly):
    """An imputation keeps each row's set or, with replacement, its range of matches."""

    given: Matching

    kind = "matching"
    has_score, takes_score = False, True

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.given.exact)

    @property
    def traits(self) -> dict[str, Any]:
        return {"matching": self.given.method}

    def learn(self, task: Task) -> Kept:
        assert task.score is not None
        focal, used = _focal(task), task.base > 0
        logit = task.score.linear * (-1 if task.estimand == "ATC" else 1)
        positions, width = np.round(logit * _GRID), self.given.caliper
        caliper = math.inf if width is None else width * _GRID * float(logit[used].std(ddof=1))
        strata = list(_in_order(task, positions, focal))
        if self.given.replace:
            return _with_replacement(strata, positions, focal, self.given.ratio, caliper)
        sets, count = np.full(focal.size, -1, np.int32), 0
        way = self._way(logistic(positions[used & (focal | (task.estimand == "ATE"))] / _GRID))
        for rows in strata:
            own = way(positions[rows], focal[rows], caliper)
            sets[rows], count = np.where(own < 0, -1, own + count), count + own.max() + 1
        return {"matched_set": _renumbered(sets, focal)}

    def _way(self, scores: Array) -> Callable[[Array, Array, float], Array]:
        """From a stratum's sorted positions to their sets. ``scores`` are the population's."""

        def pairs(positions: Array, focal: Array, caliper: float) -> Array:
            sets, method = focal.cumsum() - 1, greedy if self.given.method == "nearest" else optimal
            sets[~focal] = method(positions[focal], positions[~focal], self.given.ratio, caliper)
            return sets

        def subclasses(positions: Array, focal: Array, caliper: float) -> Array:
            cuts = np.quantile(scores, np.linspace(0, 1, self.given.subclasses + 1)[1:-1])
            return np.searchsorted(cuts, logistic(positions / _GRID), "right")

        return {"full": full, "subclass": subclasses}.get(self.given.method, pairs)

    def apply(self, task: Task, kept: Kept) -> Weights:
        focal, for_all = _focal(task), task.estimand == "ATE"
        matches: Matches
        if self.given.replace:
            matches = Shared(focal, kept["rank"], kept["low"], kept["high"])
        else:
            design = Subclasses if self.given.method == "subclass" else Sets
            matches = design(focal, kept["matched_set"], for_all)
        if not (values := matches.weights).any():
            raise UnmatchedError
        tilt = 1.0 * ((values > 0) & (focal | for_all))
        return Weights(values, tilt, score=task.score, matches=((EVERY_ROW, matches),))


class UnmatchedError(SeparationError):
    """No row has a match."""


def _focal(task: Task) -> Array:
    return task.z == (task.estimand != "ATC")


def _in_order(task: Task, positions: Array, focal: Array) -> Iterator[Array]:
    """For each exact stratum that has both arms, its rows along the score.

    Tied rows are shuffled by their contents, and those of the two arms are spread evenly among each
    other.
    """
    rows = np.flatnonzero(task.base > 0)
    rows = rows[np.argsort(positions[rows])]
    strata = np.zeros(positions.size, np.intp)
    for values in task.columns.values():
        codes = np.unique(values[rows], return_inverse=True)[1]
        strata[rows] = np.unique(strata[rows] * (codes.max() + 1) + codes, return_inverse=True)[1]
    if task.columns:
        rows = rows[np.argsort(strata[rows], kind="stable")]
    is_new = np.append(True, (np.diff(positions[rows]) != 0) | (np.diff(strata[rows]) != 0))
    tied = np.flatnonzero(~(is_new & np.append(is_new[1:], True)))
    own, ties = rows[tied], is_new.cumsum()[tied]
    cells = 2 * ties + focal[own]
    order = np.lexsort((lots := task.lots(own), cells))
    cells, own, lots = cells[order], own[order], lots[order]
    # Equal rows draw the same lot, which would sort them into blocks by their outcome.
    places = np.arange(cells.size)
    is_first = (places == 0) | (lots != np.roll(lots, 1)) | (cells != np.roll(cells, 1))
    copies = places - np.maximum.accumulate(places * is_first)
    own = own[np.lexsort((pd.util.hash_array(lots + copies.astype(np.uint64)), cells))]
    first, last = np.searchsorted(cells, cells), np.searchsorted(cells, cells, "right")
    shares = (places - first + 0.5) / (last - first)
    rows[tied] = own[np.lexsort((shares, cells // 2))]
    for each in np.split(rows, 1 + np.flatnonzero(np.diff(strata[rows]))):
        if 0 < np.count_nonzero(focal[each]) < each.size:
            yield each


def _renumbered(sets: Array, focal: Array) -> Array:
    """From 0, without the sets that lack an arm."""
    size = sets.max() + 2
    has_both = np.all([np.bincount(sets[arm] + 1, minlength=size) for arm in (focal, ~focal)], 0)
    has_both[0] = False
    return np.where(has_both, has_both.cumsum() - 1, -1).astype(np.int32)[sets + 1]


def _with_replacement(
    strata: list[Array], positions: Array, focal: Array, ratio: int, caliper: float
) -> Kept:
    rank, (low, high), count = (
        np.full(focal.size, -1, np.int32),
        np.zeros((2, focal.size), np.int32),
        0,
    )
    for rows in strata:
        own, others = rows[focal[rows]], rows[~focal[rows]]
        # Rounding to the grid can make two equal distances differ by two steps.
        ends = nearest_ranges(positions[own], positions[others], ratio, caliper, 2)
        rank[others], low[own], high[own] = (
            count + np.arange(others.size),
            *(count + x for x in ends),
        )
        count += others.size
    return {"rank": rank, "low": low, "high": high}
