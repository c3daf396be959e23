"""How the few cells that stand for a long column are spread back over its rows."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray


class Spread:
    """A long column has a short list of cells, so that each distinct one is judged only once.

    Ordinary numbers need no judgement. They are in ``numbers``, which has NaN in the other rows.
    For each of those rows, ``positions`` gives its cell's place in the list, which is in the order
    of first occurrence. Without ``numbers``, every row is in ``positions``.
    """

    def __init__(self, positions: NDArray[np.int32], numbers: NDArray[np.float64] | None) -> None:
        self._positions, self._numbers = positions, numbers
        self.lists_all = numbers is None
        self.repeats = np.bincount(positions)
        highest = np.maximum.accumulate(positions)
        firsts = np.searchsorted(highest, np.arange(len(self.repeats), dtype=highest.dtype))
        self.first_rows = firsts if numbers is None else np.flatnonzero(np.isnan(numbers))[firsts]

    def over_rows(self, listed: pd.Series) -> pd.Series:
        """The whole column, from a value for each listed cell.

        This hands over the arrays, so that a table is never in memory twice. Call it only once.
        """
        positions, numbers = self._positions, self._numbers
        del self._positions, self._numbers
        if numbers is None or len(numbers) == len(positions):
            return pd.Series(listed.array.take(positions), dtype=listed.dtype, copy=False)
        numbers[np.isnan(numbers)] = listed.to_numpy(dtype=float)[positions]
        return pd.Series(numbers, copy=False)
