"""Exports that a spreadsheet may open, in which text must never become a formula."""

import datetime as dt
import math
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, BinaryIO

from bayes_psmi.io.dtypes import as_text
from bayes_psmi.io.exports.long_form import LongForm
from bayes_psmi.messages import Note, doubt, printable, refusal

_EXCEL_ROWS, _EXCEL_COLUMNS, _EXCEL_CHARACTERS = 1_048_575, 16_384, 32_767
# Text that already starts with apostrophes gets one more, so that no two labels become one.
_FORMULA = re.compile(r"'*\s*(=|[-+@](?![\d.]+(e[-+]?\d+)?\Z).*\w)", re.DOTALL)
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_csv(table: LongForm, file: BinaryIO) -> Iterator[Note]:
    guarded = {name for name in table.names if _FORMULA.match(name)}
    like_gaps = set()
    for number, block in enumerate(table):
        for name, cells in block.items():
            if cells.dtype.kind == "b" and not table.style.gap:
                block[name] = cells.astype("Int8")
            elif cells.dtype.kind not in "biufmM":
                texts = as_text(cells)
                labels = set(texts) - {None}
                if table.style.gap in labels:
                    like_gaps.add(name)
                if formulas := {text for text in labels if _FORMULA.match(text)}:
                    guarded.add(name)
                    block[name] = texts.mask(texts.isin(formulas), "'" + texts.fillna(""))
        header = [f"'{name}" if _FORMULA.match(name) else name for name in table.names]
        # With both characters in the line ending, a cell that holds either is quoted.
        text = block.to_csv(
            header=header if number == 0 else False,
            index=False,
            na_rep=table.style.gap,
            lineterminator="\r\n",
        )
        file.write(text.encode())
    if guarded:
        yield doubt(
            "export_text_altered",
            "In {names:columns}, text that a spreadsheet would run as a formula is exported with a "
            "leading apostrophe. The other types of file keep it as it is.",
            names=sorted(guarded),
        )
    if like_gaps:
        yield doubt(
            "export_level_like_gap",
            "In {names:columns}, the text {gap!r} cannot be told from a missing value in a CSV "
            "file. Export to Parquet, or rename that level.",
            names=sorted(like_gaps),
            gap=table.style.gap,
        )


def write_xlsx(table: LongForm, file: BinaryIO) -> Iterator[Note]:
    from bayes_psmi.io.exports.workbook import write_workbook

    if table.rows > _EXCEL_ROWS or len(table.names) > _EXCEL_COLUMNS:
        raise refusal(
            "The export has {n:count} rows and {k:number|,} columns, and a sheet holds "
            "{most[0]:number|,} and {most[1]:number|,}. Export to .csv, .dta or .parquet.",
            n=table.rows,
            k=len(table.names),
            most=(_EXCEL_ROWS, _EXCEL_COLUMNS),
        )
    altered = set()

    def cell(name: str, value: Any) -> Any:
        if _excel_holds(value):
            return value
        text = _NOT_IN_XML.sub(lambda match: printable(match[0]), str(value))[:_EXCEL_CHARACTERS]
        if text != str(value):
            altered.add(name)
        return text

    def rows() -> Iterator[list[Any]]:
        yield [cell(name, name) for name in table.names]
        for block in table:
            for row in block.astype(object).where(block.notna(), None).to_numpy().tolist():
                yield list(map(cell, table.names, row))

    size = table.data.memory_usage(deep=True).sum() * table.rows // len(table.data)
    write_workbook(file, "imputations", rows(), (table.rows + 1, len(table.names)), int(size))
    if altered:
        yield doubt(
            "export_text_altered",
            "In {names:columns}, control characters are spelled out, or text is cut at "
            "{most:number|,} characters, as Excel requires. Parquet keeps it as it is.",
            names=sorted(altered),
            most=_EXCEL_CHARACTERS,
        )


def _excel_holds(value: Any) -> bool:
    """Whether a value can go in a cell as it is. Excel keeps 15 digits, and dates from 1900."""
    if isinstance(value, float | Decimal):
        return math.isfinite(value)
    if isinstance(value, int):
        return abs(value) < 10**15
    if isinstance(value, dt.date):
        return value.year >= 1900 and getattr(value, "tzinfo", None) is None
    return value is None
