"""A time to an event, with censoring and perhaps competing events."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import Column
from bayes_psmi.columns.two_levels import labels_of, truth
from bayes_psmi.effects.measures import COMPLEMENTARY_LOG_LOG, Measure, measure_name
from bayes_psmi.messages import (
    Message,
    Note,
    joined,
    listing,
    refusal,
    remark,
    say,
)
from bayes_psmi.messages.phrases import short
from bayes_psmi.messages.prose import Names, Prose
from bayes_psmi.messages.references import cite
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.outcomes.base import Evidence, OutcomeRequest
from bayes_psmi.outcomes.follow_up import checked_times, exclude, like_dates, refuse_rows
from bayes_psmi.outcomes.time_to_event.arms import FollowedRows
from bayes_psmi.outcomes.time_to_event.checks import (
    PERIODS,
    censoring_doubts,
    hazard_doubts,
    hazard_line,
    tie_doubts,
)
from bayes_psmi.outcomes.time_to_event.horizon import Period
from bayes_psmi.outcomes.time_to_event.status import read_status

_LATE_START = 0.75
"""Times that all lie past this share of the longest are more often dates than durations."""


class TimeToEvent(FollowedRows):
    noun = "risk"
    is_censored = True
    regression_family = "cox"
    arm_scale = COMPLEMENTARY_LOG_LOG
    checks: ClassVar[Mapping[str, Measure]] = PERIODS
    undefined = (
        "an arm has no events in the period that the measure covers, or its follow-up ends before "
        "the horizon, among the rows used"
    )
    observed_footnote = (
        "The table covers all follow-up, including any after the horizon. Follow-up ends at an "
        "event or at censoring."
    )

    @classmethod
    def claim(cls, request: OutcomeRequest) -> "TimeToEvent | None":
        if request.time is None:
            return None
        column, index, counted = request.column, request.index, request.counted
        given, entry = request.columns[request.time], request.entry
        time = checked_times("time", given, index, counted)
        refuse_rows(
            np.isnan(column.values) & counted,
            index,
            say("The status {name:column} is missing", name=column.name),
            say(
                "It is not imputed. Count a row as censored at the time when it was last known to "
                "be free of the event, give an unknown cause a level of its own, or "
            )
            + exclude(column.name),
        )
        event, censored = read_status(column, request.event, request.censored)
        unseen = np.isnan(column.values + given.values + (entry or given).values)
        unseen |= ~counted & (given.values <= entry.values if entry else given.values < 0)
        if entry is not None:
            entry = checked_times("entry", entry, index, counted)
        if unseen.any():
            column, time, entry = _never_followed(unseen, column, censored[0], time, entry)
        kind = cls(column, time, event, censored, entry, counted)
        if entry is not None:
            refuse_rows(
                (kind.durations <= 0) & ~unseen,
                index,
                say("{time=time} is not after {entry=entry}", time=time.name, entry=entry.name),
                say(
                    "Both are times on one scale, such as age, and not a duration. Give a row that "
                    "left on its day of entry a little time, or "
                )
                + exclude(time.name, entry.name, condition="{} > {}"),
            )
        if not (kind.had_event & counted).any():
            raise refusal("No row with a sampling weight above 0 has the event {x!r}.", x=event)
        return kind

    @property
    def measures(self) -> tuple[str, ...]:
        return ("RD", "RR", "HR", "RMTL" if self.competing else "RMST", "mu1", "mu0")

    @property
    def printed(self) -> tuple[str, ...]:
        return ("mu1", "mu0", "RD", "RR", self.measures[3], "HR")

    @property
    def event(self) -> Any:
        return self.event_label

    @property
    def arguments(self) -> dict[str, Any]:
        first, *others = self.censored_labels
        return super().arguments | {
            "time": self.time.name,
            "censored": [first, *others] if others else first,
            "entry": self.entry and self.entry.name,
        }

    @property
    def entered(self) -> Array | None:
        return self.times.entries

    @property
    def durations(self) -> Array:
        return self.times.exits - (0 if self.times.entries is None else self.times.entries)

    @property
    def follow_up(self) -> Column:
        return self.time

    @property
    def statuses(self) -> dict[Any, str]:
        others = dict.fromkeys(self.competing, "Competing events")
        return {self.event: "Events"} | others | dict.fromkeys(self.censored_labels, "Censored")

    def events(self) -> Array:
        return 1.0 * self.had_event

    def counts(
        self, rows: Array, horizon: float | None = None, start: float | None = None
    ) -> dict[str, int]:
        counts = super().counts(rows)
        if horizon is not None:
            when = "by" if start is None else "between the start and"
            counts[f"events {when} the horizon"] = int(self.during(start, horizon)[rows].sum())
        return counts

    def disclosed(self, rows: Array, horizon: float | None, start: float | None) -> list[int]:
        assert horizon is not None
        during = self.during(start, horizon)
        sets = (~self.had_event, during, ~during)
        return super().disclosed(rows, horizon, start) + [int((rows & each).sum()) for each in sets]

    def during(self, start: float | None, horizon: float) -> Array:
        """The rows whose event counts towards the risks."""
        by_horizon = self.times.exits <= self.times.recorded(horizon)
        return self.had_event & by_horizon & (self.risk_sets.exits > self.skipped(start))

    def at_risk(self, rows: Array, time: float) -> int:
        return int(self.times.take(rows).at_risk(self.times.recorded(time)))

    def horizon(
        self,
        followers: Mapping[str, Array],
        given: float | None,
        start: float | None = None,
        option: str = "horizon",
    ) -> tuple[float, list[Note]]:
        period = Period(self, followers, start)
        chosen = period.default_horizon() if given is None else float(given)
        period.check(chosen, option)
        return chosen, list(period.notes(chosen, chosen=given is None))

    def notes(self) -> Iterator[Note]:
        name, (censored, *others) = self.column.name, self.censored_labels
        moved = self.times.exits != self.time.values
        if self.entry is None:
            yield from like_dates(self.time, self.counted, _LATE_START)
        else:
            moved |= self.times.entries != self.entry.values
        if moved.any():
            yield remark(
                "times_merged",
                "Times that differ only by rounding error, of at most {error:number|.1g}, were "
                "taken as tied. That affected {n:count|row}.",
                error=self.times.error,
                n=moved.sum(),
            )
        if self.competing:
            yield remark(
                "competing_events",
                "In {name:column}, {levels:levels|name|12} {are}, so the risks are cumulative "
                "incidences.",
                name=name,
                levels=self.competing,
                are="are competing events" if self.competing[1:] else "is a competing event",
            )
        elif not others and truth(censored) != 0 and censored in labels_of(self.column):
            yield remark(
                "censored_level",
                "In {name:column}, {level:level|name} means censored. If it is a competing event "
                "and nobody was censored, use {censored=0}.",
                name=name,
                level=censored,
            )

    def doubts(self, evidence: Evidence) -> Iterator[Note]:
        yield from hazard_doubts(self, evidence)
        yield from tie_doubts(self, evidence)
        yield from censoring_doubts(self, evidence)

    def check_lines(self, pooled: pd.DataFrame, names: Names) -> dict[str, Message]:
        return hazard_line(self, pooled, names)

    def title(self, measure: str) -> str:
        return "cause-specific " * bool(
            measure_name(measure) == "HR" and self.competing
        ) + super().title(measure)

    def describe(self) -> str:
        competing = f", competing {listing(self.competing)}" if self.competing else ""
        return f"event {self.event!r}{competing}, at the time {self.time.name!r}"

    def subject(self, names: Names, horizon: float | None, start: float | None = None) -> str:
        risk, time = super().subject(names, horizon), self.time.name
        assert horizon is not None
        if start is not None or self.entry is not None:
            return f"{risk} from {names.time(time, self.origin(start), horizon)}"
        if unit := names.unit(time):
            return f"the {short(horizon)}-{unit} {risk.removeprefix('the ')}"
        return f"{risk} by {names.time(time, horizon)}"

    def origin(self, start: float | None) -> float:
        """The time from which risks are counted: by default 0, or the first entry."""
        if start is None and self.times.entries is not None:
            return float(self.times.entries[self.counted].min())
        return start or 0.0

    def log_risk_ratio(
        self, effects: pd.DataFrame, z: Array, base: Array
    ) -> tuple[pd.Series, None]:
        return effects.loc["RR"], None

    def units(self, prose: Prose) -> str:
        assert prose.horizon is not None
        names, time = prose.names, self.time.name
        span = f"up to {names.time(time, prose.horizon)}"
        if prose.start is not None:
            span = f"from {names.time(time, prose.start, prose.horizon)}"
        unit = f"{unit}s" if (unit := names.unit(time)) else f"the units of {names.noun(time)}"
        return (
            f"Risks and restricted means are {span}, and the restricted means are in {unit}. The "
            "hazard ratio is over all follow-up."
        )

    def regression_words(self, prose: Prose) -> Iterator[str]:
        yield f"Cox regression used all follow-up, with {prose.ties.title()}'s method for ties."

    def _competing_words(self, names: Names) -> str:
        events = [names.outcome(self.column.name, level) for level in self.competing]
        return f"{joined(events)} as {'competing events' if events[1:] else 'a competing event'}"

    def brief(self, prose: Prose) -> str:
        curves = "Kaplan-Meier curves"
        if self.competing:
            curves = f"Aalen-Johansen curves, with {self._competing_words(prose.names)}"
        also = ["allowed for delayed entry"] * (self.entry is not None)
        if prose.censoring is not None:
            also.append(f"were weighted for censoring {cite('censoring')}")
        return (
            f"Risks came from weighted {curves}, and the {self.title('HR')} from a weighted Cox "
            f"model{f'; both {joined(also)}' * bool(also)}."
            + " The horizon was chosen from the numbers at risk."
            * prose.is_default_horizon
        )

    def methods(self, prose: Prose) -> Iterator[str]:
        assert prose.horizon is not None
        names, time = prose.names, self.time.name
        at = f"the horizon, {names.time(time, prose.horizon)},"
        if self.entry is not None:
            yield (
                "We allowed for delayed entry (left truncation): each participant was at risk only "
                f"after their own {names.noun(self.entry.name)}."
            )
        if prose.start is not None:
            yield (
                f"Risks were counted from {names.time(time, prose.start)}, among those who had had "
                "no event by then."
            )
        if self.competing:
            yield (
                f"We took {self._competing_words(names)}. Each arm's "
                f"risk by {at} was its cumulative incidence from the weighted Aalen-Johansen "
                "estimator, and its restricted mean time lost was the area under that curve."
            )
        else:
            yield (
                f"Each arm's risk by {at} came from the weighted Kaplan-Meier estimator, and its "
                "restricted mean survival was the area under the survival curve up to that time."
            )
        if prose.is_default_horizon:
            yield "The horizon was not set in advance, but chosen from the numbers still at risk."
        yield (
            f"The {self.title('HR')} came from a weighted Cox model with the treatment as its only "
            "term, over all follow-up and not only up to the horizon, with "
            f"{prose.ties.title()}'s method for ties."
        )
        if prose.censoring is not None:
            yield (
                "We also weighted by the inverse probability of remaining uncensored "
                f"{cite('censoring')}, from a Cox model of censoring on {prose.censoring}, fitted "
                f"in each arm{' of each completed data set' * prose.is_imputed}"
                f"{' with the sampling weights' * prose.is_weighted}. These weights changed with "
                "time and were not truncated. For the hazard ratio they were stabilised, so that "
                "each arm kept its total weight at risk."
            )
            if self.losses.leaving(1.0 * self.losses.ends).max(initial=0) > 1:
                yield "Tied times of censoring were modelled as grouped (complementary log-log)."

    def scales(self, prose: Prose) -> Iterator[str]:
        yield from super().scales(prose)
        source = f" {cite('pooled risks')}" * (prose.is_imputed and not self.competing)
        yield (
            f"Each arm's risk was {'pooled and ' * prose.is_imputed}given its interval on the "
            f"complementary log-log scale{source}, unless it was 0 or 1."
        )


def _never_followed(
    rows: Array, status: Column, censored: Any, time: Column, entry: Column | None
) -> tuple[Column, Column, Column | None]:
    """Rows outside a survey's domain that lack any of these are censored at once."""
    code = censored
    if status.levels is not None:
        levels = tuple(dict.fromkeys([*status.levels, censored]))
        status, code = replace(status, levels=levels), levels.index(censored)

    def with_value(column: Column, value: float) -> Column:
        return replace(column, values=np.where(rows, value, column.values))

    return with_value(status, code), with_value(time, 0), entry and with_value(entry, 0)
