"""The habits of R's ``write.table``: row names without a heading, and quoted text."""

import re
from collections.abc import Sequence
from dataclasses import replace

from bayes_psmi.io.readers.numerals import is_numeral
from bayes_psmi.io.readers.options import Options, RawColumn
from bayes_psmi.io.readers.rows import Row
from bayes_psmi.messages import Note, remark, say

# The csv module does not say which fields were quoted, so the text "NA" is marked beforehand,
# with a character that ``tidy`` removes.
_QUOTED_NA = "NA\u2060"


def mark_quoted_na(text: str, delimiter: str) -> str:
    """R writes a gap as NA, and the text "NA" in quotes. Mark the latter if a file has both."""
    both = has_quoted_na(text, delimiter) and has_bare_na(text, delimiter)
    return with_quoted_na_marked(text, delimiter) if both else text


def with_quoted_na_marked(text: str, delimiter: str) -> str:
    return _field('"NA"', delimiter).sub(f'"{_QUOTED_NA}"', text)


def has_quoted_na(text: str, delimiter: str) -> bool:
    return '"NA"' in text and _field('"NA"', delimiter).search(text) is not None


def has_bare_na(text: str, delimiter: str) -> bool:
    return _field("NA", delimiter).search(text) is not None


def _field(content: str, delimiter: str) -> re.Pattern[str]:
    inside = f"[^{re.escape(delimiter)}\r\n]"
    return re.compile(f"{content}(?<!{inside}{content})(?!{inside})")


def separate_na(column: RawColumn) -> RawColumn:
    """In a column with the text "NA", empty the cells that are R's gaps."""
    if not (column.cells == _QUOTED_NA).any():
        return column
    return replace(column, cells=column.cells.mask(column.cells == "NA", ""), quotes_na=True)


def head_row_names(
    rows: list[Row], text: str, delimiter: str, options: Options
) -> tuple[list[Row], list[Note]]:
    """Give the header an empty first name, if every other row starts with a row name."""
    if not may_have_row_names(rows, options):
        return rows, []
    used = _from_header(rows, options)
    header, body = used[0], used[1:]
    lines = text.split("\n", body[0].number)
    line = lines[body[0].number - 1]
    quoted = lines[header.number - 1].startswith('"') and line.startswith('"')
    if all(row.cells[-1] == "" for row in body):
        # A delimiter at the end of each row looks the same. Only R quotes just the first number.
        bare = any(map(is_numeral, line.split(delimiter)))
        if not (quoted and bare and is_numeral(str(body[0].cells[0]))):
            return rows, []
    elif not quoted and delimiter == ",":
        return rows, []  # As likely, a column has decimal commas.
    remedy = say(" If it is another column that lacks a name, the names have shifted: add it.")
    note = remark(
        "row_names",
        "The header in row {header.number:figure} has one name fewer than the other rows have "
        "fields, so their first field was taken as a row name, as R writes it.{remedy}",
        header=header,
        remedy=remedy * (not quoted),
    )
    named = Row(header.number, ["", *header.cells])
    return [named if row is header else row for row in rows], [replace(note, warning=not quoted)]


def _from_header(rows: Sequence[Row], options: Options) -> list[Row]:
    first = options.header_row or 1
    return [r for r in rows if r.number >= first and r.number not in options.skip_rows and r.cells]


def may_have_row_names(rows: Sequence[Row], options: Options) -> bool:
    """Whether every row has one field more than the header, and begins with a name of its own."""
    used = _from_header(rows, options)
    if len(used) < 2:
        return False
    header, body = used[0], used[1:]
    return (
        all(len(row.cells) == len(header.cells) + 1 for row in body)
        and len(header.filled()) == len(header.cells)
        and len({row.cells[0] for row in body}) == len(body)
        # Otherwise the first row may be a title, and the second the header.
        and any(is_numeral(str(cell)) for cell in body[0].cells)
    )
