"""Files that store names and types: Stata, SPSS and SAS through pyreadstat, and Parquet."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_psmi.errors import InputError
from bayes_psmi.io.readers import limits
from bayes_psmi.io.readers.options import Options, RawColumn, RawTable
from bayes_psmi.io.readers.text import tidy

_XPORT_RECORD = 80


def read_statistical(function: str, path: Path, options: Options) -> RawTable:
    """Read with one of pyreadstat's functions. It makes tagged and user-defined codes NaN."""
    import pyreadstat

    def read(**extra: Any) -> Any:
        return getattr(pyreadstat, function)(str(path), encoding=options.encoding, **extra)

    _, described = read(metadataonly=True)
    wanted, rows = _wanted(described.column_names, options), described.number_rows
    limits.check_cells((rows or 0) * len(wanted))
    # Not every file states its length, so reading also stops just past the limit.
    frame, meta = read(usecols=wanted, row_limit=limits.MAX_CELLS // len(wanted) + 1)
    limits.check_cells(frame.size)
    if len(frame) < (rows or 0):
        raise InputError(f"The file is cut short: it has {len(frame)} of its {rows} rows.")
    return _table(frame[wanted], meta.variable_value_labels)


def read_xport(path: Path, options: Options) -> RawTable:
    if path.stat().st_size % _XPORT_RECORD:
        raise InputError("The file is cut short, or is not a SAS transport file. Export it again.")
    return read_statistical("read_xport", path, options)


def read_parquet(path: Path, options: Options) -> RawTable:
    from pyarrow import parquet

    with path.open("rb") as file:
        source = parquet.ParquetFile(file)
        names = [
            name for name in source.schema_arrow.names if not name.startswith("__index_level_")
        ]
        wanted, meta = _wanted(names, options), source.metadata
        limits.check_cells(meta.num_rows * len(wanted))
        chunks = (
            meta.row_group(group).column(column)
            for group in range(meta.num_row_groups)
            for column in range(meta.num_columns)
        )
        size = sum(c.total_uncompressed_size for c in chunks if c.path_in_schema in wanted)
        limits.check_bytes(size, unpacked=True)
        frame = source.read(wanted).to_pandas(ignore_metadata=True, integer_object_nulls=True)
    return _table(frame[wanted], {})


def _wanted(names: list[str], options: Options) -> list[str]:
    if not names:
        raise InputError("The file holds no data.")
    return [names[position] for position in options.select([tidy(name) for name in names])]


def _table(frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]]) -> RawTable:
    if frame.empty:
        raise InputError("The file has column names but no rows.")
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    return RawTable([RawColumn(tidy(name), frame[name], labels.get(name, {})) for name in frame])
