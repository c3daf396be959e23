"""The rows of a text file or a sheet, and the questions that need all the rows of its data."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_psmi.io.readers import limits
from bayes_psmi.io.readers.gaps import has_na_among_numbers
from bayes_psmi.io.readers.numerals import OTHER, parse
from bayes_psmi.io.readers.options import Options, RawColumn
from bayes_psmi.io.readers.text import tidy
from bayes_psmi.numerics.arrays import Array

Cell = str | float


class Row(NamedTuple):
    """A row's number, as an editor or spreadsheet shows it, and its cells. Empty ones are ""."""

    number: int
    cells: Sequence[Cell]

    def at(self, position: int) -> Cell:
        return self.cells[position] if position < len(self.cells) else ""

    def filled(self) -> dict[int, Cell]:
        tidied = (tidy(cell) if isinstance(cell, str) else cell for cell in self.cells)
        return {position: cell for position, cell in enumerate(tidied) if cell != ""}

    def is_empty(self) -> bool:
        return not any(not isinstance(cell, str) or tidy(cell) for cell in self.cells)


def number_in(cell: Cell, mark: str) -> float:
    """A cell's number, with the decimal mark ``mark`` if it can have either, or else NaN."""
    if not isinstance(cell, str):
        return cell
    number = parse(text := tidy(cell), mark)
    number = parse(text, OTHER[mark]) if number is None else number
    return np.nan if number is None else number


class Body:
    """Rows of data that are all in memory. ``StreamedBody`` gives the same answers from a file."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows = rows

    def __len__(self) -> int:
        return len(self.rows)

    def check_size(self, width: int) -> None:
        limits.check_held_cells(width * len(self))

    def lengths(self) -> Counter[int]:
        """How many rows have each number of fields, in the order in which those first occur."""
        return Counter(len(row.cells) for row in self.rows)

    def every(self, step: int) -> Sequence[Row]:
        return self.rows[::step]

    def cells(self, place: int) -> Iterable[Cell]:
        """Each value of a column at least once, in any order."""
        return (row.at(place) for row in self.rows)

    def numbers(self, places: Sequence[int], mark: str) -> dict[int, Array]:
        """The ``number_in`` each cell of some columns."""
        read = cache(partial(number_in, mark=mark))
        return {at: np.array([read(row.at(at)) for row in self.rows], float) for at in places}

    def read(
        self, places: Mapping[str, int], mark: str | None, options: Options
    ) -> list[RawColumn]:
        """The columns at some places. ``mark`` is the file's prevailing decimal mark."""
        index = pd.Index([row.number for row in self.rows])
        return [
            RawColumn(name, pd.Series([row.at(at) for row in self.rows], index=index, dtype=object))
            for name, at in places.items()
        ]

    def writes_na(self, places: Sequence[int], read: Sequence[RawColumn]) -> bool:
        """Whether any column, among those ``read`` or not, has NA among numbers."""
        return any(has_na_among_numbers(self.cells(place)) for place in places)
