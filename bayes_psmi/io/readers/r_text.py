"""The habits of R's ``write.table``: row names without a heading, and quoted text."""

import re
from collections.abc import Sequence
from dataclasses import replace

from bayes_psmi.errors import Note, doubt
from bayes_psmi.io.readers.layout import Row
from bayes_psmi.io.readers.numerals import is_numeral
from bayes_psmi.io.readers.options import Options, RawColumn

# The csv module does not say which fields were quoted, so the text "NA" is marked beforehand,
# with a character that ``tidy`` removes.
_QUOTED_NA = "NA\u2060"


def mark_quoted_na(text: str, delimiter: str) -> str:
    """R writes a gap as NA, and the text "NA" in quotes. Mark the latter if a file has both."""
    if '"NA"' not in text or not _has_field("NA", text, delimiter):
        return text
    return _field('"NA"', delimiter).sub(f'"{_QUOTED_NA}"', text)


def has_bare_na_among_quotes(text: str, delimiter: str) -> bool:
    """Whether the file quotes its texts, even in the header, but has NA without quotes."""
    return text.startswith('"') and _has_field("NA", text, delimiter)


def _field(content: str, delimiter: str) -> re.Pattern[str]:
    inside = f"[^{re.escape(delimiter)}\n]"
    return re.compile(f"{content}(?<!{inside}{content})(?!{inside})")


def _has_field(content: str, text: str, delimiter: str) -> bool:
    return _field(content, delimiter).search(text) is not None


def separate_na(column: RawColumn) -> RawColumn:
    """In a column with the text "NA", empty the cells that are R's gaps."""
    if not (column.cells == _QUOTED_NA).any():
        return column
    return replace(column, cells=column.cells.mask(column.cells == "NA", ""), quotes_na=True)


def head_row_names(
    rows: list[Row], text: str, delimiter: str, options: Options
) -> tuple[list[Row], list[Note]]:
    """Give the header an empty first name, if every other row starts with a row name."""
    first = options.header_row or 1
    used = [r for r in rows if r.number >= first and r.number not in options.skip_rows and r.cells]
    if len(used) < 2 or not _has_row_names(used[0], used[1:]):
        return rows, []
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
    said = (
        f"The header in row {header.number} has one name fewer than the other rows have fields, "
        "so their first field was taken as a row name, as R writes it."
    )
    remedy = " If it is another column that lacks a name, the names have shifted: add it."
    named = Row(header.number, ["", *header.cells])
    note = Note(said) if quoted else doubt(said + remedy)
    return [named if row is header else row for row in rows], [note]


def _has_row_names(header: Row, body: Sequence[Row]) -> bool:
    return (
        all(len(row.cells) == len(header.cells) + 1 for row in body)
        and len(header.filled()) == len(header.cells)
        and len({row.cells[0] for row in body}) == len(body)
        # Otherwise the first row may be a title, and the second the header.
        and any(is_numeral(str(cell)) for cell in body[0].cells)
    )
