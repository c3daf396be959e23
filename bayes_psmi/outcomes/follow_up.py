"""Columns of follow-up time, checked."""

import numpy as np
import pandas as pd
from pandas.api import types

from bayes_psmi.columns.column import Column
from bayes_psmi.messages import InputError, counted, listing
from bayes_psmi.numerics.arrays import Array

_DATE = r"\s*\d{1,4}[-/. ]?(?:[-/.]\d\d?[-/.]|[A-Za-z]{3,9}[-/. ]?)\d{2,4}"
"""Such as 2020-01-31, 31/1/2020 or 31jan2020."""


def refuse_dates(option: str, name: str, series: pd.Series) -> None:
    """Dates and durations, with the conversion that a time of follow-up needs."""
    kind = types.infer_dtype(series.dropna())
    if kind == "string" and series.dropna().str.match(_DATE).all():
        raise InputError(
            f"{option}={name!r} holds dates as text. Give the time from each row's start of "
            f"follow-up as a number, such as (pandas.to_datetime(data[{name!r}]) - start).dt.days."
        )
    if kind.startswith(("date", "time", "period")):
        duration = f"data[{name!r}]" if "delta" in kind else f"(data[{name!r}] - start)"
        raise InputError(
            f"{option}={name!r} holds {'durations' if 'delta' in kind else 'dates'}. Give the "
            f"time from each row's start of follow-up as a number, such as {duration}.dt.days."
        )


def refuse_rows(rows: Array, index: pd.Index, problem: str, remedy: str) -> None:
    """If any of ``rows`` is marked, say how many have the ``problem`` and which is the first."""
    if rows.any():
        first = index[np.flatnonzero(rows)[:1]].tolist()[0]
        raise InputError(
            f"{problem} in {counted(rows.sum(), 'row')}, the first in row {first!r}. {remedy}"
        )


def checked_times(option: str, column: Column, index: pd.Index) -> Column:
    """The column, if it has a time from zero up in every row."""
    subject = f"{option}={column.name!r}"
    if column.levels is not None:
        raise InputError(
            f"{subject} holds labels, such as {listing(column.levels[:3])}. Give the time from the "
            "start of follow-up as a number. If these are dates, subtract each row's start."
        )
    refuse_rows(
        np.isnan(column.values),
        index,
        f"{subject} is missing",
        "Times are not imputed. Give a row without an event the time at which it was last seen, "
        "or leave it out.",
    )
    refuse_rows(
        column.values < 0,
        index,
        f"{subject} is negative",
        "Correct those times, or leave out the rows whose follow-up ended before it began.",
    )
    if not column.values.any():
        raise InputError(f"{subject} is 0 in every row, so nobody was followed. Check the column.")
    return column
