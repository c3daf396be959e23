"""CSV and TSV files."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import IO

from bayes_psmi.io.readers import limits, r_text
from bayes_psmi.io.readers.blocks import BlockFile, NotStreamed
from bayes_psmi.io.readers.decoding import decode
from bayes_psmi.io.readers.layout import FOOTER, RULE, Layout, locate, to_table
from bayes_psmi.io.readers.numerals import is_numeral
from bayes_psmi.io.readers.options import Options, RawTable
from bayes_psmi.io.readers.rows import Row
from bayes_psmi.io.readers.scan import Scan
from bayes_psmi.io.readers.splitting import split, with_line_feeds
from bayes_psmi.io.readers.streamed import StreamedBody
from bayes_psmi.messages import InputError, Note, counted, doubt, refusal, remark

# The size in bytes from which a file is streamed.
STREAM_FROM = 100_000
# A tie goes to the first. The comma is last, because it is also common inside values.
_DELIMITERS = "\t;|,"
_DECLARED = re.compile(r'"?sep=([^"\n])"?[^\w\n]*(?=\n)', re.I)
_QUOTED_NAMES = re.compile(r'"[^"\n]*"( +"[^"\n]*")++ *\n')
_NOT_A_TABLE = "The file is not a table of plain text. Save it again as CSV or xlsx."
_SAMPLE = 100_000
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")
_ONE_COLUMN = doubt(
    "doubtful_delimiter", 'The file was read as one column. If it has more, give {delimiter=" "}.'
)
_SPLIT_AT_SPACES = doubt(
    "doubtful_delimiter", 'The rows were split at spaces. Confirm it with {delimiter=" "}.'
)
_ESCAPED = remark("escaped_quotes", 'In the file, \\" was read as a quotation mark within a text.')


def read_delimited(file: IO[bytes], options: Options) -> RawTable:
    """Stream a large file if its form allows. Either way gives the same table and notes."""
    size = file.seek(0, io.SEEK_END)
    if size < STREAM_FROM:
        return _read_whole(file, options)
    try:
        return _read_streamed(file, options)
    except NotStreamed as error:
        (reason,) = error.args
    try:
        limits.check_held_bytes(size)
        return _read_whole(file, options)
    except limits.TooLargeToHold as error:
        plain = "Larger files are read if they are plain CSV, which this one is not."
        raise refusal("{x:text} {plain} {reason}", x=error, plain=plain, reason=reason) from None


def _read_whole(file: IO[bytes], options: Options) -> RawTable:
    text, notes = _text(file, options)
    text, delimiter, guessed = _delimited(text, options)
    limits.check_held_cells(_separators(text, delimiter) + text.count("\n"))
    text = r_text.mark_quoted_na(text, delimiter)
    rows, escapes = _rows(text, delimiter)
    rows, row_names = r_text.head_row_names(rows, text, delimiter, options)
    layout = locate(rows, options)
    _check_lengths(layout, delimiter)
    notes += guessed
    if len(layout.header.cells) == 1 and options.delimiter is None:
        notes.append(_ONE_COLUMN)
    bare_na = text.startswith('"') and r_text.has_bare_na(text, delimiter)
    return _table(layout, delimiter, [*notes, *escapes, *row_names], bare_na, options)


def _read_streamed(file: IO[bytes], options: Options) -> RawTable:
    blocks = BlockFile(file, options.encoding)
    # Detection looks at fewer characters than this, even if each takes four bytes.
    opening = with_line_feeds(blocks.opening(5 * csv.field_size_limit()))
    if _is_foreign(opening):
        raise NotStreamed(_NOT_A_TABLE)
    text, delimiter, _ = _delimited(opening, options)
    if delimiter not in _DELIMITERS or not (lengths := _lengths(text, delimiter)):
        raise NotStreamed("Its fields are not separated by commas, semicolons, tabs or '|'.")
    width = lengths.most_common(1)[0][0]
    scan = Scan(blocks, delimiter, width, len(opening) - len(text), options)
    uneven = NotStreamed(f"Its header does not have {width} fields, as its other rows do.")
    if r_text.may_have_row_names(scan.held, options):
        raise uneven
    layout = locate(scan.held, options, partial(StreamedBody, scan))
    if len(layout.header.cells) != width:
        raise uneven
    _check_lengths(layout, delimiter)
    bare_na = text.startswith('"') and scan.bare_na
    return _table(layout, delimiter, blocks.decoder.notes(), bare_na, options)


def _table(
    layout: Layout, delimiter: str, notes: list[Note], bare_na: bool, options: Options
) -> RawTable:
    """``bare_na`` says that the file quotes its texts, even in the header, but not its NA."""
    table = to_table(layout, options)
    return replace(
        table,
        columns=list(map(r_text.separate_na, table.columns)),
        notes=[*notes, *table.notes, *_swallowed_rows(layout, delimiter)],
        comma_separated=delimiter == ",",
        writes_na=table.writes_na or bare_na,
    )


def _delimited(text: str, options: Options) -> tuple[str, str, list[Note]]:
    """The text without Excel's ``sep=`` line, its delimiter, and any doubt about that."""
    delimiter = options.delimiter
    if declared := _DECLARED.match(text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    return (text, *_detect(text)) if delimiter is None else (text, delimiter, [])


def _is_foreign(text: str) -> bool:
    markup = re.match(r"\s*<(\?xml|!doctype|html|table)", text, re.I)
    return len(_CONTROL.findall(text[:2000])) > 10 or markup is not None


def _text(file: IO[bytes], options: Options) -> tuple[str, list[Note]]:
    file.seek(0)
    data = file.read()
    # Decoding can take several times the memory, so a table that is plainly too large stops here.
    lines = max(data.count(b"\n"), data.count(b"\r"))
    limits.check_held_lines(lines)
    likely = options.delimiter or _detect(data[:_SAMPLE].decode("latin-1").replace("\r", "\n"))[0]
    separators = data.count(likely.encode())
    if likely != " ":
        limits.check_held_cells(separators)
    if len(data) > 4 * csv.field_size_limit() * (lines + separators + 1):
        raise InputError(_NOT_A_TABLE)
    text, notes = decode(data, options.encoding)
    if _is_foreign(text):
        raise InputError(_NOT_A_TABLE)
    return with_line_feeds(text), notes


def _separators(text: str, delimiter: str) -> int:
    # Several spaces in a row separate only two fields.
    return text.count(delimiter) - (text.count("  ") if delimiter == " " else 0)


def _detect(text: str) -> tuple[str, list[Note]]:
    """The delimiter. Spaces count if they part quoted names, or if nothing else parts the names."""
    if _QUOTED_NAMES.match(text):
        return " ", []
    best = max(_DELIMITERS, key=lambda mark: _regularity(text, mark))
    lines = text[:_SAMPLE].split("\n")[: -1 if len(text) > _SAMPLE else None]
    rows = [line.split() for line in lines if line.strip() and not FOOTER.match(line)]
    if len(rows) > 1 and RULE.fullmatch("".join(rows[1])):
        del rows[1]
    if (
        len(rows) > 1
        and len(rows[0]) > 1
        and not any(mark in word for word in rows[0] for mark in _DELIMITERS)
        and "\t" not in text[:_SAMPLE]
        and {len(row) - len(rows[0]) for row in rows[1:]} in ({0}, {1})
        and any(map(is_numeral, rows[1]))
    ):
        return " ", [_SPLIT_AT_SPACES]
    return best, []


def _rows(text: str, delimiter: str) -> tuple[list[Row], list[Note]]:
    """Inside quotes, a quotation mark is doubled or, if only that fits, follows a backslash."""
    if '\\"' not in text:
        return split(text, delimiter), []
    readings = []
    for version, notes in ((text, []), (text.replace('\\"', '""'), [_ESCAPED])):
        with suppress(InputError):
            readings.append((split(version, delimiter), notes))
    if not readings:
        return split(text, delimiter), []
    return max(readings, key=lambda read: max(Counter(len(r.cells) for r in read[0]).values()))


def _lengths(text: str, delimiter: str) -> Counter[int]:
    """How many of the first rows have each number of fields, if that is more than one."""
    lines = io.StringIO(text[: csv.field_size_limit()])
    rows = islice(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 200)
    return Counter(len(row) for row in rows if len(row) > 1)


def _regularity(text: str, delimiter: str) -> tuple[int, bool]:
    """How many of the first rows a delimiter splits into the same number of fields."""
    lengths = _lengths(text, delimiter)
    return max(lengths.values(), default=0), not lengths and delimiter == ","


def _check_lengths(layout: Layout, delimiter: str) -> None:
    """Refuse a row with too few or too many fields: its values may be under the wrong names."""
    header = layout.header
    usual = layout.body.lengths().most_common(1)[0][0]
    named = max(header.filled()) + 1
    for row in layout.body.rows:
        length = len(row.cells)
        spills = length > len(header.cells) and max(row.filled()) >= len(header.cells)
        if length < named or spills or length not in (usual, len(header.cells)):
            fault = (
                f"Row {row.number} has {counted(length, 'field')} separated by {delimiter!r}, but "
                f"the header in row {header.number} has {len(header.cells)}"
            )
            raise refusal(
                "{fault:text}. Look for a value that needs quotes, a column without a name, or a "
                "file cut short. Otherwise give {delimiter=}, {header_row=} or {skip_rows=rows}.",
                fault=fault,
                rows=[row.number],
            )


def _swallowed_rows(layout: Layout, delimiter: str) -> list[Note]:
    """Doubt a quoted value that spans lines and holds enough delimiters to be rows of data."""
    needed = max(len(layout.header.cells) - 1, 1)
    following = [row.number for row in layout.body.rows[1:]] + [0]
    for row, next_number in zip(layout.body.rows, following, strict=True):
        if next_number != row.number + 1 and any(
            "\n" in cell and cell.count(delimiter) >= needed for cell in map(str, row.cells)
        ):
            note = doubt(
                "stray_quotes",
                "A quoted value in row {row.number:figure} runs over several lines that look like "
                "rows of data. If they are, remove the stray quotation marks.",
                row=row,
            )
            return [note]
    return []
