"""The data of a large text file, of which only a block and the selected columns are in memory."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
from pyarrow import compute

from bayes_psmi.io.readers import limits
from bayes_psmi.io.readers.bulk_numerals import numbers_in, plain_values
from bayes_psmi.io.readers.condensed import Numbers, Texts
from bayes_psmi.io.readers.gaps import has_na_among_numbers
from bayes_psmi.io.readers.options import Options, RawColumn
from bayes_psmi.io.readers.rows import Body, Cell, Row
from bayes_psmi.io.readers.scan import Scan
from bayes_psmi.io.readers.text import tidy
from bayes_psmi.numerics.arrays import Array


class StreamedBody(Body):
    """Some of a scan's held rows, together with all the rows that it does not hold."""

    def __init__(self, scan: Scan, rows: Sequence[Row]) -> None:
        super().__init__(rows)
        left_out = {row.number for row in scan.held} - {row.number for row in rows}
        self._scan = scan
        self._numbers = scan.numbers[~np.isin(scan.numbers, list(left_out))]

    def __len__(self) -> int:
        return len(self._numbers)

    def check_size(self, width: int) -> None:
        """Only the selected columns count, and ``read`` checks those."""

    def lengths(self) -> Counter[int]:
        return super().lengths() + Counter({self._scan.width: len(self) - len(self.rows)})

    def every(self, step: int) -> Sequence[Row]:
        return self._scan.rows(self._numbers[::step])

    def cells(self, place: int) -> Iterator[Cell]:
        yield from super().cells(place)
        if place < self._scan.width:
            for batch in self._batches([place]):
                yield from batch[place].unique().to_pylist()

    def numbers(self, places: Sequence[int], mark: str) -> dict[int, Array]:
        parts = {place: list[Array]() for place in places}
        for batch in self._batches(places):
            for place, cells in batch.items():
                parts[place].append(numbers_in(cells, mark))
        return {place: np.concatenate(parts.pop(place)) for place in places}

    def read(
        self, places: Mapping[str, int], mark: str | None, options: Options
    ) -> list[RawColumn]:
        limits.check_shape(len(self), len(places))
        # If no cell of a column shows its mark, ``choose_mark`` takes this one or refuses.
        mark = options.decimal or mark or "."
        listed = (*options.text_columns, *options.detection_limits)
        takers = {
            name: Texts() if name in listed else Numbers(len(self), mark, options.codes(name))
            for name in places
        }
        again = self._fill(takers, places)
        for name, place in places.items():
            if takers[name].hides_spellings():
                takers[name], again[name] = Texts(), place
        self._fill(takers, again)
        return [takers.pop(name).column(name, self._numbers) for name in places]

    def _fill(self, takers: dict[str, Texts], places: Mapping[str, int]) -> dict[str, int]:
        """Read the columns, and return those that must start again because text turned up late."""
        again = {}
        for count, batch in enumerate(self._batches(places.values())):
            for name, place in places.items():
                if name not in again and not takers[name].add(batch[place]):
                    takers[name] = Texts()
                    if count:
                        again[name] = place
                    else:
                        takers[name].add(batch[place])
        return again

    def _batches(self, places: Iterable[int]) -> Iterator[dict[int, pa.Array]]:
        if wanted := list(places):
            for batch in self._scan.batches(self._numbers, wanted):
                yield dict(zip(wanted, batch, strict=True))

    def writes_na(self, places: Sequence[int], read: Sequence[RawColumn]) -> bool:
        if any(has_na_among_numbers(column.cells) for column in read):
            return True
        # The answer only bears on a column that has NA, so the others are not read in vain.
        if not any(tidy(cell) == "NA" for column in read for cell in column.cells):
            return False
        held = Body(self.rows)
        likely = [place for place in places if has_na_among_numbers(held.cells(place))]
        possible = [place for place in places if _only_numbers({*held.cells(place)})]
        return self._has_na_among_numbers(likely[:1]) or self._has_na_among_numbers(possible)

    def _has_na_among_numbers(self, places: Sequence[int]) -> bool:
        seen = {place: set[Cell]() for place in places}
        for batch in self._batches(places):
            for place, cells in batch.items():
                if place not in seen:
                    continue
                other = np.isnan(plain_values(cells, ".")) & np.isnan(plain_values(cells, ","))
                found = set(compute.filter(cells, other).unique().to_pylist())
                found.update([] if other.all() else [0])
                if _only_numbers(found):
                    seen[place] |= found
                else:
                    del seen[place]
        return any(map(has_na_among_numbers, seen.values()))


def _only_numbers(cells: set[Cell]) -> bool:
    """Whether the cells could be part of a column that has NA among numbers."""
    return has_na_among_numbers({*cells, "NA", 0})
