"""Where the sheets of an xlsx file lie and how far their values reach, from a scan of its XML."""

import posixpath
import re
from dataclasses import dataclass
from itertools import pairwise
from xml.etree.ElementTree import fromstring
from zipfile import ZipFile

from bayes_psmi.io.readers import limits
from bayes_psmi.messages import InputError

_BLOCK = 1 << 22
_PREFIX = re.compile(rb"<(\w+:)?(?:worksheet|sst)[\s>]")
# The opening tag of a cell that has content, with its column and row if it states them.
_FILLED = rb"""<%bc(?=[\s>])(?:[^>]*?\sr\s*=\s*["']([A-Z]+)(\d+)["'])?[^>]*+(?<!/)>(?!\s*</)"""


@dataclass(frozen=True)
class Extent:
    """The last row and column with a value, from 1. None if the sheet does not state them."""

    rows: int | None = None
    columns: int | None = None


def sheet_part(archive: ZipFile, name: str) -> str:
    """The member that holds a sheet, by the links of Office Open XML (ECMA-376, part 2)."""
    parts = fromstring(archive.read("[Content_Types].xml"))
    books = (p.get("PartName") for p in parts if p.get("ContentType", "").endswith(".main+xml"))
    folder, book = posixpath.split(next(filter(None, books), "/xl/workbook.xml"))

    def member(path: str) -> str:
        return posixpath.normpath(posixpath.join(folder, path))[1:]

    sheets = fromstring(archive.read(member(book))).iterfind("{*}sheets/*")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == name)
    (link,) = (value for key, value in sheet.items() if key.endswith("}id"))
    links = fromstring(archive.read(member(f"_rels/{book}.rels")))
    return member({each.get("Id"): each for each in links}[link].attrib["Target"])


def _prefix(xml: bytes) -> bytes:
    found = _PREFIX.search(xml, 0, 10_000)
    return (found[1] or b"") if found else b""


def check_stored(xml: bytes) -> None:
    """Refuse a part of a workbook that stores more cells, rows or texts than may be read."""
    prefix = _prefix(xml)
    limits.check_held_cells(xml.count(b"<%bc" % prefix) - xml.count(b"<%bco" % prefix))
    limits.check_held_cells(xml.count(b"<%bsi" % prefix))
    limits.check_held_lines(xml.count(b"<%brow" % prefix))


def measure(xml: bytes) -> Extent:
    """Cells that only have formatting do not count. Raises if the others span too many."""
    from openpyxl.utils import column_index_from_string, get_column_letter

    prefix = _prefix(xml)
    pattern, stored = re.compile(_FILLED % prefix), xml.count(b"<%brow" % prefix)
    edges, rows, columns = [0], 0, 0
    while (edge := xml.find(b"<%brow" % prefix, edges[-1] + _BLOCK)) >= 0:
        edges.append(edge)
    *blocks, last = pairwise([*edges, len(xml)])
    # The last block goes first, since it usually shows the whole extent.
    for start, end in (last, *blocks):
        if found := pattern.findall(xml, start, end):
            letters, numbers = map(set, zip(*found, strict=True))
            if b"" in letters:
                return Extent()
            columns = max(columns, *(column_index_from_string(text.decode()) for text in letters))
            rows = max(rows, *map(int, numbers))
        if max(min(rows, stored) * columns, rows) > limits.MAX_HELD_CELLS:
            raise InputError(
                f"The sheet has more than the limit of {limits.MAX_HELD_CELLS:,} cells: its "
                f"values reach column {get_column_letter(columns)} and row {rows:,}. Delete any "
                "stray values beside the table, or save a copy with only the columns of the "
                "analysis."
            )
    return Extent(rows or None, columns or None)
