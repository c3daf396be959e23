"""``read_table``: from a path to a DataFrame and its notes."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_psmi.io.readers import limits
from bayes_psmi.io.readers.cells import Column
from bayes_psmi.io.readers.columns import interpret
from bayes_psmi.io.readers.formats import check_options, identify, unpack
from bayes_psmi.io.readers.kept import kept_values
from bayes_psmi.io.readers.notes import record
from bayes_psmi.io.readers.options import (
    Options,
    RawTable,
    codes_by_column,
    column_names,
    row_number,
    several,
)
from bayes_psmi.messages import (
    InputError,
    Message,
    announce,
    chained,
    counted,
    message_of,
    refusal,
    say,
)

MissingCodes = str | float | Iterable[str | float]

_ERRORS_SHOWN = 5


def read_table(
    path: str | os.PathLike[str],
    *,
    na_values: MissingCodes | Mapping[Any, MissingCodes] | None = None,
    keep_values: MissingCodes | Mapping[Any, MissingCodes] | None = None,
    columns: str | Iterable[str] | None = None,
    text_columns: str | Iterable[str] = (),
    detection_limits: str | Iterable[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    skip_rows: int | Iterable[int] = (),
    sheet: str | int | None = None,
) -> pd.DataFrame:
    r"""Read a CSV, TSV, Excel, Stata, SPSS, SAS, R or Parquet file, which may be compressed.

    Parameters
    ----------
    path
        The file. Its ending and its first bytes show its format. It may have 20 million rows,
        and 500 million cells in the columns that are read; some formats have lower limits.
    na_values
        Further codes or labels that mean missing: a list for all columns, or a mapping from
        column to list, in which the key ``None`` stands for all columns.
    keep_values
        Texts that are real levels, such as ``"NA"`` or ``"null"``, in the forms of ``na_values``.
    columns
        Read only these columns. Faults in the values of the others do not matter.
    text_columns
        Columns to read as categories, with their capitals, even if they look like numbers.
    detection_limits
        Numeric columns in which text such as ``<5`` or ``>90`` says where the value lies. They
        come back as floats and such texts. Give the analysis the same ``detection_limits``.
    encoding
        The character set, such as ``"cp1250"``. By default, the one that the file declares, or
        else UTF-8, or else cp1252 with a warning.
    delimiter
        The character between the fields of a text file, or ``"tab"``. By default, whichever of
        comma, semicolon, tab, ``|`` and space fits.
    decimal
        The decimal mark, ``"."`` or ``","``. By default, the one that the values show.
    header_row
        The row of column names in a text file or a sheet, counted from 1. By default, the first
        with the most texts among the first 50.
    skip_rows
        Rows of a text file or a sheet to leave out, such as a row of units, counted from 1.
    sheet
        A sheet's name, or its position from 1. By default, the first that holds a table.

    Returns
    -------
    DataFrame
        A row for each row of data, indexed from 0, with missing values where the file has gaps.
        ``attrs["bayes_psmi"]`` holds ``notes``, all that was decided or doubted, and
        ``coded_one``, the label of code 1 in each labelled 0/1 column. If a Stata, SPSS, SAS or R
        file describes any of the columns, ``variable_labels`` maps their names to those
        descriptions. If the options are given, it also holds ``detection_limits`` and ``kept``,
        the values that ``keep_values`` found in each column.

    Raises
    ------
    InputError
        If the file is unreadable, too large or ambiguous, or a numeric column holds stray texts.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import bayes_psmi as bp
    >>> rows = ["id;smoker;bmi", "1;Yes;22,5", "2;No;999", "3;Yes;31,0"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "cohort.csv")
    ...     _ = path.write_text("\n".join(rows))
    ...     data = bp.read_table(path, columns=["smoker", "bmi"], na_values={"bmi": [999]})
    >>> data
      smoker   bmi
    0    Yes  22.5
    1     No   NaN
    2    Yes  31.0
    >>> for note in data.attrs["bayes_psmi"]["notes"]:
    ...     print(note["text"])
    Column 'bmi': '999' read as missing (1 cell).
    Column 'bmi' was read with a decimal comma.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_table takes the path of a file, not a {type(path).__name__}.")
    options = Options(
        columns=None if columns is None else column_names(columns),
        na_values=codes_by_column("na_values", na_values),
        keep_values=codes_by_column("keep_values", keep_values),
        detection_limits=column_names(detection_limits),
        text_columns=column_names(text_columns),
        encoding=encoding,
        delimiter="\t" if delimiter in ("tab", r"\t") else delimiter,
        decimal=decimal,
        header_row=None if header_row is None else row_number("header_row", header_row),
        skip_rows=frozenset(row_number("skip_rows", row) for row in several(skip_rows)),
        sheet=sheet,
    )
    try:
        table = _load(Path(os.path.expanduser(path)), options)
        read = _interpret_all(table, options)
    except InputError as error:
        named = refusal("{path:text}: {fault}", path=os.fspath(path), fault=message_of(error))
        raise named from error.__cause__
    except MemoryError:
        raise InputError(
            f"{os.fspath(path)}: There is not enough memory to read the file. Save a copy with "
            "only the columns of the analysis."
        ) from None
    kept, unused = kept_values(table, read, options)
    notes = [
        *((None, note) for note in table.notes),
        *((name, note) for name, note in table.column_notes.items() if name in read),
        *((raw.name, note) for raw in table.columns for note in raw.notes),
        *((name, note) for name, column in read.items() for note in column.notes),
        *unused,
    ]
    announce(note for _, note in notes)
    # A streamed column shares its memory with nothing, and a copy would double the peak.
    streamed = all(raw.spread is not None for raw in table.columns)
    frame = pd.DataFrame({name: column.values for name, column in read.items()}, copy=not streamed)
    frame.index = pd.RangeIndex(len(frame))
    found: dict[str, Any] = {
        "coded_one": {name: c.coded_one for name, c in read.items() if c.coded_one is not None},
        "notes": [record(note, frame, name) for name, note in notes],
    }
    if options.detection_limits:
        found["detection_limits"] = [name for name in options.detection_limits if name in read]
    if labels := {raw.name: raw.variable_label for raw in table.columns if raw.variable_label}:
        found["variable_labels"] = labels
    if kept:
        found["kept"] = kept
    frame.attrs["bayes_psmi"] = found
    return frame


