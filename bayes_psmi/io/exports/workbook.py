"""A workbook of one sheet (ECMA-376), written row by row straight into its file.

openpyxl would first put every row in the system's temporary folder, where a signal leaves them.
"""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from typing import Any, BinaryIO
from xml.sax.saxutils import escape
from zipfile import ZIP64_LIMIT, ZIP_DEFLATED, ZipFile

from openpyxl.utils import get_column_letter
from openpyxl.utils.datetime import to_excel

_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATIONS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-"
_DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SHEET = "worksheets/sheet1.xml"
_STYLES = (
    f'<styleSheet {_MAIN}><numFmts count="2"><numFmt numFmtId="164" formatCode="yyyy-mm-dd"/>'
    '<numFmt numFmtId="165" formatCode="yyyy-mm-dd h:mm:ss"/></numFmts>'
    '<fonts count="1"><font><sz val="11"/><name val="Calibri"/></font></fonts>'
    '<fills count="2"><fill><patternFill patternType="none"/></fill>'
    '<fill><patternFill patternType="gray125"/></fill></fills>'
    '<borders count="1"><border/></borders><cellStyleXfs count="1"><xf/></cellStyleXfs>'
    '<cellXfs count="3"><xf numFmtId="0" xfId="0"/>'
    '<xf numFmtId="164" xfId="0" applyNumberFormat="1"/>'
    '<xf numFmtId="165" xfId="0" applyNumberFormat="1"/></cellXfs>'
    '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
    "</styleSheet>"
)
"""A cell's style is 0 by default, 1 for a date, and 2 for a date with a time."""
# Excel reads _x0041_ as the letter A, unless the first underscore is itself written in that way.
_LIKE_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")
_BYTES_PER_CELL = 100
"""At most, apart from its text."""


def write_workbook(
    file: BinaryIO,
    title: str,
    rows: Iterable[Sequence[Any]],
    shape: tuple[int, int],
    text_bytes: int,
) -> None:
    """Each value is None, a finite number, a date, or text that XML allows, never a formula."""
    letters = [get_column_letter(j + 1) for j in range(shape[1])]
    with ZipFile(file, "w", ZIP_DEFLATED) as archive:
        for name, content in _parts(title).items():
            archive.writestr(name, _DECLARATION + content)
        # Not every program reads ZIP64, so it is kept for a sheet that may need it.
        is_large = _BYTES_PER_CELL * shape[0] * shape[1] + 2 * text_bytes > ZIP64_LIMIT
        with archive.open(f"xl/{_SHEET}", "w", force_zip64=is_large) as sheet:
            extent = f'<dimension ref="A1:{letters[-1]}{shape[0]}"/>'
            sheet.write(f"{_DECLARATION}<worksheet {_MAIN}>{extent}<sheetData>".encode())
            for i, row in enumerate(rows, 1):
                filled = ((j, x) for j, x in zip(letters, row, strict=True) if x is not None)
                cells = "".join(f'<c r="{j}{i}"{_content(x)}</c>' for j, x in filled)
                sheet.write(f'<row r="{i}">{cells}</row>'.encode())
            sheet.write(b"</sheetData></worksheet>")


def _content(value: Any) -> str:
    """The rest of a cell's opening tag, and its value."""
    if isinstance(value, str):
        text = escape(_LIKE_ESCAPE.sub("_x005F_", value), {"\r": "&#13;"})
        return f' t="inlineStr"><is><t xml:space="preserve">{text}</t></is>'
    if isinstance(value, bool):
        return f' t="b"><v>{value:d}</v>'
    if isinstance(value, dt.date):
        return f' s="{1 + isinstance(value, dt.datetime)}"><v>{to_excel(value)}</v>'
    return f"><v>{value}</v>"


def _parts(title: str) -> dict[str, str]:
    """All of the archive but the sheet."""
    kinds = {"workbook.xml": "sheet.main", _SHEET: "worksheet", "styles.xml": "styles"}
    types = "".join(
        f'<Override PartName="/xl/{name}" '
        f'ContentType="{_TYPE}officedocument.spreadsheetml.{kind}+xml"/>'
        for name, kind in kinds.items()
    )
    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        f'<Default Extension="rels" ContentType="{_TYPE}package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{types}</Types>',
        "_rels/.rels": _links(officeDocument="xl/workbook.xml"),
        "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_RELATIONS}"><sheets>'
        f'<sheet name="{title}" sheetId="1" r:id="rId1"/></sheets></workbook>',
        "xl/_rels/workbook.xml.rels": _links(worksheet=_SHEET, styles="styles.xml"),
        "xl/styles.xml": _STYLES,
    }


def _links(**targets: str) -> str:
    links = "".join(
        f'<Relationship Id="rId{k}" Type="{_RELATIONS}/{kind}" Target="{target}"/>'
        for k, (kind, target) in enumerate(targets.items(), 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{links}</Relationships>'
