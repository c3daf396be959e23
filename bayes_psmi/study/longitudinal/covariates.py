"""How each column goes over time: fixed at baseline, set by the calendar, or measured anew."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import Column
from bayes_psmi.messages import Note, refusal, remark
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.panel import Panel
from bayes_psmi.study.cluster_level import is_shared
from bayes_psmi.study.sampling_design import Grouping

_MANY_VALUES = 30


@dataclass
class Timing:
    """``baseline`` columns have one value for a person. The others that it lacks are measured anew.

    A column in ``clocks``, such as the present age, moves by the same amounts in everyone: those
    since the first period.
    """

    baseline: list[str] = field(default_factory=list)
    clocks: dict[str, Array] = field(default_factory=dict)

    def read(
        self, names: Iterable[str], panel: Panel, frame: pd.DataFrame, columns: dict[str, Column]
    ) -> list[Note]:
        """Also fills, in ``frame`` and ``columns``, the gaps that follow from the other values."""
        people, notes = Grouping("", panel.person, [""] * panel.people), []
        for name in names:
            column = columns[name]
            if _is_fixed(column, panel, people):
                self.baseline.append(name)
                known = panel.carried(panel.carried(column.values), backward=True)
                words = "is constant within people, so their own value"
            elif (clock := _clock(column, panel)) is not None:
                known, self.clocks[name] = clock
                words = "moves with the period, which"
            else:
                continue
            if filled := np.count_nonzero(~np.isnan(known[column.gaps])):
                columns[name] = with_known(column, known, frame)
                said = "{name:column} {words} is used to fill in {n:count|missing value}."
                notes.append(remark("known_over_time", said, name=name, words=words, n=filled))
        return notes


def with_known(column: Column, known: Array, frame: pd.DataFrame) -> Column:
    """With the gaps filled that ``known`` has a value for, in ``frame`` too."""
    cells, series = known[column.gaps], frame[column.name]
    filled = column.fill(series, np.where(np.isnan(cells), column.observed[0], cells))
    frame[column.name] = filled.mask(np.isnan(known), series.array).array
    return replace(column, values=np.where(np.isnan(column.values), known, column.values))


def _is_fixed(column: Column, panel: Panel, people: Grouping) -> bool:
    """Whether it never changes, or was recorded in the first period alone."""
    seen = ~np.isnan(column.values)
    if seen.all():
        return bool((column.values == column.values[panel.firsts][panel.person]).all())
    return not seen[panel.position > 0].any() or is_shared(column, people)


def _clock(column: Column, panel: Panel) -> tuple[Array, Array] | None:
    """Its value in every row, and its change by period, if the period determines that change."""
    x, position = column.values, panel.position
    if column.levels is not None:
        return None
    seen, tolerance = ~np.isnan(x), 1e-6 * np.nanstd(x)
    by_period = np.full(panel.periods, np.nan)
    by_period[position[seen]] = x[seen]
    is_tested = seen.sum() > 2 * panel.periods and not np.isnan(by_period).any()
    if is_tested and np.abs(x - by_period[position])[seen].max() <= tolerance:
        return by_period[position], by_period - by_period[0]
    changes = np.diff(x)[position[1:] > 0]
    changes = changes[~np.isnan(changes)]
    if changes.size < 10 or np.ptp(changes) > tolerance or not changes[0]:
        return None
    path = changes.mean() * np.arange(panel.periods)
    starts = panel.carried(panel.carried(x - path[position]), backward=True)
    if np.nanmax(np.abs(x - path[position] - starts[panel.firsts][panel.person])) > (
        tolerance * panel.periods
    ):
        return None
    if np.isnan(starts).any():
        raise refusal(
            "{name:column} rises by the same amount in each period, and some people have no value "
            "of it. Give its value at the first period instead, which can be imputed.",
            name=column.name,
        )
    return starts + path[position], path


def carried_notes(columns: Iterable[Column], panel: Panel) -> Iterator[Note]:
    """Quantities that repeat their last value exactly, far more often than rounding explains."""
    for column in columns:
        distinct, counts = np.unique(column.observed, return_counts=True)
        if column.levels is not None or distinct.size < _MANY_VALUES:
            continue
        ranks = np.where(np.isnan(column.values), np.nan, distinct.searchsorted(column.values))
        steps = np.abs(np.diff(ranks))[panel.position[1:] > 0]
        pairs, same = np.count_nonzero(~np.isnan(steps)), np.count_nonzero(steps == 0)
        beside, by_chance = np.count_nonzero(steps == 1) / 2, np.square(counts / counts.sum()).sum()
        if same > max(20, pairs / 20, 4 * beside, 4 * pairs * by_chance):
            yield remark(
                "repeated_values",
                "{name:column} equals the person's last value exactly in {n:count|row}, and is "
                "taken to have been measured again there. If it was only carried forward, set "
                "those values to missing.",
                name=column.name,
                n=same,
            )


def absorbing_levels(column: Column, panel: Panel) -> tuple[float, ...]:
    """The treatment's codes that nobody is seen to leave."""
    before = np.where(panel.position > 0, np.roll(panel.carried(column.values), 1), np.nan)
    return tuple(x for x in (0.0, 1.0) if not ((before == x) & (column.values == 1 - x)).any())


def settled_treatment(
    column: Column, absorbing: tuple[float, ...], panel: Panel, frame: pd.DataFrame
) -> tuple[Column, list[Note]]:
    """With the gaps filled that can have only one value if nobody leaves an absorbing level."""
    known = column.values.copy()
    earlier, later = panel.carried(column.values), panel.carried(column.values, backward=True)
    for level in absorbing:
        known[earlier == level], known[later == 1 - level] = level, 1 - level
    if not (filled := np.count_nonzero(~np.isnan(known[column.gaps]))):
        return column, []
    note = remark(
        "known_over_time",
        "Since nobody is seen to change {name:column}{way}, the person's other periods are used to "
        "fill in {n:count|missing value}.",
        name=column.name,
        way=" back" * (len(absorbing) == 1),
        n=filled,
    )
    return with_known(column, known, frame), [note]
