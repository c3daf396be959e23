"""Columns of follow-up time, checked."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api import types

from bayes_psmi.columns.column import Column
from bayes_psmi.messages import Message, Note, doubt, listing, mention, refusal, say
from bayes_psmi.numerics.arrays import Array

_DATE = r"\s*\d{1,4}[-/. ]?(?:[-/.]\d\d?[-/.]|[A-Za-z]{3,9}[-/. ]?)\d{2,4}"
"""Such as 2020-01-31, 31/1/2020 or 31jan2020."""
_DAY_NUMBER, _MANY_DAYS = 1000, 20
"""Among durations in days, somebody leaves within three years and within a fifth of the longest."""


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


def exclude(*names: str, condition: str = "observed({})") -> Message:
    """The end of a remedy: how to keep only the rows in which some columns meet a condition."""
    text = condition.format(*(x if x.isidentifier() else f"`{x}`" for x in names))
    return say("exclude those rows with the criterion {text!r} in {eligible=}.", text=text)


def like_dates(time: Column, counted: Array, late: float = 1.0) -> Iterator[Note]:
    """A doubt if all times are day numbers, or lie past the share ``late`` of the longest."""
    times = time.values[counted]
    low, high = times.min(), times.max()
    are_days = low > max(_DAY_NUMBER, high / 5) and np.unique(times).size >= _MANY_DAYS
    if are_days or late * high < low < high:
        yield doubt(
            "times_like_dates",
            "Every time in {name:column} lies between {low:figure|.10g} and "
            "{high:figure|.10g}, like dates or ages. Everyone is taken to be at risk from time "
            "0, so if these are dates or ages, subtract each row's start of follow-up.",
            name=time.name,
            low=low,
            high=high,
        )


def checked_times(option: str, column: Column, index: pd.Index, counted: Array) -> Column:
    """The column, if it has a time from zero up in every row that is ``counted``.

    Any other row without one was not followed, and gets 0.
    """
    given = mention(option, repr(column.name))
    if column.levels is not None:
        raise refusal(
            "{given} holds labels, such as {some:text}. Give the time from the start of follow-up "
            "as a number. If these are dates, subtract each row's start.",
            given=given,
            some=listing(column.levels[:3]),
        )
    if (blank := ~(column.values >= 0) & ~counted).any():
        column = replace(column, values=np.where(blank, 0, column.values))
    refuse_rows(
        np.isnan(column.values),
        index,
        given + say(" is missing"),
        say(
            "Times of entry are not imputed. Correct them, or "
            if option == "entry"
            else "Times are not imputed. Give a row without an event the time at which it was "
            "last seen, or "
        )
        + exclude(column.name),
    )
    refuse_rows(
        column.values < 0,
        index,
        given + say(" is negative"),
        say("Correct those times, or ") + exclude(column.name, condition="{} >= 0"),
    )
    if option != "entry" and not column.values.any():
        raise refusal(
            "{given} is 0 in every row, so nobody was followed. Check the column.", given=given
        )
    return column
