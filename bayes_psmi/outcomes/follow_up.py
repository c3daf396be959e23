"""Columns of follow-up time, checked."""

import numpy as np
import pandas as pd
from pandas.api import types

from bayes_psmi.columns.column import Column
from bayes_psmi.messages import Message, listing, mention, refusal, say
from bayes_psmi.numerics.arrays import Array

_DATE = r"\s*\d{1,4}[-/. ]?(?:[-/.]\d\d?[-/.]|[A-Za-z]{3,9}[-/. ]?)\d{2,4}"
"""Such as 2020-01-31, 31/1/2020 or 31jan2020."""


def refuse_dates(option: str, name: str, series: pd.Series) -> None:
    """Dates and durations, with the conversion that a time of follow-up needs."""
    kind = types.infer_dtype(series.dropna())
    given = mention(option, repr(name))
    if kind == "string" and series.dropna().str.match(_DATE).all():
        what, duration = "dates as text", f"(pandas.to_datetime(data[{name!r}]) - start)"
    elif "delta" in kind:
        what, duration = "durations", f"data[{name!r}]"
    elif kind.startswith(("date", "time", "period")):
        what, duration = "dates", f"(data[{name!r}] - start)"
    else:
        return
    raise refusal(
        "{given} holds {what}. Give the time from each row's start of follow-up as a number, such "
        "as {duration:text}.dt.days.",
        given=given,
        what=what,
        duration=duration,
    )


def refuse_rows(
    rows: Array, index: pd.Index, problem: Message | str, remedy: Message | str
) -> None:
    """If any of ``rows`` is marked, say how many have the ``problem`` and which is the first."""
    if rows.any():
        raise refusal(
            "{problem} in {n:count|row}, the first in {first:row}. {remedy}",
            problem=problem,
            n=rows.sum(),
            first=(index[np.flatnonzero(rows)[:1]], 0),
            remedy=remedy,
        )


def checked_times(option: str, column: Column, index: pd.Index) -> Column:
    """The column, if it has a time from zero up in every row."""
    given = mention(option, repr(column.name))
    if column.levels is not None:
        raise refusal(
            "{given} holds labels, such as {some:text}. Give the time from the start of follow-up "
            "as a number. If these are dates, subtract each row's start.",
            given=given,
            some=listing(column.levels[:3]),
        )
    refuse_rows(
        np.isnan(column.values),
        index,
        given + say(" is missing"),
        "Times are not imputed. Give a row without an event the time at which it was last seen, "
        "or leave it out.",
    )
    refuse_rows(
        column.values < 0,
        index,
        given + say(" is negative"),
        "Correct those times, or leave out the rows whose follow-up ended before it began.",
    )
    if not column.values.any():
        raise refusal(
            "{given} is 0 in every row, so nobody was followed. Check the column.", given=given
        )
    return column
