"""Gates: columns that decide whether another was recorded, as smoking does for cigarettes a day."""

import keyword
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, pdtrc

from bayes_psmi.columns.column import Column
from bayes_psmi.columns.suspects import plain
from bayes_psmi.messages import Message, chained, say
from bayes_psmi.numerics.arrays import Array

MOST_LEVELS = 1000
"""Enough for the sites of a registry. A column with more values is a measurement or a label."""
_PROBE = 2000
"""Rows in which to look first. They settle most pairs of columns, whatever the cohort's size."""
_LISTED = 0.01
"""Once a gate is found, its levels are listed unless they may well be empty by this chance."""
_SHOWN, _SPELLED = 6, 20
"""Levels that a sentence lists, and that a condition spells out, before it becomes unreadable."""


@dataclass(frozen=True)
class Closed:
    """The rows in which a gate is closed, in words, and a condition for the others.

    ``condition`` is None if it cannot be written as an expression.
    """

    gate: str
    rows: int
    words: Message
    condition: str | None


@dataclass(frozen=True, eq=False)
class Gate:
    """A column's values as ``codes``: 0 for a gap, and otherwise 1 + a position in ``labels``."""

    name: str
    codes: Array
    labels: tuple[Any, ...]

    @classmethod
    def of(cls, column: Column) -> "Gate | None":
        values = column.few_values
        if values is None or values.size < 2:
            return None
        codes = np.where(np.isnan(column.values), 0, np.searchsorted(values, column.values) + 1)
        return cls(column.name, codes.astype(np.int16), tuple(map(column.label, values)))

    @classmethod
    def of_cells(cls, name: str, cells: pd.Series) -> "Gate | None":
        """From a column without a role, if it is complete and has few levels."""
        try:
            if cells.iloc[:_PROBE].nunique() > min(len(cells), _PROBE) / 5:
                return None
            codes, values = pd.factorize(cells, sort=True)
        except (TypeError, NotImplementedError):
            return None  # Cells that hold lists have no levels.
        if codes.min() < 0 or not 2 <= len(values) <= MOST_LEVELS:
            return None
        labels = tuple(plain(x) if isinstance(x, float) else x for x in values.tolist())
        return cls(name, (codes + 1).astype(np.int16), labels)

    def count(self, rows: Array | slice) -> Array:
        """How many of these rows each level has."""
        return np.bincount(self.codes[rows], minlength=len(self.labels) + 1)[1:]

    @cached_property
    def sizes(self) -> Array:
        return self.count(slice(None))

    def levels_without(self, hits: Array, misses: Array, chance: float) -> Array:
        """The levels that have rows of ``misses`` and none of ``hits``, if that is beyond chance.

        Either one level is too large to have no hits, or too many levels have none.
        """
        none = np.empty(0, dtype=int)
        if self.count(hits[:: 1 + hits.size // _PROBE]).all():
            return none
        found, missed = self.count(hits), self.count(misses)
        sizes = found + missed
        empty = np.flatnonzero((found == 0) & (missed > 0))
        if not empty.size or not found.any():
            return none
        chances = chance_of_none(sizes, found.sum(), sizes.sum())
        too_many = pdtrc(empty.size - 1, chances[sizes > 0].sum())
        if min(chances[empty].min() * sizes.size, too_many) >= chance / 2:
            return none
        elsewhere = missed[found > 0].sum() / sizes[found > 0].sum()
        listed = empty[elsewhere ** sizes[empty] < _LISTED]
        return listed if listed.size else empty

    def stand_out(self, levels: Array, gaps: Array) -> bool:
        """Whether the levels next to these are mostly observed, as is not so along a trend."""
        beside = np.setdiff1d([levels - 1, levels + 1], [-1, *levels, len(self.labels)])
        return bool(2 * self.count(gaps)[beside].sum() < self.sizes[beside].sum())

    def closed_at(self, levels: Array) -> Closed:
        labels = [self.labels[level] for level in levels]
        shown = [say("{x:level|gate}", x=label, gate=self.name) for label in labels[:_SHOWN]]
        if len(labels) > _SHOWN:
            shown.append(say("one of {n:count} more levels", n=len(labels) - _SHOWN))
        others = [label for level, label in enumerate(self.labels) if level not in levels]
        tests = [("==", others[0])] if len(others) == 1 else [("!=", label) for label in labels]
        condition = None
        if len(tests) <= _SPELLED and all(isinstance(x, str | int | float) for _, x in tests):
            condition = " and ".join(f"{_spelled(self.name)} {test} {x!r}" for test, x in tests)
        words = chained(shown, ", ", " or ")
        return Closed(self.name, int(self.sizes[levels].sum()), words, condition)


def closed_ends(gate: Column, observed: Array, chance: float) -> Iterator[Closed]:
    """Each end of a numeric gate at which another column, ``observed`` in some rows, stops short.

    Gaps may well become gradually more common towards one end. So the rows beyond the last
    observed one are compared with as many rows just before it, and not with the whole cohort.
    """
    for sign, side, test in ((1, "over", "<="), (-1, "under", ">=")):
        x = sign * gate.values
        edge = np.fmax.reduce(x[observed])
        beyond = np.count_nonzero(x > edge)
        # Even beside rows without a gap, the chance is no less than 4^-beyond.
        if 4.0**-beyond >= chance:
            continue
        inside = x[x <= edge]
        first = max(inside.size - beyond, 0)
        near = (x >= np.partition(inside, first)[first]) & (x <= edge)
        hits = np.count_nonzero(near[observed])
        if chance_of_none(beyond, hits, beyond + np.count_nonzero(near)) < chance:
            limit = repr(plain(sign * edge))
            words = say("{side} {limit:figure}", side=side, limit=limit)
            yield Closed(gate.name, int(beyond), words, f"{_spelled(gate.name)} {test} {limit}")


def chance_of_none(drawn: Any, hits: Any, rows: Any) -> Array:
    """The hypergeometric chance that ``drawn`` of ``rows`` rows include none of ``hits``."""
    spare = rows - hits - drawn
    ways = gammaln(rows - hits + 1) - gammaln(np.maximum(spare, 0) + 1)
    log_chance = ways - gammaln(rows + 1) + gammaln(rows - drawn + 1)
    return np.exp(np.where(spare < 0, -np.inf, log_chance))


def _spelled(name: str) -> str:
    """A column's name as a formula has it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"
