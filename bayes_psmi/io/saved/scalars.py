"""Labels and cells as strict JSON that keeps their types.

Text, whole and finite numbers, booleans and None stand as they are. Anything else is a list of
a tag and its arguments, such as ``["date", "2024-01-31"]``. Only the types in ``_TAGS`` are built.
"""

import datetime as dt
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd


class UnstorableError(Exception):
    """What the format has no place for; the caller adds where it was found."""


@dataclass(frozen=True)
class _Tag:
    type: type
    arguments: Callable[[Any], Iterable[Any]]
    build: Callable[..., Any]


def _moment(value: dt.datetime) -> tuple[str, str | None]:
    """With its offset, and its named time zone if it has one."""
    return value.isoformat(), getattr(value.tzinfo, "key", getattr(value.tzinfo, "zone", None))


def _zoned(value: dt.datetime, zone: str | None) -> dt.datetime:
    return value if zone is None else value.astimezone(ZoneInfo(zone))


def _array_arguments(array: np.ndarray) -> tuple[Any, ...]:
    if array.dtype.kind not in "biufmMUSO":
        raise UnstorableError(f"NumPy values of type {array.dtype}")
    cells = array.astype("int64") if array.dtype.kind in "mM" else array
    return array.dtype.str, list(array.shape), cells.ravel().tolist()


def _array(dtype: str, shape: list[int], cells: list[Any]) -> np.ndarray:
    return np.fromiter(cells, object, len(cells)).astype(dtype).reshape(shape)


_TAGS = {
    "float": _Tag(float, lambda x: [repr(x)], float),
    "NA": _Tag(type(pd.NA), lambda _: [], lambda: pd.NA),
    "NaT": _Tag(type(pd.NaT), lambda _: [], lambda: pd.NaT),
    "decimal": _Tag(Decimal, lambda x: [str(x)], Decimal),
    "fraction": _Tag(Fraction, lambda x: x.as_integer_ratio(), Fraction),
    "bytes": _Tag(bytes, lambda x: [x.hex()], bytes.fromhex),
    "uuid": _Tag(UUID, lambda x: [str(x)], UUID),
    "date": _Tag(dt.date, lambda x: [x.isoformat()], dt.date.fromisoformat),
    "time": _Tag(dt.time, lambda x: [x.isoformat()], dt.time.fromisoformat),
    "datetime": _Tag(
        dt.datetime, _moment, lambda text, zone: _zoned(dt.datetime.fromisoformat(text), zone)
    ),
    "timedelta": _Tag(dt.timedelta, lambda x: (x.days, x.seconds, x.microseconds), dt.timedelta),
    "Timestamp": _Tag(pd.Timestamp, _moment, lambda text, zone: _zoned(pd.Timestamp(text), zone)),
    "Timedelta": _Tag(pd.Timedelta, lambda x: [x.to_timedelta64()], pd.Timedelta),
    "Period": _Tag(
        pd.Period,
        lambda x: (x.ordinal, x.freqstr),
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    ),
    "Interval": _Tag(pd.Interval, lambda x: (x.left, x.right, x.closed), pd.Interval),
    "tuple": _Tag(tuple, iter, lambda *items: items),
    "list": _Tag(list, iter, lambda *items: list(items)),
    "dict": _Tag(dict, dict.items, lambda *pairs: dict(pairs)),
    "array": _Tag(np.ndarray, _array_arguments, _array),
    "numpy": _Tag(np.generic, lambda x: [np.asarray(x)], lambda array: array[()]),
}
_BY_TYPE = {tag.type: name for name, tag in _TAGS.items()}


def to_json(value: Any) -> Any:
    kind = type(value)
    if value is None or kind in (str, bool, int) or (kind is float and math.isfinite(value)):
        return value
    name = "numpy" if isinstance(value, np.generic) else _BY_TYPE.get(kind)
    if name is None or kind is np.longdouble:
        raise UnstorableError(f"values of type {kind.__name__}")
    return [name, *map(to_json, _TAGS[name].arguments(value))]


def from_json(stored: Any) -> Any:
    if not isinstance(stored, list):
        return stored
    return _TAGS[stored[0]].build(*map(from_json, stored[1:]))


def to_json_or_text(value: Any, where: str, changes: list[str]) -> Any:
    """As ``to_json``, but what cannot be stored becomes text, and that is added to ``changes``."""
    try:
        return to_json(value)
    except UnstorableError as error:
        changes.append(saved_as_text(where, error))
        return str(value)


def saved_as_text(where: str, error: UnstorableError) -> str:
    return f"{where} is saved as text, because the file cannot hold {error}."


def attrs_to_json(attrs: dict[Any, Any], owner: str, changes: list[str]) -> Any:
    """The ``attrs`` of a table or an array, to be read by ``from_json``."""
    pairs = []
    for key, value in attrs.items():
        where = f"The attribute {key!r} of {owner}"
        pairs.append(["tuple", *(to_json_or_text(x, where, changes) for x in (key, value))])
    return ["dict", *pairs]
