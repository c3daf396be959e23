"""A long column of text, taken in block by block, as ordinary numbers and a few listed cells.

An ordinary number is plainly written, and no option names it. Such cells can sway the reading of
their column only by being there and by what they show of its decimal mark, so the first example
of each sort is listed, and ``interpret`` decides from the list as it would from all the cells.
"""

from itertools import compress

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from bayes_psmi.io.readers import numerals
from bayes_psmi.io.readers.bulk_numerals import needs_mark, plain_values
from bayes_psmi.io.readers.codes import MOST_CODES
from bayes_psmi.io.readers.gaps import Codes, is_gap_among_numbers
from bayes_psmi.io.readers.options import RawColumn
from bayes_psmi.io.readers.spread import Spread
from bayes_psmi.io.readers.text import tidy


class Texts:
    """A column in which every distinct cell is listed."""

    def __init__(self) -> None:
        self._listed: list[pa.DictionaryArray] = []
        self._numbers: NDArray[np.float64] | None = None

    def add(self, cells: pa.Array) -> bool:
        """Take the next cells, and say whether they suit this kind of column."""
        self._listed.append(cells.dictionary_encode())
        return True

    def hides_spellings(self) -> bool:
        """Whether one number is written in two ways, which the list may not show."""
        return False

    def column(self, name: str, row_numbers: NDArray[np.int32]) -> RawColumn:
        listed = pa.chunked_array(self._listed).unify_dictionaries()
        positions = np.concatenate([chunk.indices.to_numpy() for chunk in listed.chunks])
        spread = Spread(positions, self._numbers)
        index = row_numbers[spread.first_rows].astype(np.int64)
        cells = pd.Series(listed.chunk(0).dictionary.to_pylist(), index=index, dtype=object)
        return RawColumn(name, cells, spread=spread)


class Numbers(Texts):
    """A column of nothing but plainly written numbers, gaps and the user's missing codes."""

    def __init__(self, rows: int, mark: str, codes: Codes) -> None:
        super().__init__()
        self._numbers = self._unfilled = np.empty(rows)
        self._mark, self._codes = mark, codes
        spelled = (*codes.missing.texts, *codes.kept.texts)
        parsed = {numerals.parse(text, mark) for text in spelled}
        named = parsed | codes.missing.numbers | codes.kept.numbers
        self._named = [number for number in named if number is not None]
        self._known: set[str] = set()
        self._sought = {"number", "marked", "unambiguous"}
        self._spellings: list[pa.Array] | None = []

    def hides_spellings(self) -> bool:
        if (distinct := self._distinct()) is None:
            return False
        values = plain_values(distinct, self._mark)
        bits = values[~np.isnan(values)].view(np.int64)  # These tell -0.00 from 0.00.
        return len(np.unique(bits)) < len(bits)

    def _distinct(self) -> pa.Array | None:
        """The different cells so far, or None if there are too many for codes."""
        if self._spellings:
            distinct = pa.chunked_array(self._spellings).unique()
            self._spellings = [distinct] if len(distinct) <= MOST_CODES else None
        return self._spellings[0] if self._spellings else None

    def add(self, cells: pa.Array) -> bool:
        if self._spellings is not None:
            self._spellings.append(cells.unique())
            if sum(map(len, self._spellings)) > 1.5 * MOST_CODES:
                self._distinct()
        values = plain_values(cells, self._mark)
        if self._named:
            values[np.isin(values, self._named)] = np.nan
        if self._sought:
            values[self._new_examples(cells, values)] = np.nan
        others = np.flatnonzero(np.isnan(values))
        self._unfilled[: len(values)] = values
        self._unfilled = self._unfilled[len(values) :]
        if not len(others):
            return True
        return super().add(cells.take(others)) and self._suit(self._listed[-1].dictionary)

    def _suit(self, distinct: pa.Array) -> bool:
        if new := list({*distinct.to_pylist()} - self._known):
            others = compress(new, np.isnan(plain_values(pa.array(new), self._mark)))
            texts = (text for text in map(tidy, others) if not self._codes.match(text))
            if not all(map(is_gap_among_numbers, texts)):
                return False
            self._known.update(new)
        return True

    def _new_examples(self, cells: pa.Array, values: NDArray[np.float64]) -> list[int]:
        """Where the first ordinary number of each sort that is still sought stands."""
        ordinary = ~np.isnan(values)
        sorts = {"number": ordinary}
        if self._mark.encode() in cells.buffers()[2].to_pybytes():
            marked = compute.match_substring(cells, self._mark).to_numpy(zero_copy_only=False)
            sorts["marked"] = ordinary & marked
            if sorts["marked"].any():
                sorts["unambiguous"] = ordinary & needs_mark(cells, self._mark)
        found = [sort for sort in sorts if sort in self._sought and sorts[sort].any()]
        self._sought.difference_update(found)
        return [int(sorts[sort].argmax()) for sort in found]
