"""The rows of long data: put in order, checked, and with one added for each skipped visit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from bayes_psmi.columns.suspects import plain
from bayes_psmi.messages import Message, Note, refusal, remark, say
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.panel import Panel
from bayes_psmi.runtime.limits import check_limit
from bayes_psmi.study.reading import series_of

_MOST_ADDED = 3
"""Skipped visits for each one that took place. With more, the periods are more likely days."""
_MANY = 10
"""So many people do not all skip the same visit by chance."""
_DECIMALS = 6


@dataclass(frozen=True, eq=False)
class Visits:
    """The user's rows, by person and then period. ``person`` numbers the people from 0."""

    frame: pd.DataFrame
    person: Array
    times: Array

    @classmethod
    def of(cls, frame: pd.DataFrame, person: str, period: str) -> "Visits":
        people, periods = series_of(frame, person), series_of(frame, period)
        if not types.is_numeric_dtype(periods) or types.is_bool_dtype(periods):
            raise refusal(
                "The period {name:column} must hold numbers at even steps, such as 0, 1, 2. Number "
                "the periods from each person's start.",
                name=period,
            )
        times = periods.to_numpy(float, na_value=np.nan)
        for name, lacking in ((person, people.isna().to_numpy()), (period, ~np.isfinite(times))):
            refuse(frame, lacking, say("{name:column} is missing", name=name), say("Fill it in."))
        try:
            codes = pd.factorize(people, sort=True)[0]
        except TypeError:
            codes = pd.factorize(people.map(repr), sort=True)[0]
        order = np.lexsort((times, codes))
        return cls(frame.take(order), codes[order], times[order])

    @property
    def as_panel(self) -> Panel:
        """As if no visit had been skipped."""
        return Panel(np.unique(self.person, return_counts=True)[1])

    def take(self, rows: Array) -> "Visits":
        return Visits(self.frame[rows], self.person[rows], self.times[rows])


def refuse(frame: pd.DataFrame, wrong: Array, what: Message, remedy: Message) -> None:
    if wrong.any():
        raise refusal(
            "{what} in {n:count|row}, the first being {at:row}. {remedy}",
            what=what,
            n=wrong.sum(),
            at=(frame.index, int(wrong.argmax())),
            remedy=remedy,
        )


def without_blank_ends(visits: Visits, recorded: Sequence[str]) -> tuple[Visits, list[Note]]:
    """Rows after a person's last record, as in a reshaped wide table, follow their dropout.

    A column that is constant within people, or is the same for all in a period, is no record.
    """
    frame, panel, is_record = visits.frame, visits.as_panel, np.zeros(len(visits.frame), bool)
    for k, name in enumerate(recorded):
        series = series_of(frame, name)
        if k < 2 or (series.hasnans and (series.groupby(visits.person).nunique() > 1).any()):
            is_record |= series.notna().to_numpy()
    records = panel.running(is_record)
    is_after = ~is_record & (records == records[panel.lasts][panel.person]) & (panel.position > 0)
    if not is_after.any():
        return visits, []
    note = remark(
        "rows_after_follow_up",
        "After a person's last record there is nothing to impute, so the analysis leaves out "
        "{n:count|row} without the treatment, the outcome or a new value of a confounder.",
        n=is_after.sum(),
    )
    return visits.take(~is_after), [note]


def check_last_statuses(visits: Visits, name: str) -> None:
    """One last row without a status is a loss in that period. With more, the time is unknown."""
    panel, lacking = visits.as_panel, series_of(visits.frame, name).isna().to_numpy()
    refuse(
        visits.frame,
        panel.is_last & lacking & (panel.lagged(lacking) > 0),
        say(
            "{name:column} is missing both at a person's last visit and at the one before",
            name=name,
        ),
        say(
            "Remove the rows that follow their event or dropout, or fill in that they had no event."
        ),
    )


