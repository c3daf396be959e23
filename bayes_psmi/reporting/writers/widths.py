"""The room that a table's columns need, in multiples of the size of the type.

Text is measured in DejaVu Sans, which comes with matplotlib. It is wider than the usual sans-serif
fonts, so a word fits whichever of them the reader's program has.
"""

import re
import unicodedata
import warnings
from functools import cache

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from bayes_psmi.messages import printable
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.reporting.content import Table

INDENT = 1.1
_LONGEST_WORD = 14
"""A word that needs more, which is about 24 letters, may be broken."""
_USUAL_FONT = 0.9
"""The width of Arial and its like, beside that of DejaVu Sans."""
_WORD = re.compile(r"[^\W\d_]{3}")


def least_widths(table: Table) -> Array:
    """For each column, that of its longest word. The headings are bold."""

    def longest(text: str, bold: bool = False) -> float:
        words = re.split("(?<!<) ", text)
        return min(max(_width(word, bold) for word in words), _LONGEST_WORD)

    lines = [[longest(text, bold=True) for text in table.header]]
    for row in table.rows:
        lines.append([longest(row.label) + INDENT * row.indented, *map(longest, row.cells)])
    return np.max(lines, axis=0)


def whole_widths(table: Table, *, split: bool = False) -> Array:
    """For each column, that at which every cell under the heading stays on one line.

    With ``split``, what a cell has in brackets is on a second line.
    """

    def width(cell: str) -> float:
        return max(map(_width, re.split(r" (?=\()", cell) if split else [cell]))

    lines = [
        [_width(row.label) + INDENT * row.indented, *map(width, row.cells)] for row in table.rows
    ]
    return np.max([least_widths(table), *(_USUAL_FONT * np.array(x) for x in lines)], axis=0)


def worded(table: Table) -> list[bool]:
    """Whether each column is of words, which are set to the left and may wrap, or of figures."""
    columns = ([row.cells[k] for row in table.rows] for k in range(len(table.header) - 1))
    filled = ([cell for cell in cells if cell] for cells in columns)
    return [True, *(all(map(_WORD.search, cells)) and bool(cells) for cells in filled)]


def _width(text: str, bold: bool = False) -> float:
    return sum(_advance(character, bold) for character in printable(text))


@cache
def _advance(character: str, bold: bool) -> float:
    if unicodedata.east_asian_width(character) in "WF":
        return 1.0
    font = FontProperties(family="DejaVu Sans", weight="bold" if bold else "normal", size=1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        between, bars = (
            text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
            for text in (f"|{character}|", "||")
        )
    return float(between - bars)
