"""Numbers written as text, many at once. Only those that are plainly written are read here."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from bayes_psmi.io.readers import numerals
from bayes_psmi.io.readers.rows import number_in

# pyarrow reads these as ``numerals.parse`` does. More digits may be an identifier.
_MOST_DIGITS = 15
_PLAIN = rf"-?(?:\d{{1,{_MOST_DIGITS}}}(?:\.\d*)?|\d*\.\d+)(?:[eE][+-]?\d\d?)?"
_SWAPPED_MARKS = bytes.maketrans(b".,", b",.")


def plain_values(cells: pa.Array, mark: str) -> NDArray[np.float64]:
    """The value of each plainly written number, and NaN for every other cell."""
    if not len(cells):
        return np.empty(0)
    _, offsets, data = cells.buffers()
    edges = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    content = data if mark == "." else data.to_pybytes().translate(_SWAPPED_MARKS)
    codes = np.frombuffer(content, np.uint8)

    lengths, used = edges[1:] - edges[:-1], codes[edges[0] : edges[-1]]
    if lengths.max() == 1 and len(used) == len(cells):
        digits = used - np.uint8(ord("0"))  # As in a column of 0 and 1.
        return np.where(digits <= 9, digits, np.nan)

    def texts(wanted: NDArray[np.bool_]) -> pa.Array:
        """The cells with a decimal point, and null in place of those that are not wanted."""
        buffers = (np.packbits(wanted, bitorder="little"), edges, codes)
        return pa.Array.from_buffers(pa.string(), len(cells), list(map(pa.py_buffer, buffers)))

    # Matching every cell would take longer than all the rest. A cell of only digits, points and
    # minus signs is plain if it converts at all, unless it is a long whole number.
    foreign = np.flatnonzero(used - np.uint8(ord("-")) > ord("9") - ord("-")) + edges[0]
    simple = lengths > 0
    simple[np.searchsorted(edges, foreign.astype(np.int32), side="right") - 1] = False
    try:
        values = _converted(texts(simple))
    except pa.ArrowInvalid:
        values = np.full(len(cells), np.nan)
    values[(lengths > _MOST_DIGITS) & (values == np.floor(values))] = np.nan
    if (rest := np.isnan(values) & (lengths > 0)).any():
        others = texts(lengths > 0).take(np.flatnonzero(rest))
        if (plain := _matches(others, _PLAIN)).any():
            found = _converted(compute.filter(others, plain))
            values[np.flatnonzero(rest)[plain]] = np.where(np.isfinite(found), found, np.nan)
    return values


def needs_mark(cells: pa.Array, mark: str) -> NDArray[np.bool_]:
    """Which of the cells that are numbers with this decimal mark are not so with the other."""
    return ~_matches(cells, numerals.PATTERNS[numerals.OTHER[mark]].pattern)


def numbers_in(cells: pa.Array, mark: str) -> NDArray[np.float64]:
    """``number_in`` of each cell."""
    values = plain_values(cells, mark)
    if (rest := np.flatnonzero(np.isnan(values))).size:
        others = cells.take(rest).dictionary_encode()
        found = np.array([number_in(text, mark) for text in others.dictionary.to_pylist()])
        values[rest] = found[others.indices.to_numpy()]
    return values


def _converted(texts: pa.Array) -> NDArray[np.float64]:
    return np.asarray(texts.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True))


def _matches(cells: pa.Array, pattern: str) -> NDArray[np.bool_]:
    found = compute.match_substring_regex(cells, f"^(?:{pattern})$")
    return np.asarray(found.to_numpy(zero_copy_only=False))
