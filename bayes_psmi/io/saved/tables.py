"""A whole DataFrame as Arrow IPC files, with a description of its axes and dtypes."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import pandas as pd
import pyarrow as pa

from bayes_psmi.io.dtypes import (
    Description,
    as_index,
    as_text,
    decode_column,
    encode_column,
    index_levels,
)
from bayes_psmi.io.saved.scalars import (
    UnstorableError,
    attrs_to_json,
    from_json,
    saved_as_text,
    to_json_or_text,
)
from bayes_psmi.messages import InputError

Encoded = tuple[Description, pa.Array]


def encode_table(
    frame: pd.DataFrame, used: Collection[str], changes: list[str]
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The description and the files. Columns that are ``used`` are stored exactly or refused."""
    cells = [
        _encode(series, f"Column {name!r}", changes, exactly=name in used)
        for name, series in frame.items()
    ]
    description: dict[str, Any] = {
        "cells": [dtype for dtype, _ in cells],
        "attrs": attrs_to_json(frame.attrs, "the table", changes),
    }
    parts = {"cells": _to_ipc(cells)}
    for part, axis in (("index", frame.index), ("columns", frame.columns)):
        description[part], parts[part] = _encode_axis(axis, f"The table's {part}", changes)
    return description, parts


def decode_table(description: dict[str, Any], parts: dict[str, bytes]) -> pd.DataFrame:
    frame = pd.concat(list(_from_ipc(description["cells"], parts["cells"])), axis=1)
    frame.index = _decode_axis(description["index"], parts["index"])
    frame.columns = _decode_axis(description["columns"], parts["columns"])
    frame.attrs = from_json(description["attrs"])
    return frame


def _encode(series: pd.Series, where: str, changes: list[str], exactly: bool = False) -> Encoded:
    try:
        return encode_column(series)
    except UnstorableError as error:
        if exactly:
            raise InputError(
                f"{where} is part of the analysis, and the file cannot hold {error}. Convert it "
                "to numbers or text, and analyse again."
            ) from None
        changes.append(saved_as_text(where, error))
    return encode_column(as_text(series))


def _encode_axis(axis: pd.Index, where: str, changes: list[str]) -> tuple[dict[str, Any], bytes]:
    names = [to_json_or_text(name, f"A name of {where.lower()}", changes) for name in axis.names]
    if isinstance(axis, pd.RangeIndex):
        return {"names": names, "range": [axis.start, axis.stop, axis.step]}, _to_ipc([])
    levels = [_encode(level, where, changes) for level in index_levels(axis)]
    description = {
        "names": names,
        "levels": [dtype for dtype, _ in levels],
        "multi": isinstance(axis, pd.MultiIndex),
        "freq": axis.freqstr if isinstance(axis, pd.DatetimeIndex | pd.TimedeltaIndex) else None,
    }
    return description, _to_ipc(levels)


def _decode_axis(description: dict[str, Any], content: bytes) -> pd.Index:
    names = [from_json(name) for name in description["names"]]
    if "range" in description:
        return pd.RangeIndex(*description["range"], name=names[0])
    levels = [as_index(level) for level in _from_ipc(description["levels"], content)]
    axis = pd.MultiIndex.from_arrays(levels) if description["multi"] else levels[0]
    if description["freq"] is not None:
        # Only a hint about the labels, which pandas may since have spelled another way.
        with suppress(ValueError):
            axis = type(axis)(axis, freq=description["freq"])
    return axis.set_names(names)


def _to_ipc(columns: list[Encoded]) -> bytes:
    batch = pa.record_batch({str(j): array for j, (_, array) in enumerate(columns)})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_file(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return sink.getvalue().to_pybytes()


def _from_ipc(descriptions: list[Description], content: bytes) -> Iterator[pd.Series]:
    batch = pa.ipc.open_file(content).get_batch(0)
    batch.validate(full=True)
    for description, array in zip(descriptions, batch.columns, strict=True):
        yield decode_column(description, array)
