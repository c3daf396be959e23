"""From lines of text to fields: any lines with Python's ``csv``, and plain ones with pyarrow."""

import csv
import io
import re
from collections.abc import Sequence

import pyarrow as pa
from pyarrow import csv as arrow_csv

from bayes_psmi.io.readers.rows import Row
from bayes_psmi.messages import refusal


def with_line_feeds(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def split(text: str, delimiter: str, first_line: int = 1) -> list[Row]:
    if delimiter == " ":
        text = re.sub(r"(?<! ) +$", "", text, flags=re.M)
    elif re.search(rf'" +(?={(edge := re.escape(delimiter))}|$)', text, flags=re.M):
        # A strict reader, which finds unclosed quotes, refuses spaces after a closing one.
        quoted = rf'(?<![^{edge}\n]) *+"(?:[^"]++|"")*+"'
        text = re.sub(rf"({quoted})(?: +(?={edge}|$))?", r"\1", text, flags=re.M)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, line = [], first_line
    try:
        for cells in reader:
            rows.append(Row(line, cells))
            line = reader.line_num + first_line
    except csv.Error as error:
        fault = f"Row {line} cannot be split at {delimiter!r} ({error})"
        raise refusal(
            "{fault:text}. Look for a quotation mark that is not closed, or give another "
            "{delimiter=}.",
            fault=fault,
        ) from None
    return rows


def split_plain(data: bytes, delimiter: str, width: int, places: Sequence[int]) -> list[pa.Array]:
    """The columns at some places, in UTF-8 lines that ``plain_line_ends`` has passed."""
    names = list(map(str, range(width)))
    wanted = [names[place] for place in places]
    table = arrow_csv.read_csv(
        pa.BufferReader(data),
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
        arrow_csv.ParseOptions(
            delimiter=delimiter, quote_char=b'"' in data and '"', ignore_empty_lines=False
        ),
        arrow_csv.ConvertOptions(
            include_columns=wanted,
            column_types=dict.fromkeys(wanted, pa.string()),
            check_utf8=False,
        ),
    )
    return [x.chunk(0) if x.num_chunks == 1 else x.combine_chunks() for x in table.columns]
