"""What a checkpoint must share with a run, for the run to go on from it."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_psmi.imputation.sources import SampledModel

_DECIMALS = 6
"""Of the model's constants, so that another processor's rounding is no other model."""


def identity(source: SampledModel, is_auto: bool) -> dict[str, Any]:
    columns = source.specification.study.columns
    data = [(n, column.levels, (column.values + 0.0).tobytes()) for n, column in columns.items()]
    return {
        "data": digest(data),
        "model": digest([source.structure, source.additions]),
        "settings": asdict(source.settings) | ({"draws": "auto"} if is_auto else {}),
    }


def digest(value: Any) -> str:
    """Of everything that a value holds, the same in any process."""
    found = hashlib.sha256()
    for piece in _pieces(value, {}):
        found.update(piece)
        found.update(b"\0")
    return found.hexdigest()


def _pieces(value: Any, seen: dict[int, tuple[Any, str]]) -> Iterator[bytes]:
    if isinstance(value, bytes):
        yield value
    elif isinstance(value, float | np.floating | np.ndarray):
        array = np.asarray(value)
        if array.dtype.kind == "f":
            array = np.nan_to_num(array.round(_DECIMALS), nan=np.pi) + 0.0
        yield repr(array.tolist()).encode() if array.dtype.kind == "O" else array.tobytes()
    elif isinstance(value, set | frozenset):
        yield from sorted(digest(each).encode() for each in value)
    elif isinstance(value, Mapping | list | tuple):
        yield b"%d" % len(value)
        for each in value.items() if isinstance(value, Mapping) else value:
            yield from _pieces(each, seen)
    elif hasattr(value, "__qualname__"):
        yield value.__qualname__.encode()
    elif type(value).__module__.startswith("bayes_psmi."):
        if id(value) not in seen:
            seen[id(value)] = value, ""
            pieces = _pieces([type(value), _attributes(value)], seen)
            seen[id(value)] = value, digest(list(pieces))
        yield seen[id(value)][1].encode()
    else:
        yield repr(value.tolist() if hasattr(value, "tolist") else value).encode()


def _attributes(value: Any) -> dict[str, Any]:
    """Without those that are computed from the others when they are first used."""
    if is_dataclass(value):
        return {each.name: getattr(value, each.name) for each in fields(value)}
    kind, own = type(value), vars(value).items()
    return {k: x for k, x in own if not isinstance(getattr(kind, k, None), cached_property)}
