"""Exports to Parquet, with a row group for each imputation."""

from collections.abc import Iterator
from itertools import chain
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from bayes_psmi.io.dtypes import as_text
from bayes_psmi.io.exports.long_form import LongForm, now_text
from bayes_psmi.messages import Note


def write_parquet(table: LongForm, file: BinaryIO) -> Iterator[Note]:
    blocks = iter(table)
    original = next(blocks)
    texts = [name for name, cells in original.items() if not _parquet_holds(cells)]
    # Whole numbers held as objects may be imputed as fractions.
    numbers = {name: "Float64" for name, c in table.study_columns.items() if c.levels is None}
    numbers = {name: dtype for name, dtype in numbers.items() if original[name].dtype == object}

    def convert(block: pd.DataFrame, schema: pa.Schema | None = None) -> pa.Table:
        for name in texts:
            block[name] = _as_labels(block[name])
        return pa.Table.from_pandas(block.astype(numbers), schema, preserve_index=False)

    first = convert(original)
    with pq.ParquetWriter(file, first.schema) as writer:
        for part in chain([first], (convert(block, first.schema) for block in blocks)):
            writer.write_table(part)
    yield from now_text("Parquet", texts)


def _parquet_holds(cells: pd.Series) -> bool:
    try:
        pq.write_table(pa.table({"x": pa.array(cells)}), pa.BufferOutputStream())
    except (pa.ArrowException, TypeError, OverflowError):
        return False
    return True


def _as_labels(cells: pd.Series) -> pd.Series:
    """Text; categories, such as those of ``pandas.cut``, keep their order."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        labels = cells.cat.categories.map(str)
        if labels.is_unique:
            return cells.cat.rename_categories(list(labels))
    return as_text(cells)
