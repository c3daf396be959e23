"""Excel workbooks, through openpyxl (xlsx) and xlrd (xls)."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import IO, Any

from bayes_psmi.io.readers import limits, packing
from bayes_psmi.io.readers.extent import Extent, check_stored, measure, sheet_part
from bayes_psmi.io.readers.layout import locate, to_table
from bayes_psmi.io.readers.options import Options, RawTable
from bayes_psmi.io.readers.rows import Cell, Row
from bayes_psmi.messages import (
    InputError,
    Note,
    doubt,
    listing,
    message_of,
    refusal,
    remark,
    suggestion,
)

_UNCALCULATED = "#UNCALCULATED!"
_CELL_PART = re.compile(r"(worksheets/[^/]+|sharedStrings)\.xml$")
_MERGED = re.compile(rb"mergeCell ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
# XML cannot hold control characters, so a carriage return is stored as _x000D_ (ECMA-376).
_ESCAPE = re.compile(r"_x(00[01][0-9A-Fa-f]|005[Ff])_")
_FILLED_DOWN = remark(
    "merged_cells", "The value of cells merged over several rows was given to each row."
)


@dataclass(frozen=True)
class _Sheet:
    """Cells by row, and merged areas as (top row, row past the last, left column), from 0."""

    cells: list[list[Cell]]
    merged: Sequence[tuple[int, int, int]]
    notes: Sequence[Note] = ()

    def is_table(self) -> bool:
        return sum(len(row) - row.count("") > 1 for row in self.cells) > 1


def read_xlsx(file: IO[bytes], options: Options) -> RawTable:
    import openpyxl
    from openpyxl.utils import range_boundaries

    with zipfile.ZipFile(file) as archive, warnings.catch_warnings():
        extents = _check_size(archive)
        # openpyxl warns of styles and extensions that it would lose on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)

        def load(name: str) -> _Sheet:
            # The streaming reader does not offer merged areas, so they come from the sheet's XML.
            part = sheet_part(archive, name)
            xml = archive.read(part)
            extent = extents.get(part) or measure(xml)
            areas = (range_boundaries(area.decode()) for area in _MERGED.findall(xml))
            merged = [(top - 1, bottom, left - 1) for left, top, _, bottom in areas]
            if not re.search(rb"<(\w+:)?f[ >/]", xml):
                rows = ([cell.value for cell in row] for row in _stored_rows(book[name], extent))
                return _Sheet(_grid(rows), merged)
            formulas = openpyxl.load_workbook(file, read_only=True, keep_links=False)
            return _with_formulas(book[name], formulas[name], extent, merged)

        visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
        return _table(visible, load, options)


def _check_size(archive: zipfile.ZipFile) -> dict[str, Extent]:
    """Count before openpyxl opens the workbook, which alone may parse all of it."""
    limits.check_held_bytes(sum(part.file_size for part in archive.infolist()), unpacked=True)
    packing.check_members(archive.infolist())
    parts = [name for name in archive.namelist() if _CELL_PART.search(name)]
    sheets = [name for name in parts if "worksheets/" in name]
    extents = {}
    for name in parts:
        check_stored(xml := archive.read(name))
        if sheets == [name]:
            extents[name] = measure(xml)
    return extents


def read_xls(file: IO[bytes], options: Options) -> RawTable:
    import xlrd

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def load(name: str) -> _Sheet:
        sheet = book.sheet_by_name(name)
        merged = [(top, bottom, left) for top, bottom, left, _ in sheet.merged_cells]
        return _Sheet(_grid(map(value, row) for row in sheet.get_rows()), merged)

    limits.check_held_bytes(file.seek(0, io.SEEK_END))
    file.seek(0)
    with xlrd.open_workbook(
        file_contents=file.read(),
        logfile=io.StringIO(),
        formatting_info=True,
        ragged_rows=True,
        encoding_override=options.encoding,
    ) as book:
        return _table({sheet.name: not sheet.visibility for sheet in book.sheets()}, load, options)


def _stored_rows(sheet: Any, extent: Extent) -> Iterator[Any]:
    # Some programs state a wrong size for the sheet, and openpyxl would cut the data to it.
    sheet.reset_dimensions()
    previous = None
    for row in sheet.iter_rows(max_row=extent.rows, max_col=extent.columns):
        # All the rows that the file leaves out are one and the same tuple of empty cells.
        yield () if row is previous else row
        previous = row


def _with_formulas(
    values: Any, formulas: Any, extent: Extent, merged: Sequence[tuple[int, int, int]]
) -> _Sheet:
    """The saved results of formulas. One that was never calculated must not pass for a gap."""
    results = []

    def value(cell: Any, source: Any) -> object:
        if source.data_type != "f":
            return cell.value
        results.append(cell.value)
        return _UNCALCULATED if cell.value is None and cell.data_type == "n" else cell.value

    pairs = zip(_stored_rows(values, extent), _stored_rows(formulas, extent), strict=True)
    cells = _grid(map(value, *pair) for pair in pairs)
    note = doubt(
        "uncalculated_formulas",
        "Every formula in the sheet has the result 0, as when a program wrote the file without "
        "calculating it. Open it in a spreadsheet, recalculate and save it.",
    )
    return _Sheet(cells, merged, [note] if set(results) == {0} else [])


def _cell(value: object) -> Cell:
    if value is None:
        return ""
    if isinstance(value, str) and "_x00" in value:
        return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), value)
    return value if isinstance(value, int | float) and not isinstance(value, bool) else str(value)


def _grid(rows: Iterable[Iterable[object]]) -> list[list[Cell]]:
    grid, count = [], 0
    for row in rows:
        cells = list(map(_cell, row))
        while cells and cells[-1] == "":
            cells.pop()
        count += max(len(cells), 1)
        limits.check_held_cells(count)
        grid.append(cells)
    return grid


def _choose(
    visible: dict[str, bool], load: Callable[[str], _Sheet], wanted: str | int | None
) -> tuple[str, _Sheet]:
    """The sheet asked for, by name or position, or else the first visible one with a table."""
    names = list(visible)
    if wanted is None:
        for name in filter(visible.get, names):
            if (sheet := load(name)).is_table():
                return name, sheet
        wanted = names[0]
    by_position = {str(position): name for position, name in enumerate(names, start=1)}
    chosen = wanted if wanted in names else by_position.get(str(wanted))
    if not isinstance(chosen, str):
        raise InputError(f"There is no sheet {wanted!r}. {suggestion(wanted, names)}")
    return chosen, load(chosen)


def _rows(sheet: _Sheet) -> tuple[list[Row], set[int]]:
    """Rows in which cells merged downwards all have the value, and the rows so filled."""
    cells, filled = [list(row) for row in sheet.cells], set()
    for top, bottom, left in sheet.merged:
        value = cells[top][left] if top < len(cells) and left < len(cells[top]) else ""
        for index in range(top + 1, min(bottom, len(cells))):
            if value != "" and (row := cells[index]):
                row.extend([""] * (left + 1 - len(row)))
                row[left] = value
                filled.add(index + 1)
    return [Row(number, row) for number, row in enumerate(cells, start=1)], filled


def _table(visible: dict[str, bool], load: Callable[[str], _Sheet], options: Options) -> RawTable:
    name, sheet = _choose(visible, load, options.sheet)
    others = [other for other in visible if other != name and visible[other]]
    unsure = options.sheet is None and others
    words = "Sheet {name!r} was read, not {others:text}. For another, give {sheet=}."
    which = doubt("other_sheets", words, name=name, others=listing(others))
    rows, filled = _rows(sheet)
    try:
        layout = locate(rows, options)
        table = to_table(layout, options)
    except InputError as error:
        if not unsure:
            raise
        raise refusal("{error} {which.message}", error=message_of(error), which=which) from None
    for column in table.columns:
        if (pending := column.cells == _UNCALCULATED).any():
            raise refusal(
                "Column {name:column} has a formula without a saved result in row {row:figure}. "
                "Open the file in a spreadsheet and save it again.",
                name=column.name,
                row=pending.idxmax(),
            )
    notes = [*table.notes, *sheet.notes, *([which] if unsure else [])]
    if any(row.number in filled for row in layout.body.rows):
        notes.append(_FILLED_DOWN)
    return replace(table, notes=notes)
