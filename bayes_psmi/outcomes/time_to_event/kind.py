"""A time to an event, with censoring and perhaps competing events."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import Column
from bayes_psmi.columns.two_levels import labels_of, truth
from bayes_psmi.effects.measures import COMPLEMENTARY_LOG_LOG, Measure
from bayes_psmi.messages import (
    Message,
    Note,
    doubt,
    joined,
    listing,
    number,
    printable,
    remark,
    say,
)
from bayes_psmi.messages.prose import Names, Prose
from bayes_psmi.messages.references import cite
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.outcomes.base import Evidence, OutcomeRequest
from bayes_psmi.outcomes.follow_up import checked_times, refuse_rows
from bayes_psmi.outcomes.time_to_event.arms import FollowedRows
from bayes_psmi.outcomes.time_to_event.checks import (
    PERIODS,
    censoring_doubts,
    hazard_doubts,
    hazard_line,
)
from bayes_psmi.outcomes.time_to_event.horizon import check_horizon, default_horizon, horizon_notes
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
    regression_words = "Cox regression used all follow-up, with Breslow's method for ties."

    @classmethod
    def claim(cls, request: OutcomeRequest) -> "TimeToEvent | None":
        if request.time is None:
            return None
        column = request.column
        time = checked_times("time", request.columns[request.time], request.index)
        refuse_rows(
            np.isnan(column.values),
            request.index,
            say("The status {name:column} is missing", name=column.name),
            "It is not imputed. Count a row as censored at the time when it was last known to be "
            "free of the event, give an unknown cause a level of its own, or leave the row out.",
        )
        return cls(column, time, *read_status(column, request.event, request.censored))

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
        return super().arguments | {"time": self.time.name, "censored": self.censored_label}

    @property
    def follow_up(self) -> Column:
        return self.time

    @property
    def statuses(self) -> dict[Any, str]:
        others = dict.fromkeys(self.competing, "Competing events")
        return {self.event: "Events"} | others | {self.censored_label: "Censored"}

    def events(self) -> Array:
        return 1.0 * self.had_event

    def counts(self, rows: Array, horizon: float | None = None) -> dict[str, int]:
        counts = super().counts(rows)
        if horizon is not None:
            counts["events by the horizon"] = int(self._by(horizon)[rows].sum())
        return counts

    def disclosed(self, rows: Array, horizon: float | None) -> list[int]:
        assert horizon is not None
        sets = (~self.had_event, self._by(horizon), ~self._by(horizon))
        return super().disclosed(rows, horizon) + [int((rows & each).sum()) for each in sets]

    def _by(self, horizon: float) -> Array:
        return self.had_event & (self.time.values <= horizon)

    def horizon(
        self, followers: Mapping[str, Array], given: float | None, option: str = "horizon"
    ) -> tuple[float, list[Note]]:
        times = {regime: np.sort(self.time.values[rows]) for regime, rows in followers.items()}
        chosen = default_horizon(times) if given is None else float(given)
        check_horizon(self.time.name, times, chosen, option)
        return chosen, list(horizon_notes(times, chosen, chosen=given is None))

    def notes(self) -> Iterator[Note]:
        name, censored, time = self.column.name, self.censored_label, self.time.values
        if _LATE_START * time.max() < time.min() < time.max():
            yield doubt(
                "times_like_dates",
                "Every time in {name:column} lies between {low:figure|.10g} and "
                "{high:figure|.10g}, like dates or ages. Everyone is taken to be at risk from time "
                "0, so if these are dates or ages, subtract each row's start of follow-up.",
                name=self.time.name,
                low=time.min(),
                high=time.max(),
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
        elif truth(censored) != 0 and censored in labels_of(self.column):
            yield remark(
                "censored_level",
                "In {name:column}, {level:level|name} means censored. If it is a competing event "
                "and nobody was censored, use {censored=0}.",
                name=name,
                level=censored,
            )

    def doubts(self, evidence: Evidence) -> Iterator[Note]:
        yield from hazard_doubts(self, evidence)
        yield from censoring_doubts(self, evidence)

    def check_lines(self, pooled: pd.DataFrame, names: Names) -> dict[str, Message]:
        return hazard_line(self, pooled, names)

    def title(self, measure: str) -> str:
        return "cause-specific " * bool(measure == "HR" and self.competing) + super().title(measure)

    def describe(self) -> str:
        competing = f", competing {listing(self.competing)}" if self.competing else ""
        return f"event {self.event!r}{competing}, at the time {self.time.name!r}"

    def subject(self, names: Names, horizon: float | None) -> str:
        time = printable(names.column(self.time.name))
        return f"the risk of {self.event_words(names)} by {time} = {horizon:.7g}"

    def log_risk_ratio(self, effects: pd.DataFrame, z: Array) -> tuple[pd.Series, None]:
        return effects.loc["RR"], None

    def units(self, prose: Prose) -> str:
        return (
            f"Risks and restricted means are up to {self._horizon_words(prose)} and the restricted "
            "means are in those units. The hazard ratio is over all follow-up."
        )

    def _horizon_words(self, prose: Prose) -> str:
        assert prose.horizon is not None
        return f"the horizon, {prose.names.column(self.time.name)} = {number(prose.horizon)},"

    def methods(self, prose: Prose) -> Iterator[str]:
        at, name = self._horizon_words(prose), self.column.name
        if self.competing:
            others = joined([prose.names.level(name, x) for x in self.competing], "or")
            yield (
                f"We took {prose.names.column(name)} = {others} as a competing event. Each arm's "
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
            "term, over all follow-up and not only up to the horizon, with Breslow's method for "
            "ties."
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

    def scales(self, prose: Prose) -> Iterator[str]:
        yield from super().scales(prose)
        source = f" {cite('pooled risks')}" * prose.is_imputed
        yield (
            f"Each arm's risk was {'pooled and ' * prose.is_imputed}given its interval on the "
            f"complementary log-log scale{source}, unless it was 0 or 1."
        )
