"""Stata, SPSS and SAS files through pyreadstat, and what all files with typed columns share."""

import io
import struct
from collections.abc import Mapping
from dataclasses import replace
from typing import IO, Any

import pandas as pd

from bayes_psmi.io.readers import dates, limits, packing, truncation
from bayes_psmi.io.readers.options import Options, RawColumn, RawTable
from bayes_psmi.io.readers.text import tidy
from bayes_psmi.messages import InputError, doubt

# The memory that a cell takes while a file with typed columns is read.
BYTES_PER_CELL = 48


def read_statistical(function: str, file: IO[bytes], options: Options) -> RawTable:
    """Read with one of pyreadstat's functions. It makes tagged and user-defined codes NaN."""
    import pyreadstat

    def read(**extra: Any) -> Any:
        file.seek(0)
        source = file if isinstance(file, io.BytesIO) else str(file.name)
        return getattr(pyreadstat, function)(source, encoding=options.encoding, **extra)

    _, described = read(metadataonly=True)
    wanted, rows = wanted_names(described.column_names, options), described.number_rows
    limits.check_shape(rows or 0, len(wanted), bytes_per_cell=BYTES_PER_CELL)
    # Not every file states its length, so reading also stops just past the limit.
    most = limits.most_rows(len(wanted), bytes_per_cell=BYTES_PER_CELL)
    frame, meta = read(usecols=wanted, row_limit=most + 1, disable_datetime_conversion=True)
    limits.check_shape(len(frame), len(wanted), bytes_per_cell=BYTES_PER_CELL)
    if len(frame) < (rows or 0):
        raise InputError(f"The file is cut short: it has {len(frame)} of its {rows} rows.")
    table = typed_table(frame[wanted], meta.variable_value_labels, meta.column_names_to_labels)
    columns = []
    for name, raw in zip(wanted, table.columns, strict=True):
        clock = dates.clock_of(function, meta.original_variable_types.get(name))
        is_text = meta.readstat_variable_types[name] == "string"
        columns.append(raw if clock is None or is_text else dates.decoded(raw, clock))
    table = replace(table, columns=columns)
    if function != "read_dta" or packing.peek(file).startswith(b"<"):
        return table
    # Before Stata 13, nothing else shows a cut that falls between two tables of labels.
    lost = {
        tidy(name): doubt(
            "labels_lost",
            "Column {name:column} should have value labels, but the file does not hold them, so it "
            "was read as numbers. The file may be cut short: copy or export it again.",
            name=name,
        )
        for name in wanted
        if meta.variable_to_label.get(name) not in (None, *meta.value_labels)
    }
    return replace(table, column_notes=lost)


def read_stata(file: IO[bytes], options: Options) -> RawTable:
    truncation.check_stata(file)
    return read_statistical("read_dta", file, options)


def read_spss(file: IO[bytes], options: Options) -> RawTable:
    header = packing.peek(file, 68)
    if header.startswith(b"$FL3"):
        # A compressed file ends with its last block's place and size, both unpacked and packed.
        order = "<" if header[64] else ">"
        end = file.seek(-24, io.SEEK_END)
        start, packed_start, size, packed_size = struct.unpack(f"{order}QQII", file.read())
        if packed_start + packed_size <= end:
            limits.check_bytes(start + size, unpacked=True)
    return read_statistical("read_sav", file, options)


def read_xport(file: IO[bytes], options: Options) -> RawTable:
    limits.check_bytes(file.seek(0, io.SEEK_END), unpacked=True)
    truncation.check_xport(file)
    return read_statistical("read_xport", file, options)


def wanted_names(names: list[str], options: Options) -> list[str]:
    if not names:
        raise InputError("The file holds no data.")
    return [names[position] for position in options.select([tidy(name) for name in names])]


def typed_table(
    frame: pd.DataFrame,
    labels: Mapping[str, Mapping[Any, str]],
    variable_labels: Mapping[str, str | None],
) -> RawTable:
    if frame.empty:
        raise InputError("The file has column names but no rows.")
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    columns = []
    for name, cells in frame.items():
        label = tidy(variable_labels.get(name) or "")
        columns.append(RawColumn(tidy(name), cells, labels.get(name, {}), variable_label=label))
    return RawTable(columns)