@dataclass(frozen=True, eq=False)
class Grid:
    """Every period of every person. ``places`` has the position in it of each of the visits."""

    panel: Panel
    periods: Array
    places: Array

    @classmethod
    def of(cls, visits: Visits, person: str, period: str) -> "Grid":
        frame, own, times = visits.frame, visits.as_panel, visits.times.round(_DECIMALS)
        distinct = np.unique(times)
        refuse(
            frame,
            (own.position > 0) & (times == own.lagged(times)),
            say("The same {a:column} and {b:column} occur again", a=person, b=period),
            say("Each person needs one row for a period: choose one, or combine them."),
        )
        if own.periods < 2:
            raise refusal(
                "Each {name:column} has one row, so the treatment does not vary over time. Give "
                "long data, with a row for each person and period.",
                name=person,
            )
        step, places = _steps(distinct, period)
        positions = places[np.searchsorted(distinct, times)]
        if (rows := (positions[own.lasts] + 1).sum()) > (1 + _MOST_ADDED) * len(frame):
            raise refusal(
                "{name:column} goes in steps of {step:number|g}, and people lack a row for most of "
                "those periods. Group the visits into periods that most people attended, such as "
                "years, with one row for each.",
                name=period,
                step=step,
            )
        spelled = period if period.isidentifier() else f"`{period}`"
        check_limit("rows", int(rows), "The table, with its skipped visits,", "Use longer periods.")
        refuse(
            frame,
            (own.position == 0) & (positions > 0),
            say("A person starts after the first period, {x:number},", x=plain(distinct[0])),
            say(
                "Count each person's periods from their own start. If their first visit was "
                "skipped, add its row. To leave them out, add {rule:text} to {eligible=}.",
                rule=f'"{spelled} == {plain(distinct[0])}"',
            ),
        )
        panel = Panel(positions[own.lasts] + 1)
        periods = np.round(distinct[0] + step * np.arange(panel.periods), _DECIMALS)
        periods[positions] = visits.times
        if (unseen := (np.bincount(positions) == 0) & (np.bincount(panel.position) >= _MANY)).any():
            raise refusal(
                "{name:column} goes in steps of {step:number|g}, and nobody has a row for "
                "{x:number}. If the visits were planned at uneven times, number them 0, 1, 2 and "
                "so on.",
                name=period,
                step=step,
                x=plain(periods[unseen.argmax()]),
            )
        return cls(panel, periods, panel.firsts[own.person] + positions)

    def table(self, visits: Visits, person: str, period: str) -> tuple[pd.DataFrame, list[Note]]:
        """With a row of gaps for each skipped visit, numbered after the user's own if those are."""
        frame, panel = visits.frame, self.panel
        if not (added := panel.rows - len(frame)):
            return frame.copy(), []
        source = np.full(panel.rows, -1)
        source[self.places] = np.arange(len(frame))
        table = frame.reset_index(drop=True).reindex(source)
        table[person] = frame[person].array.take(np.maximum.accumulate(source))
        table[period] = pd.Series(self.periods[panel.position]).astype(frame[period].dtype).array
        labels = np.full(panel.rows, None)
        labels[self.places] = frame.index.to_flat_index()
        if frame.index.is_unique and types.is_integer_dtype(frame.index):
            labels[source < 0] = frame.index.max() + 1 + np.arange(added)
            labels = labels.astype(np.int64)
        note = remark(
            "skipped_visits",
            "A skipped visit is a row of missing values. That adds {n:count|row}, for "
            "{people:count} of the people.",
            n=added,
            people=panel.any(source < 0).sum(),
        )
        return table.set_axis(pd.Index(labels, name=frame.index.name, tupleize_cols=False)), [note]


def _steps(distinct: Array, name: str) -> tuple[float, Array]:
    """The longest step that fits the ``distinct`` periods, and the number of steps to each."""
    apart = np.diff(distinct)
    is_whole = (apart == np.round(apart)).all()
    steps = apart / (np.gcd.reduce(apart.astype(np.int64)) if is_whole else apart.min())
    # The tolerance admits months that are given in years to three decimals.
    if not np.allclose(steps, np.round(steps), rtol=0.02, atol=0):
        raise refusal(
            "The period {name:column} does not go in even steps. Group the visits into periods, "
            "such as years, and number those from 0.",
            name=name,
        )
    places = np.append(0, np.round(steps).cumsum()).astype(int)
    return float(apart.sum() / places[-1]), places
