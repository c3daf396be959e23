"""From the user's DataFrame to the columns that a study needs."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import pandas as pd

from bayes_psmi.columns.column import Column, read_column
from bayes_psmi.messages import InputError, Note, suggestion
from bayes_psmi.runtime.limits import check_limit
from bayes_psmi.study.known_limits import read_censored

_HUGE = 10_000_000
_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
"""A table of so many cells is then copied only if either side changes it."""
BY_DOMAIN: ContextVar[bool] = ContextVar("by_domain", default=True)
"""Whether the rows with a sampling weight above 0 are read alone."""


@contextmanager
def reading_by_domain(by_domain: bool) -> Iterator[None]:
    """For rebuilding a saved study, which may have been read from all its rows alike."""
    token = BY_DOMAIN.set(by_domain)
    try:
        yield
    finally:
        BY_DOMAIN.reset(token)


def as_frame(data: Any) -> pd.DataFrame:
    """A private pandas copy of a table."""
    if isinstance(data, pd.DataFrame):
        frame = data.copy(deep=data.size < _HUGE or not _COPIES_ON_WRITE)
    elif hasattr(data, "to_pandas") and hasattr(data, "columns"):
        frame = data.to_pandas()
    else:
        raise InputError(
            f"The data must be a pandas or polars DataFrame, not {type(data).__name__}. "
            "bp.read_table reads one from a file."
        )
    if frame.empty:
        raise InputError(
            f"The table is empty ({len(frame)} rows, {frame.shape[1]} columns). Check how it was "
            "read and filtered."
        )
    check_limit("rows", len(frame), "The table", "Analyse a random sample of it.")
    return frame


def series_of(frame: pd.DataFrame, name: str) -> pd.Series:
    """The one column of that name."""
    if name not in frame.columns:
        raise InputError(f"There is no column {name!r}. {suggestion(name, frame.columns)}")
    if isinstance(frame[name], pd.DataFrame):
        raise InputError(f"Several columns are called {name!r}. Rename all but one.")
    return frame[name]


def read_columns(
    frame: pd.DataFrame, names: Iterable[str], censored: Collection[str] = ()
) -> tuple[dict[str, Column], list[Note]]:
    """The named columns as numbers, with what was noticed in them."""
    columns, notes = {}, []
    for name in names:
        read = read_censored if name in censored else read_column
        columns[name], noticed = read(name, series_of(frame, name))
        notes += noticed
    return columns, notes
