"""``read_table``: from a path to a DataFrame and its notes."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_psmi.errors import InputError, announce
from bayes_psmi.io.readers import limits
from bayes_psmi.io.readers.columns import Column, interpret
from bayes_psmi.io.readers.formats import check_options, identify
from bayes_psmi.io.readers.options import (
    Options,
    RawTable,
    codes_by_column,
    column_names,
    row_number,
    row_numbers,
)
from bayes_psmi.io.readers.text import counted

MissingCodes = str | float | Iterable[str | float]

_ERRORS_SHOWN = 5


def read_table(
    path: str | os.PathLike[str],
    *,
    na_values: MissingCodes | Mapping[Any, MissingCodes] | None = None,
    columns: str | Iterable[str] | None = None,
    text_columns: str | Iterable[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    skip_rows: int | Iterable[int] = (),
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Stata, SPSS, SAS or Parquet file.

    Parameters
    ----------
    path
        The file, of at most 500 MB and 25 million cells.
    na_values
        Further codes or labels that mean missing: a list for all columns, or a mapping from
        column to list, in which the key ``None`` stands for all columns.
    columns
        Read only these columns. Faults in the values of the others do not matter.
    text_columns
        Columns to read as categories, with their capitals, even if they look like numbers.
    encoding, delimiter, decimal
        The character set, field separator and decimal mark, where detection is not enough.
    header_row, skip_rows
        The row of column names, and rows to leave out, counted from 1 as in a spreadsheet.
    sheet
        A sheet's name, or its position from 1. By default, the first that holds a table.

    Returns
    -------
    DataFrame
        ``attrs["bayes_psmi"]`` holds ``notes``, all that was decided or doubted, and
        ``coded_one``, the label of code 1 in each labelled 0/1 column. `Study` uses both.

    Raises
    ------
    InputError
        If the file is unreadable or ambiguous, or a numeric column holds stray texts.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_table takes the path of a file, not a {type(path).__name__}.")
    options = Options(
        columns=None if columns is None else column_names(columns),
        na_values=codes_by_column(na_values),
        text_columns=column_names(text_columns),
        encoding=encoding,
        delimiter="\t" if delimiter in ("tab", r"\t") else delimiter,
        decimal=decimal,
        header_row=None if header_row is None else row_number("header_row", header_row),
        skip_rows=row_numbers("skip_rows", skip_rows),
        sheet=sheet,
    )
    try:
        table = _load(Path(os.path.expanduser(path)), options)
        read = _interpret_all(table, options)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from error.__cause__
    notes = [
        *((None, note) for note in table.notes),
        *((name, note) for name, column in read.items() for note in column.notes),
    ]
    announce(note for _, note in notes)
    frame = pd.DataFrame({name: column.values for name, column in read.items()})
    frame = frame.reset_index(drop=True)
    frame.attrs["bayes_psmi"] = {
        "coded_one": {name: c.coded_one for name, c in read.items() if c.coded_one is not None},
        "notes": [
            {"column": name, "text": note.text, "warning": note.warning} for name, note in notes
        ],
    }
    return frame


def _load(path: Path, options: Options) -> RawTable:
    if not os.path.isfile(path):
        raise InputError(
            "This is not a file." if os.path.exists(path) else "There is no such file."
        )
    size = path.stat().st_size
    if size == 0:
        raise InputError("The file is empty.")
    limits.check_bytes(size)
    try:
        form = identify(path)
    except OSError as error:
        raise InputError(f"The file cannot be opened: {error.strerror}.") from error
    check_options(form, options)
    try:
        return form.read(path, options)
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        # The libraries share no error type, and a damaged file can fail anywhere inside them.
        hint = ", or give encoding=" if "encoding" in form.options else ""
        raise InputError(
            f"The file cannot be read as {form.name} ({error}). It may be damaged or protected by "
            f"a password. Save it again{hint}."
        ) from error


def _interpret_all(table: RawTable, options: Options) -> dict[str, Column]:
    """Every column, or one error for all the faulty ones, so that one edit can mend them."""
    read, faults = {}, []
    for raw in table.columns:
        try:
            read[raw.name] = interpret(raw, table, options)
        except InputError as error:
            faults.append(str(error))
    if not faults:
        return read
    lines = faults[:_ERRORS_SHOWN]
    if len(faults) > len(lines):
        lines.append(f"There are faults in {counted(len(faults) - len(lines), 'more column')}.")
    if options.columns is None:
        lines[-1] += " To read only the columns of the analysis, give columns=."
    raise InputError("\n".join(lines))
