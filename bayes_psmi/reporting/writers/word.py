"""A report as a Word file, with editable tables and Word's own styles.

What python-docx has no property for is set in the file's XML, through the public ``element``.
"""

import io
from datetime import UTC, datetime
from typing import Any, BinaryIO

import docx
import numpy as np
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.shared import Emu, Mm, Pt, RGBColor

from bayes_psmi.messages import Note, printable
from bayes_psmi.reporting.content import (
    Block,
    Bullets,
    Document,
    Facts,
    Paragraph,
    Picture,
    Section,
    Table,
    Verdict,
)
from bayes_psmi.reporting.writers.raster import Rasteriser
from bayes_psmi.reporting.writers.widths import INDENT, least_widths, whole_widths, worded

_PAGE, _MARGIN = (Mm(210), Mm(297)), Mm(20)
_WIDTH, _TALLEST = Emu(_PAGE[0] - 2 * _MARGIN), Mm(215)
_W = "{http://schemas.openxmlformats.org/wordprocessingml/2006/main}"
_ROWS_ON_A_PAGE = 32
_SMALLEST, _PADDING = 6, 11.5
"""Points: the smallest type of a table, and the width of a cell's margins."""
_STYLES = {
    "Normal": (10, 0, 6),
    "Title": (18, 0, 10),
    "Heading 1": (14, 16, 6),
    "Heading 2": (11.5, 12, 4),
    "Caption": (9.5, 10, 4),
    "Table Text": (9, 1, 1),
    "Legend": (9, 3, 8),
}
"""Points: the size of the type, and the space before and after a paragraph."""


def write_docx(document: Document, file: BinaryIO) -> list[Note]:
    word, rasteriser = _blank(), Rasteriser()
    properties = word.core_properties
    properties.title = printable(document.title)[:255]
    properties.author = properties.comments = ""
    properties.created = properties.modified = datetime.now(UTC)
    _text(word, document.title, "Title")
    for section in document.sections:
        _write(word, section, 1, rasteriser)
    # In memory first, as python-docx leaves its archive open when a write fails.
    content = io.BytesIO()
    word.save(content)
    file.write(content.getvalue())
    return list(rasteriser.notes())


def _blank() -> Any:
    word: Any = docx.Document()
    page = word.sections[0]
    page.page_width, page.page_height = _PAGE
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = _MARGIN
    for name, (size, before, after) in _STYLES.items():
        if name not in word.styles:
            word.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = word.styles["Normal"]
        font, spacing = word.styles[name].font, word.styles[name].paragraph_format
        # The template's headings name a font of its theme, which would override ours.
        for fonts in word.styles[name].element.findall(f"{_W}rPr/{_W}rFonts"):
            fonts.getparent().remove(fonts)
        font.name, font.size, font.color.rgb = "Arial", Pt(size), RGBColor(0, 0, 0)
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1
    return word


def _text(word: Any, text: str, style: str | None = None, *, with_next: bool = False) -> Any:
    paragraph = word.add_paragraph(printable(text), style)
    paragraph.paragraph_format.keep_with_next = with_next or None
    return paragraph


def _write(word: Any, block: Block, level: int, rasteriser: Rasteriser) -> None:
    match block:
        case Section():
            _section(word, block, level, rasteriser)
        case Paragraph():
            _text(word, block.text)
        case Bullets():
            for item in block.items:
                _text(word, item, "List Bullet")
        case Verdict():
            _text(word, "", with_next=bool(block.warnings)).add_run(printable(block.text), "Strong")
            _write(word, Bullets(block.warnings), level, rasteriser)
        case Facts():
            for name, text in block.pairs:
                paragraph = word.add_paragraph()
                paragraph.add_run(f"{printable(name)}: ", "Strong")
                paragraph.add_run(printable(text))
        case Table():
            _table(word, block)
        case Picture():
            _picture(word, block, rasteriser.png(block.figure))


def _section(word: Any, section: Section, level: int, rasteriser: Rasteriser) -> None:
    paragraphs, tables = len(word.paragraphs), len(word.tables)
    _text(word, section.title, f"Heading {level}")
    for block in section.blocks:
        _write(word, block, level + 1, rasteriser)
    if section.together:
        for paragraph in word.paragraphs[paragraphs:-1]:
            paragraph.paragraph_format.keep_with_next = True
        for table in word.tables[tables:]:
            for cell in table.rows[-1].cells:
                cell.paragraphs[0].paragraph_format.keep_with_next = True


