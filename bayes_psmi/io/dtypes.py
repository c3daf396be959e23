"""One pandas column as an Arrow array and a description of its dtype, and back.

The description is ours, so that a saved table does not depend on how a release of pandas or
pyarrow converts between the two.
"""

import json
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_psmi.io.saved.scalars import UnstorableError, from_json, to_json

Description = dict[str, Any]

_MASKED = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)


def encode_column(series: pd.Series) -> tuple[Description, pa.Array]:
    """Raises ``UnstorableError`` unless the column reads back with the same dtype and values."""
    try:
        description, array = _encode(series)
        again = decode_column(description, array)
        if again.dtype == series.dtype and again.equals(series.reset_index(drop=True)):
            return description, array
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        pass
    raise UnstorableError(f"these {series.dtype} values exactly")


def _encode(series: pd.Series) -> tuple[Description, pa.Array]:
    dtype, values = series.dtype, series.array
    if isinstance(dtype, np.dtype):
        if dtype.kind == "O":
            return {"kind": "object"}, _cells(series)
        return {"kind": "numpy", "name": dtype.name}, pa.array(series.to_numpy())
    if isinstance(values, _MASKED):
        return {"kind": "nullable", "name": dtype.name}, pa.array(values)
    if isinstance(dtype, pd.CategoricalDtype):
        inner, labels = _encode(pd.Series(dtype.categories, dtype=dtype.categories.dtype))
        codes = series.cat.codes.to_numpy()
        array = pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), labels)
        return {"kind": "category", "ordered": bool(dtype.ordered), "of": inner}, array
    if isinstance(dtype, pd.StringDtype):
        storage = "python" if dtype.storage == "python" else "pyarrow"
        gap = "NA" if dtype.na_value is pd.NA else "nan"
        cells = _cells(series.to_numpy(object, na_value=None))
        return {"kind": "string", "storage": storage, "gap": gap}, cells
    if isinstance(dtype, pd.ArrowDtype):
        array = pa.array(values)
        whole = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
        return {"kind": "arrow"}, whole
    if isinstance(dtype, pd.DatetimeTZDtype):
        return {"kind": "zoned"}, pa.array(values)
    if isinstance(dtype, pd.PeriodDtype):
        return {"kind": "period", "freq": values.freqstr}, pa.array(values.astype("int64"))
    if isinstance(dtype, pd.IntervalDtype):
        (inner, left), (_, right) = (_encode(pd.Series(end)) for end in (values.left, values.right))
        array = pa.StructArray.from_arrays([left, right], ["left", "right"])
        return {"kind": "interval", "closed": dtype.closed, "of": inner}, array
    if isinstance(dtype, pd.SparseDtype):
        inner, array = _encode(series.sparse.to_dense())
        return {"kind": "sparse", "fill": to_json(dtype.fill_value), "of": inner}, array
    raise UnstorableError(f"the dtype {dtype}")


def decode_column(description: Description, array: pa.Array) -> pd.Series:
    match description:
        case {"kind": "object"}:
            return _objects(array)
        case {"kind": "numpy", "name": name}:
            return pd.Series(array.to_numpy(zero_copy_only=False).astype(name))
        case {"kind": "nullable", "name": name}:
            return pd.Series(pd.api.types.pandas_dtype(name).__from_arrow__(array), copy=True)
        case {"kind": "category", "ordered": ordered, "of": inner}:
            labels = decode_column(inner, array.dictionary)
            dtype = pd.CategoricalDtype(as_index(labels), ordered)
            codes = np.array(array.indices.fill_null(-1))
            return pd.Series(pd.Categorical.from_codes(codes, dtype=dtype))
        case {"kind": "string", "storage": storage, "gap": gap}:
            return _strings(_objects(array), storage, gap)
        case {"kind": "arrow"}:
            return pd.Series(pd.arrays.ArrowExtensionArray(array))
        case {"kind": "zoned"}:
            universal = pd.Series(array.to_numpy(zero_copy_only=False), copy=True)
            return universal.dt.tz_localize("UTC").dt.tz_convert(array.type.tz)
        case {"kind": "period", "freq": freq}:
            return pd.Series(pd.PeriodIndex.from_ordinals(np.array(array), freq=freq))
        case {"kind": "interval", "closed": closed, "of": inner}:
            left, right = (decode_column(inner, array.field(end)) for end in ("left", "right"))
            return pd.Series(pd.arrays.IntervalArray.from_arrays(left, right, closed))
        case {"kind": "sparse", "fill": fill, "of": inner}:
            dense = decode_column(inner, array)
            return dense.astype(pd.SparseDtype(dense.dtype, from_json(fill)))
    raise ValueError(f"unknown dtype {description}")


def as_index(series: pd.Series) -> pd.Index:
    """An index of the same dtype; left alone, pandas would infer another from objects."""
    return pd.Index(series.array, dtype=series.dtype, tupleize_cols=False)


def index_levels(index: pd.Index) -> list[pd.Series]:
    """Each level's labels. The names go first, or a level named 0 would pass for the first."""
    unnamed = index.set_names([None] * index.nlevels)
    levels = map(unnamed.get_level_values, range(index.nlevels))
    return [pd.Series(level, dtype=level.dtype) for level in levels]


def as_text(cells: pd.Series) -> pd.Series:
    """Each cell as it prints, and None for a gap."""
    texts = [None if gap else str(x) for x, gap in zip(cells.tolist(), cells.isna(), strict=True)]
    return pd.Series(texts, cells.index, dtype=object)


def _cells(values: Any) -> pa.Array:
    """Each cell as JSON, which unlike Arrow's own text can hold any character and any label."""
    return pa.array([json.dumps(to_json(cell)) for cell in values], pa.large_string())


def _objects(array: pa.Array) -> pd.Series:
    cells = json.loads(f"[{','.join(array.to_pylist())}]")
    return pd.Series(np.fromiter(map(from_json, cells), object, len(cells)), dtype=object)


def _strings(cells: pd.Series, storage: str, gap: str) -> pd.Series:
    if gap == "NA":
        return cells.astype(pd.StringDtype(storage))
    try:
        dtype = pd.StringDtype(storage, na_value=np.nan)
    except TypeError:  # pandas 2.2 holds such text as objects
        return cells.where(cells.notna(), np.nan)
    return cells.astype(dtype)
