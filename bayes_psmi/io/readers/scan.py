"""One pass over a large text file, to find its plain blocks and its irregular rows."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bayes_psmi.io.readers import limits, r_text
from bayes_psmi.io.readers.blocks import Block, BlockFile, NotStreamed, contains
from bayes_psmi.io.readers.layout import ROWS_AT_END, ROWS_AT_START
from bayes_psmi.io.readers.options import Options
from bayes_psmi.io.readers.plain import plain_line_ends
from bayes_psmi.io.readers.rows import Row
from bayes_psmi.io.readers.splitting import split, split_plain, with_line_feeds
from bayes_psmi.messages import InputError, message_of, say

RowNumbers = NDArray[np.int32]

# Blocks grow with the number of columns that are read, each of which has a fixed cost per block.
BYTES_PER_COLUMN = 1 << 16
_MOST_HELD_ROWS = 100_000
_MOST_HELD_CELLS = 10_000_000


class Scan:
    """A file whose regular rows have ``width`` fields, lie on one line, and are not empty.

    ``held`` are the rows from which ``locate`` finds the table: the irregular ones, those that
    an option names, and the first and the last. ``numbers`` are the numbers of all the rows.
    ``unread`` characters at the start of the file declare its delimiter.
    """

    def __init__(
        self, file: BlockFile, delimiter: str, width: int, unread: int, options: Options
    ) -> None:
        self._file, self._unread, self.delimiter, self.width = file, unread, delimiter, width
        # For each block, where its lines start and the last one ends, or None if it is not plain.
        self._lines: dict[Block, NDArray[np.int32] | None] = {}
        self.quoted_na = self.bare_na = False
        most = min(_MOST_HELD_ROWS, _MOST_HELD_CELLS // width)
        numbers, irregular = [], list[Row]()
        for block in self._blocks(len(options.columns or range(width))):
            found, odd = self._examine(block)
            numbers.append(found)
            irregular += odd
            if len(irregular) > most:
                raise NotStreamed(
                    f"Over {most:,} of its rows, such as row {irregular[-1].number}, are empty, "
                    f"run over several lines, or do not have {width} fields."
                )
        self.numbers: RowNumbers = np.concatenate(numbers)
        if len(notable := self._notable(irregular, options)) > most:
            raise NotStreamed(
                say("Too many of its rows are skipped, or stand above {header_row:option}.")
            )
        self.held = sorted(irregular + self.rows(notable))

    def _blocks(self, columns: int) -> list[Block]:
        """Only count the lines at first, so that a table that is too large is soon refused."""
        blocks, size = [], BYTES_PER_COLUMN * min(max(columns, 8), 500)
        for block in self._file.cut(size):
            # Held rows, whether irregular or notable, may turn out not to be data.
            limits.check_shape(block.lines.stop - 2 * _MOST_HELD_ROWS, columns)
            blocks.append(block)
        return blocks

    def _examine(self, block: Block) -> tuple[RowNumbers, list[Row]]:
        """The numbers of a block's rows, and the irregular rows among them."""
        stored, delimiter = self._file.read(block), self.delimiter
        data = self._utf8(block, stored)
        if contains(data, b'\\"'):
            raise NotStreamed('It has \\" where CSV has "".')
        if not self.quoted_na and contains(data, b'"NA"'):
            self.quoted_na = r_text.has_quoted_na(data.decode(), delimiter)
        if not self.bare_na and contains(data, b"NA"):
            self.bare_na = r_text.has_bare_na(data.decode(), delimiter)
        self._lines[block] = None
        suits = block.start > 0 and not block.has_lone_returns
        if suits and (ends := plain_line_ends(stored, delimiter, self.width)) is not None:
            self._lines[block] = np.append(0, ends).astype(np.int32)
            return np.arange(block.lines.start, block.lines.stop, dtype=np.int32), []
        try:
            rows = self._split(block, data)
        except InputError as error:
            raise NotStreamed(message_of(error)) from None
        numbers = [row.number for row in rows]
        irregular = [
            row
            for row, following in zip(rows, [*numbers[1:], block.lines.stop], strict=False)
            if len(row.cells) != self.width or following != row.number + 1 or row.is_empty()
        ]
        return np.array(numbers, dtype=np.int32), irregular

    def _notable(self, irregular: Sequence[Row], options: Options) -> RowNumbers:
        """The regular rows that are skipped, or near enough to either end to shape the layout."""
        regular = self.numbers[~np.isin(self.numbers, [row.number for row in irregular])]
        last = int(self.numbers[-1])
        skipped = np.isin(regular, [number for number in options.skip_rows if number <= last])
        used = regular[~skipped]
        start = np.searchsorted(used, min(options.header_row or 1, last)) + ROWS_AT_START
        return np.unique(np.concatenate([used[:start], used[-ROWS_AT_END:], regular[skipped]]))

    def _utf8(self, block: Block, stored: bytes | None = None) -> bytes:
        stored = stored or self._file.read(block)
        if block.start and stored.isascii():
            return stored
        text = self._file.decoded(stored, block.lines.start)
        return (text if block.start else text[self._unread :]).encode()

    def _within(self, numbers: RowNumbers) -> Iterator[tuple[Block, RowNumbers]]:
        """Each block that has some of these rows, with their numbers."""
        for block in self._lines:
            edges = np.array([block.lines.start, block.lines.stop], dtype=numbers.dtype)
            start, stop = np.searchsorted(numbers, edges)
            if start < stop:
                yield block, numbers[start:stop]

    def _split(self, block: Block, data: bytes, numbers: RowNumbers | None = None) -> list[Row]:
        """A block's rows, or those of them that have these numbers."""
        rows = split(with_line_feeds(data.decode()), self.delimiter, block.lines.start)
        wanted = block.lines if numbers is None else set(numbers.tolist())
        return [row for row in rows if row.number in wanted]

    def rows(self, numbers: RowNumbers) -> list[Row]:
        """The rows with these ascending numbers."""
        rows = []
        for block, wanted in self._within(numbers):
            if (edges := self._lines[block]) is None:
                rows += self._split(block, self._utf8(block), wanted)
                continue
            for number in wanted.tolist():
                start, stop = edges[number - block.lines.start :][:2].tolist()
                line = Block(block.start + start, stop - start, range(number, number + 1))
                rows += self._split(line, self._utf8(line))
        return rows

    def batches(self, numbers: RowNumbers, places: Sequence[int]) -> Iterator[list[pa.Array]]:
        """Block by block, the cells of some columns in the rows with these ascending numbers."""
        for block, wanted in self._within(numbers):
            data = self._utf8(block)
            if self.quoted_na and self.bare_na:
                data = r_text.with_quoted_na_marked(data.decode(), self.delimiter).encode()
            if self._lines[block] is not None:
                columns = split_plain(data, self.delimiter, self.width, places)
                whole = len(wanted) == len(block.lines)
                yield columns if whole else [c.take(wanted - block.lines.start) for c in columns]
            else:
                rows = self._split(block, data, wanted)
                yield [pa.array([row.at(place) for row in rows], pa.string()) for place in places]
