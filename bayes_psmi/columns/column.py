"""One column of the user's table as numbers, and the way back to its labels and dtype."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayes_psmi.columns.detection_limits import parse_limit
from bayes_psmi.columns.suspects import plain
from bayes_psmi.messages import InputError, Note, doubt, listing, refusal, remark, say, voiced
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.runtime.limits import check_limit

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal"}
_DATES = {"datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period"}
_ID_NAME = re.compile(r"(^|[\W_])(id|seqn|ptid|usubjid|subjid|eid)$", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Column:
    """``values`` are floats with NaN for gaps: numbers as they are, categories by their codes.

    ``bounds`` hold for every value. ``limits`` has the shape (2, gaps): the least and the most that
    each missing cell can be. ``censored`` marks the gaps that lie beyond a detection limit.
    ``inapplicable`` marks the rows in which the column is known not to apply, and so holds 0 or its
    like.
    """

    name: str
    values: Array
    levels: tuple[Any, ...] | None = None
    ordered: bool = False
    bounds: tuple[float, float] | None = None
    limits: Array | None = None
    censored: Array | None = None
    inapplicable: Array | None = None

    @cached_property
    def gaps(self) -> Array:
        """Positions of the missing cells."""
        return np.flatnonzero(np.isnan(self.values))

    @property
    def observed(self) -> Array:
        return np.delete(self.values, self.gaps) if self.gaps.size else self.values

    @property
    def measured(self) -> Array:
        """Whether each row has a value, and one that says something about the column."""
        seen = ~np.isnan(self.values)
        return seen if self.inapplicable is None else seen & ~self.inapplicable

    def bounded(self, low: float, high: float) -> "Column":
        """The same column, with all its values known to lie between these."""
        old = self.bounds or (-np.inf, np.inf)
        return replace(self.within(low, high), bounds=(max(old[0], low), min(old[1], high)))

    def within(self, low: Array | float, high: Array | float) -> "Column":
        """The same column, with each missing cell also known to lie between these."""
        old = np.tile([[-np.inf], [np.inf]], self.gaps.size) if self.limits is None else self.limits
        return replace(self, limits=np.array([np.maximum(old[0], low), np.minimum(old[1], high)]))

    @cached_property
    def few_values(self) -> Array | None:
        """The distinct observed values in order, or None if there are over a thousand."""
        observed = self.observed
        if np.unique(observed[:4096]).size > 1000:
            return None
        distinct = np.unique(observed)
        return distinct if distinct.size <= 1000 else None

    def label(self, value: float) -> Any:
        """What the user calls one of ``values``."""
        return plain(value) if self.levels is None else self.levels[int(value)]

    def encode(self, series: pd.Series) -> Array:
        """Another version of this column, such as a completed one, in the same coding."""
        gaps = series.isna().to_numpy()
        if self.levels is None:
            values = _floats(pd.to_numeric(series.astype(object), errors="coerce"))
        else:
            codes = {level: float(code) for code, level in enumerate(self.levels)}
            values = np.array([codes.get(cell, np.nan) for cell in series.tolist()])
        unknown = ~np.isfinite(values) & ~gaps
        if unknown.any():
            expected = "finite numbers" if self.levels is None else listing(self.levels)
            raise InputError(
                f"Column {self.name!r} holds {series[unknown].tolist()[0]!r}, but the study's "
                f"observed values are {expected}. Code it as in the study's data."
            )
        return values

    def fill(self, series: pd.Series, cells: Array) -> pd.Series:
        """``series`` with its gaps filled, in its own dtype wherever that can hold the cells."""
        dtype: Any = series.dtype if self.censored is None else np.dtype(float)
        if self.levels is not None or types.is_object_dtype(dtype):
            filled = series.copy()
            filled.iloc[self.gaps] = list(map(self.label, cells)) if self.levels else cells.tolist()
            return filled
        values = self.values.copy()
        values[self.gaps] = cells
        filled = pd.Series(values, index=series.index, name=series.name)
        if types.is_integer_dtype(dtype):
            bounds = np.iinfo(getattr(dtype, "numpy_dtype", dtype))
            fits = (cells == np.round(cells)) & (cells >= bounds.min) & (cells <= bounds.max)
            return filled.astype(dtype if fits.all() else "Float64")
        return filled.astype(dtype) if types.is_float_dtype(dtype) else filled


def read_column(name: str, series: pd.Series) -> tuple[Column, list[Note]]:
    """Decide whether a column holds numbers or categories, and refuse what is neither."""
    empty = f"Column {name!r} is missing in every row. Leave it out of the analysis."
    if series.isna().all():
        raise InputError(empty)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _categories(name, series)
    kind = types.infer_dtype(series.dropna())
    if kind in _DATES:
        raise InputError(
            f"Column {name!r} holds dates or times. Turn it into a number, such as days since "
            "the start of the study."
        )
    if kind not in _NUMBERS:
        return _text(name, series)
    column = Column(name, _floats(series))
    infinite = np.flatnonzero(np.isinf(column.values))
    if infinite.size:
        raise refusal(
            "Column {name:column} has {n:count|infinite value}, the first in {first:row}. Correct "
            "them, or set them to NaN if they are unknown.",
            name=name,
            n=infinite.size,
            first=(series.index[infinite[:1]], 0),
        )
    if column.gaps.size == len(series):
        raise InputError(empty)
    return column, list(_stray_values(column, series.index))


def _stray_values(column: Column, index: pd.Index) -> Iterator[Note]:
    """Doubt a column that would be binary but for a few values, such as its own mean."""
    distinct = column.few_values
    if distinct is None or not 2 < distinct.size <= 50:
        return
    counts = np.bincount(np.searchsorted(distinct, column.observed))
    whole = distinct == np.round(distinct)
    # Any rare count looks like this. As an outcome it has a warning of its own, as a code has.
    if whole.all() and (distinct.size <= 4 or np.ptp(distinct) < 2 * distinct.size):
        return
    pair = np.sort(np.lexsort((~whole, -counts))[:2])
    (low, high), strays = distinct[pair], counts.sum() - counts[pair].sum()
    is_binary = (whole[pair].all() and high - low == 1) or counts[pair].min() > 5 * strays
    if is_binary and strays <= min(max(5, counts.sum() / 50), counts.sum() / 5):
        first = np.flatnonzero(~np.isin(column.values, (low, high)) & ~np.isnan(column.values))[0]
        yield doubt(
            "nearly_binary",
            "Column {name:column} has only the values {low:figure} and {high:figure} except in "
            "{n:count|row}, such as {value:figure} in {at:row}. So it is not taken as binary. If "
            "that is a slip, or a row of means or totals, correct it, or exclude the row with "
            "{eligible=}.",
            name=column.name,
            low=plain(low),
            high=plain(high),
            n=int(strays),
            value=plain(column.values[first]),
            at=(index, first),
        )


def _floats(series: pd.Series) -> Array:
    return series.to_numpy(dtype=float, na_value=np.nan, copy=True)


def _text(name: str, series: pd.Series) -> tuple[Column, list[Note]]:
    cells = series.astype(object)
    try:
        counts = cells.value_counts()
        levels = sorted(counts.index.tolist(), key=str)
        categories = pd.Categorical(cells, categories=pd.Index(levels, dtype=object))
    except TypeError:
        raise InputError(f"Column {name!r} must hold numbers or labels.") from None
    is_number = np.array([_spells_number(level) for level in counts.index])
    if is_number.sum() > 10 and counts[is_number].sum() > counts[~is_number].sum() / 9:
        stray = counts.index[~is_number].tolist()
        if limited := [text for text in stray if parse_limit(str(text))]:
            raise refusal(
                "Column {name:column} holds numbers and limits, such as {limited:levels|name|3}. "
                "To impute each within its limit, use {detection_limits=names}. Do not set them "
                "to NaN: they are not missing at random.",
                name=name,
                names=[name],
                limited=limited,
            )
        mixed = say("mixed with text, such as {stray:levels|name|3}", stray=stray, name=name)
        raise refusal(
            "Column {name:column} holds numbers {how}. {remedy}",
            name=name,
            how=mixed if stray else "stored as text",
            remedy=voiced(
                "Convert it with pandas.to_numeric, or read the file with bp.read_table. If these "
                'are categories, say so with .astype("category").'
            ),
        )
    column, notes = _categories(name, pd.Series(categories))
    return column, [*notes, _numbers_as_text(name, levels)] if is_number.sum() > 2 else notes


def _numbers_as_text(name: str, levels: list[Any]) -> Note:
    remedy = voiced("convert it with pandas.to_numeric", "leave it out of {text_columns=}")
    if any(parse_limit(str(level)) for level in levels):
        remedy = say("some beyond a detection limit, use {detection_limits=names}", names=[name])
    return doubt(
        "numbers_as_text",
        "Column {name:column} is text that looks like numbers, and is used as {n:count} unordered "
        "categories. If they are numbers, {remedy}.",
        name=name,
        n=len(levels),
        remedy=remedy,
    )


def _spells_number(level: object) -> bool:
    try:
        return bool(np.isfinite(float(str(level).replace(",", "."))))
    except ValueError:
        return False


def _categories(name: str, series: pd.Series) -> tuple[Column, list[Note]]:
    used = series.cat.remove_unused_categories()
    levels = tuple(used.cat.categories.tolist())
    if len(levels) > max(20, used.count() / 2):
        raise refusal(
            "Column {name:column} has {n:count} different labels in {rows:count} rows, like an "
            "identifier or free text. Leave it out, or group its labels.",
            name=name,
            n=len(levels),
            rows=used.count(),
        )
    check_limit("levels", len(levels), f"Column {name!r}", "Group its levels.")
    codes = used.cat.codes.to_numpy()
    column = Column(name, np.where(codes < 0, np.nan, codes), levels, bool(used.cat.ordered))
    unused = series.cat.categories.difference(used.cat.categories).tolist()
    return column, list(_level_notes(name, levels, unused))


def _level_notes(name: str, levels: tuple[Any, ...], unused: list[Any]) -> Iterator[Note]:
    if unused:
        yield remark(
            "unused_level",
            "In {name:column}, {unused:levels|name} never occurs, and is never imputed.",
            name=name,
            unused=unused,
        )
    texts = [level for level in levels if isinstance(level, str)]
    folded = [text.strip().casefold() for text in texts]
    if alike := [text for text, key in zip(texts, folded, strict=True) if folded.count(key) > 1]:
        yield doubt(
            "similar_levels",
            "In {name:column}, {alike:levels|name} differ only in case or spaces, and are used as "
            "separate levels. Spell them alike if they mean the same.",
            name=name,
            alike=alike,
        )


def looks_like_identifier(column: Column) -> bool:
    """Whole numbers, all different, that either count the rows or are named like an identifier."""
    values = column.observed
    if column.levels is not None or values.size < 30 or (values != np.round(values)).any():
        return False
    consecutive = np.ptp(values) == values.size - 1
    return bool(consecutive or _ID_NAME.search(column.name)) and pd.Index(values).is_unique