def _load(path: Path, options: Options) -> RawTable:
    if not os.path.isfile(path):
        exists = os.path.exists(path)
        raise InputError("This is not a file." if exists else "There is no such file.")
    if not (size := path.stat().st_size):
        raise InputError("The file is empty.")
    limits.check_bytes(size)
    try:
        stored = path.open("rb")
    except OSError as error:
        raise InputError(f"The file cannot be opened: {error.strerror}.") from error
    with stored:
        before = os.fstat(stored.fileno())
        with _explained("unpacked", say("Copy or pack it again")):
            file, suffix, notes = unpack(stored, path.name)
        form = identify(file, suffix)
        check_options(form, options)
        hint = say(", or give {encoding=}") * ("encoding" in form.options)
        with _explained(f"read as {form.name}", say("Save it again") + hint):
            table = form.read(file, options)
        after = os.fstat(stored.fileno())
    # A large file is read in several passes, which must all have seen the same content.
    if (after.st_size, after.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
        raise InputError("The file changed while it was being read. Read it again.")
    return replace(table, notes=[*notes, *table.notes])


@contextmanager
def _explained(action: str, remedy: Message) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        # The libraries share no error type, and a damaged file can fail anywhere inside them.
        raise refusal(
            "The file cannot be {action:text} ({error:text}). It may be cut short, damaged or "
            "protected by a password. {remedy}.",
            action=action,
            error=error,
            remedy=remedy,
        ) from error


def _interpret_all(table: RawTable, options: Options) -> dict[str, Column]:
    """Every column, or one error for all the faulty ones, so that one edit can mend them."""
    read, faults = {}, []
    for raw in table.columns:
        try:
            read[raw.name] = interpret(raw, table, options)
        except InputError as error:
            faults.append(message_of(error))
    if not faults:
        return read
    lines = faults[:_ERRORS_SHOWN]
    if more := len(faults) - len(lines):
        lines.append(say("There are faults in {more:text}.", more=counted(more, "more column")))
    hint = say(" To read only the columns of the analysis, give {columns=}.")
    raise refusal("{faults}", faults=chained(lines, "\n") + hint * (options.columns is None))