def _table(word: Any, table: Table) -> None:
    _text(word, table.caption, "Caption", with_next=True)
    lines = [table.header, *([row.label, *row.cells] for row in table.rows)]
    grid, is_worded = word.add_table(0, len(table.header)), worded(table)
    size, widths, is_crowded = _layout(table)
    grid.autofit = False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = width
    last, is_short = len(table.rows), len(table.rows) <= _ROWS_ON_A_PAGE
    for k, line in enumerate(lines):
        for j, (cell, text) in enumerate(zip(grid.add_row().cells, line, strict=True)):
            paragraph = cell.paragraphs[0]
            is_split = is_crowded and k and not is_worded[j]
            run = paragraph.add_run(printable(text).replace(" (", "\n(" if is_split else " ("))
            run.bold = k == 0 or None
            if size != _STYLES["Table Text"][0]:
                run.font.size = Pt(size)
            layout = paragraph.paragraph_format
            is_heading = k == 0 or not any(line[1:])
            layout.keep_with_next = bool(table.footnotes) if k == last else is_short or is_heading
            if not is_worded[j]:
                layout.alignment = WD_ALIGN_PARAGRAPH.RIGHT
            elif k and not j and table.rows[k - 1].indented:
                layout.left_indent = Pt(INDENT * size)
    _rule(word.element.findall(f".//{_W}tbl")[-1], word.styles["Table Text"].style_id)
    _text(word, " ".join(table.footnotes), "Legend")


def _rule(table: Any, style: str) -> None:
    """Three rules, rows that no page splits, and a header that each page repeats."""
    rows = table.findall(f"{_W}tr")
    for row in rows:
        settings = _child(row, "trPr", 0)
        for tag in ("cantSplit", "tblHeader")[: 1 + (row is rows[0])]:
            _child(settings, tag)
        sides = ["top"] * (row is rows[0]) + ["bottom"] * (row in (rows[0], rows[-1]))
        for cell in row.findall(f"{_W}tc"):
            # python-docx's own way searches all the styles again for each cell.
            _child(_child(_child(cell, "p"), "pPr", 0), "pStyle", 0, val=style)
            for side in sides:
                borders = _child(_child(cell, "tcPr", 0), "tcBorders")
                _child(borders, side, val="single", sz="6", color="000000")
            if row is rows[0]:
                _child(_child(cell, "tcPr", 0), "vAlign", val="bottom")


def _child(parent: Any, tag: str, place: int | None = None, **attributes: str) -> Any:
    """The child with that tag. If there is none, it is made at ``place``, or else last."""
    if (child := parent.find(_W + tag)) is None:
        child = parent.makeelement(_W + tag, {_W + k: value for k, value in attributes.items()})
        parent.insert(len(parent) if place is None else place, child)
    return child


def _layout(table: Table) -> tuple[float, list[Emu], bool]:
    """The size of the type, which shrinks until no word need be broken, and the columns' widths.

    Room goes to each column's longest word, then to figures on one line, and then to the words.
    Also, whether the table is so crowded that figures in brackets need a line of their own.
    """
    least, whole, is_worded = least_widths(table), whole_widths(table), np.array(worded(table))
    free = max(_WIDTH.pt - _PADDING * least.size, 1)
    size = float(np.clip(np.floor(2 * free / least.sum()) / 2, _SMALLEST, _STYLES["Table Text"][0]))
    widths, room = least, free / size
    readable = np.maximum(least, np.minimum(whole, room / 4 / is_worded.sum()))
    if is_crowded := bool(np.where(is_worded, least, whole).sum() > room):
        whole = np.where(is_worded, whole, whole_widths(table, split=True))
    for wanted in (np.where(is_worded, readable, whole), whole):
        if (more := (wanted - widths).sum()) > 0:
            widths = widths + (wanted - widths) * np.clip((room - widths.sum()) / more, 0, 1)
    points = widths * size + _PADDING
    return size, [Emu(int(width)) for width in points * _WIDTH / points.sum()], is_crowded


def _picture(word: Any, picture: Picture, image: io.BytesIO) -> None:
    across, down = picture.figure.get_size_inches()
    width = Emu(int(min(_WIDTH, _TALLEST * across / down)))
    _text(word, "", with_next=True).add_run().add_picture(image, width)
    # Without these, LibreOffice adds a gap that pushes the picture into the margin.
    word.element.findall(".//{*}inline")[-1].attrib.update({"distL": "0", "distR": "0"})
    word.element.findall(".//{*}docPr")[-1].set("descr", printable(picture.caption))
    _text(word, picture.caption, "Caption", with_next=bool(picture.legend))
    if picture.legend:
        _text(word, picture.legend, "Legend")
