"""``min_count``: which counts must be withheld, and which others would give them away."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayes_psmi.messages import whole_number
from bayes_psmi.messages.numbers import count_and_percent
from bayes_psmi.numerics.arrays import Array

WITHHELD = "*"
"""One mark for small counts and for those hidden with them. "<5" would narrow down the others."""
_ROUNDING = 1e-9


@dataclass(frozen=True)
class SmallCounts:
    """A count is small if it is above zero and below ``least``. With 0, none is."""

    least: int = 0

    @classmethod
    def of(cls, min_count: int | None) -> "SmallCounts":
        return cls(0 if min_count is None else whole_number("min_count", min_count, 2))

    def __bool__(self) -> bool:
        return self.least > 0

    @property
    def footnote(self) -> str:
        return (
            f"{WITHHELD} Withheld, because it is a count below {self.least}, or because such a "
            "count could be worked out from it."
        )

    def each(self, counts: ArrayLike) -> Array:
        """Whether each count is small. A mean over the imputations need not be whole."""
        values = np.asarray(counts, dtype=float)
        return (values > _ROUNDING) & (values < self.least - _ROUNDING)

    def any(self, *counts: ArrayLike) -> bool:
        """Whether any of these counts, or arrays of counts, is small."""
        return any(self.each(each).any() for each in counts)

    def share(self, count: float, total: float) -> str:
        """``12 (3.0%)``, or the mark if either the count or the rest of the total is small."""
        if self.any(count, total - count):
            return WITHHELD
        return count_and_percent(count, count / total if total else np.nan)

    def hidden_rows(self, counts: Array, already: Array | None = None) -> Array:
        """The rows to withhold, whole, from a table whose columns add up to known totals.

        A row with a small count is withheld. The smallest others follow, until subtracting what
        is shown from a total leaves neither a single row nor a small count. Rows that are
        ``already`` withheld from another table stay so, or one table would undo the other.
        """
        hidden = np.array([self.any(row) for row in counts])
        if already is not None:
            hidden |= already
        for row in np.argsort(counts.sum(axis=1), kind="stable"):
            rest = counts[hidden]
            if not hidden.any() or (rest.any(axis=1).sum() > 1 and not self.any(rest.sum(axis=0))):
                break
            hidden[row] = True
        return hidden

    def hidden_steps(self, counts: Array, *others: Array) -> Array:
        """Which of some falling counts to withhold, so that no two that are left differ by few.

        One is also withheld where it, or any of the ``others`` at the same step, is small.
        """
        hidden, last = self.each([counts, *others]).max(axis=0), counts[0]
        for step, count in enumerate(counts):
            hidden[step] |= self.any(abs(last - count))
            last = last if hidden[step] else count
        return hidden

    def spread(self, heights: Array, counts: Array) -> Array:
        """A histogram's ``heights``, levelled over neighbouring bars until none is of few rows.

        ``counts`` are the rows in each bar, perhaps of several kinds. Bars are on the last axes.
        """
        if not self.any(counts):
            return heights
        starts, held, bars = [0], 0.0, counts.shape[-1]
        for bar, count in enumerate(counts.T):
            held += count
            if not self.any(held):
                starts, held = [*starts, bar + 1], 0.0
        # What is left over at the end joins the last bars that hold any rows.
        while len(starts) > 1 and (
            starts[-1] == bars or self.any(counts[..., starts[-1] :].sum(axis=-1))
        ):
            starts.pop()
        widths = np.diff([*starts, bars])
        return np.repeat(np.add.reduceat(heights, starts, axis=-1) / widths, widths, axis=-1)
