"""What is known of the missing values, from ``bounds=`` and ``detection_limits=``."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import Column
from bayes_psmi.columns.detection_limits import parse_limit
from bayes_psmi.messages import InputError, Note, refusal, remark, say

_LEANS = 0.2
"""The censored share past which the unseen tail is a sizeable part of the adjustment."""
Bounds = dict[str, tuple[float | None, float | None]]


def read_censored(name: str, series: pd.Series) -> tuple[Column, list[Note]]:
    """A column of numbers and texts such as ``<5``. Each text is a gap with a limit of its own."""
    codes, cells = pd.factorize(series.astype(object))
    # A value, and its lower and upper limits, for each distinct cell; and lastly for a gap.
    table = np.array([*(_read_cell(name, cell) for cell in cells), (np.nan, -np.inf, np.inf)])
    values, low, high = table[codes].T
    gaps = np.isnan(values)
    if np.unique(values[~gaps]).size < 3:
        raise refusal(
            "Column {name:column} has fewer than 3 different measured values, too few to impute "
            "from. Use it as categories, such as detected and not detected, without "
            "{detection_limits=}.",
            name=name,
        )
    censored = (np.isfinite(low) | np.isfinite(high))[gaps]
    column = Column(name, values.copy(), censored=censored)
    if not censored.any():
        note = remark("none_censored", "{x:column} has no value beyond a detection limit.", x=name)
        return column, [note]
    column, share = column.within(low[gaps], high[gaps]), censored.sum() / values.size
    if is_positive := bool(column.observed.min() >= 0 and high.min() > 0):
        column = column.bounded(0, np.inf)
    caution = say(
        " With {share:figure|.0%} of the rows censored, the effect depends on the distribution "
        "that is assumed beyond the limit: compare it with an analysis that groups the column.",
        share=share,
    )
    note = remark(
        "detection_limit",
        "{name:column} has {n:count|value} beyond a detection limit. Each such value is imputed "
        "within its limit.{more}",
        name=name,
        n=censored.sum(),
        more=caution * (share > _LEANS) + say(" None is imputed below zero.") * is_positive,
    )
    return column, [note]


def _read_cell(name: str, cell: Any) -> tuple[float, float, float]:
    if isinstance(cell, str) and (limit := parse_limit(cell)):
        side, number = limit
        return (np.nan, -np.inf, number) if side == "<" else (np.nan, number, np.inf)
    try:
        value = float(cell)
    except (TypeError, ValueError):
        value = np.nan
    if not math.isfinite(value):
        raise refusal(
            "Column {name:column} holds {cell:level|name}, which is neither a number nor a limit "
            "such as '<5' or '>90'. Write it as one of those, or set it to NaN if nothing is known "
            "of the value.",
            name=name,
            cell=cell,
        )
    return value, -np.inf, np.inf


def read_bounds(bounds: Any) -> Bounds:
    example = say("as in {bounds=x:text}", x='{"spo2": (0, 100), "cost": (0, None)}')
    if not isinstance(bounds, Mapping | None):
        raise refusal("bounds must be a dictionary, {example}.", example=example)
    found: Bounds = {}
    for name, pair in (bounds or {}).items():
        is_pair = isinstance(pair, Sequence | np.ndarray) and len(pair) == 2
        if not is_pair or not all(x is None or (isinstance(x, Real) and x == x) for x in pair):
            raise refusal(
                "bounds[{name!r}] must be two numbers, or None for an open end, {example}.",
                name=name,
                example=example,
            )
        low, high = _ends(*pair)
        if not low < high:
            raise InputError(
                f"bounds[{name!r}] must give the lower limit first, and a higher one second."
            )
        found[name] = (low if math.isfinite(low) else None, high if math.isfinite(high) else None)
    return found


def _ends(low: float | None, high: float | None) -> tuple[float, float]:
    return -np.inf if low is None else float(low), np.inf if high is None else float(high)


def with_bounds(column: Column, pair: tuple[float | None, float | None], index: pd.Index) -> Column:
    """Refuses bounds that the data contradict."""
    name, (low, high) = column.name, _ends(*pair)
    if column.levels is not None:
        raise InputError(
            f"bounds names {name!r}, which is categorical and not a quantity. Leave it out."
        )
    # The tolerance admits a limit that was stored in single precision.
    slack = 1e-7 * np.abs(column.values)
    outside = column.measured & ((column.values + slack < low) | (column.values - slack > high))
    if (rows := np.flatnonzero(outside)).size:
        raise refusal(
            "Column {name:column} has {n:count|value} outside its bounds, the first "
            "{value:figure|g} in {first:row}. Correct them, set them to NaN, or widen the bounds.",
            name=name,
            n=rows.size,
            value=column.values[rows[0]],
            first=(index[rows[:1]], 0),
        )
    bounded = column.bounded(low, high)
    assert bounded.limits is not None
    if (bounded.limits[0] >= bounded.limits[1]).any():
        raise InputError(
            f"Some detection limits of {name!r} leave no room within its bounds. Widen the bounds."
        )
    return bounded
