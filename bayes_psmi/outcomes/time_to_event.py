"""A time to an event, with censoring and perhaps competing events."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import Column
from bayes_psmi.columns.two_levels import labels_of, truth
from bayes_psmi.effects.measures import COMPLEMENTARY_LOG_LOG, Measure
from bayes_psmi.messages import Note, listing, old_doubt, old_note, printable
from bayes_psmi.numerics.arrays import Array, independent_columns
from bayes_psmi.numerics.hazards.censoring import CensoringWeights
from bayes_psmi.numerics.hazards.cox import fit_cox
from bayes_psmi.numerics.hazards.hazard_ratio import log_hazard_ratios
from bayes_psmi.numerics.hazards.incidence import Derivatives, Incidence
from bayes_psmi.numerics.hazards.risk_sets import RiskSets
from bayes_psmi.outcomes.base import Estimates, Outcome, OutcomeRequest, Sample
from bayes_psmi.outcomes.follow_up import checked_times, refuse_rows
from bayes_psmi.outcomes.status import read_status

_LATE_START = 0.75
"""Times that all lie past this share of the longest are more often dates than durations."""


@dataclass(frozen=True, eq=False)
class Arm:
    """One arm of a sample: its rows in it, their incidence, and the time to which that is known."""

    rows: Array
    incidence: Incidence
    reach: float


@dataclass(frozen=True, eq=False)
class TimeToEvent(Outcome):
    """``column`` is the status as the user coded it, with the two labels that matter beside it.

    The parameters are each arm's risk and time lost by the horizon, and the log hazard ratio over
    all follow-up, up to the median event time, and after it.
    """

    time: Column
    event_label: Any
    censored_label: Any

    regression_family = "cox"
    arm_scale = COMPLEMENTARY_LOG_LOG
    checks: ClassVar[Mapping[str, Measure]] = {
        "early": Measure("log hazard ratio up to the median event time", signs=(1,), first=5),
        "late": Measure("log hazard ratio after it", signs=(1,), first=6),
        "change": Measure("their difference", signs=(-1, 1), first=5),
    }
    undefined = (
        "an arm has no events in the period that the measure covers, or its follow-up ends before "
        "the horizon, among the rows used"
    )

    @classmethod
    def claim(cls, request: OutcomeRequest) -> "TimeToEvent | None":
        if request.time is None:
            return None
        column = request.column
        time = checked_times("time", request.columns[request.time], request.index)
        refuse_rows(
            np.isnan(column.values),
            request.index,
            f"The status {column.name!r} is missing",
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

    @cached_property
    def competing(self) -> list[Any]:
        """The labels of the competing events."""
        return [x for x in labels_of(self.column) if x not in (self.event, self.censored_label)]

    def has(self, labels: Sequence[Any]) -> Array:
        """Whether each row's status is one of ``labels``."""
        column = self.column
        codes = [code for code in np.unique(column.values) if column.label(code) in labels]
        return np.isin(column.values, codes)

    @cached_property
    def had_event(self) -> Array:
        return self.has([self.event])

    @cached_property
    def risk_sets(self) -> RiskSets:
        """Of any event."""
        return RiskSets.of(self.time.values, ~self.has([self.censored_label]))

    @cached_property
    def censoring_sets(self) -> RiskSets:
        """Of censoring before the last event of interest. What follows that changes no estimate."""
        time, ends = self.time.values, self.risk_sets.ends
        return RiskSets.of(time, ~ends & (time < time[self.had_event].max()), first=ends)

    @cached_property
    def median_event_time(self) -> float:
        return float(np.quantile(self.time.values[self.had_event], 0.5, method="lower"))

    def events(self) -> Array:
        return 1.0 * self.had_event

    def counts(self, rows: Array, horizon: float | None = None) -> dict[str, int]:
        counts = super().counts(rows)
        if horizon is not None:
            early = self.had_event & (self.time.values <= horizon)
            counts["events by the horizon"] = int(early[rows].sum())
        return counts

    def arms(self, sample: Sample, weights: Array) -> list[Arm]:
        """The treated and the controls, without the rows that have no weight."""
        arms, everyone = [], np.arange(self.time.values.size)[sample.rows]
        for code in (1, 0):
            own = np.flatnonzero((sample.z == code) & (weights > 0))
            rows, censoring = everyone[own], None
            sets = self.risk_sets.take(rows)
            if sample.censoring is not None and self.censoring_sets.ends[rows].any():
                x, base = sample.censoring[:, own], sample.base[own]
                x = x[independent_columns(x, base)[1:]]
                censoring = CensoringWeights(sets, fit_cox(self.censoring_sets.take(rows), x, base))
            incidence = Incidence(sets, self.had_event[rows], weights[own], censoring)
            last = self.time.values[rows].max(initial=-np.inf)
            arms.append(Arm(own, incidence, np.inf if incidence.is_exhausted else last))
        return arms

    def estimate(self, sample: Sample, weights: Array) -> Estimates:
        assert sample.horizon is not None
        arms, times, horizon = self.arms(sample, weights), self.risk_sets.times, sample.horizon
        early = times <= self.median_event_time
        periods = np.array([np.ones_like(early), early, ~early])
        log_ratios, by_ratios = log_hazard_ratios(arms[0].incidence, arms[1].incidence, periods)
        integrands = np.array([times <= horizon, np.maximum(horizon - times, 0)])
        parameters, pieces = np.append(np.empty(4), log_ratios), []
        for k, (arm, by_ratio) in enumerate(zip(arms, by_ratios, strict=True)):
            own, by_own = arm.incidence.integral(integrands)
            parameters[[k, k + 2]] = (
                np.minimum(own, [1, horizon]) if arm.reach >= horizon else np.nan
            )
            by = Derivatives(*map(np.vstack, zip(by_own, by_ratio, strict=True)))
            pieces.append(([k, k + 2, 4, 5, 6], by))
        figures = {}
        if sample.censoring is not None:
            efficiency = [arm.incidence.censoring_efficiency(horizon) for arm in arms]
            figures["censoring_efficiency"] = np.array(efficiency)
        return Estimates(parameters, *_influence(arms, pieces, 7, weights.size), by_arm=figures)

    def risks(self, arms: Sequence[Arm], at: Array, rows: int) -> Estimates:
        """The risks of the treated by the times ``at``, followed by those of controls."""
        integrands, found, pieces = 1.0 * (self.risk_sets.times <= at[:, None]), [], []
        for k, arm in enumerate(arms):
            own, by = arm.incidence.integral(integrands)
            found.append(np.where(at <= arm.reach, np.minimum(own, 1), np.nan))
            pieces.append((list(range(k * at.size, (k + 1) * at.size)), by))
        return Estimates(np.concatenate(found), *_influence(arms, pieces, 2 * at.size, rows))

    def title(self, measure: str) -> str:
        if measure == "HR" and self.competing:
            return "cause-specific hazard ratio"
        title = super().title(measure)
        return title.replace("mean", "risk") if measure.startswith("mu") else title

    def notes(self) -> Iterator[Note]:
        name, censored, time = self.column.name, self.censored_label, self.time.values
        if _LATE_START * time.max() < time.min() < time.max():
            yield old_doubt(
                f"Every time in {self.time.name!r} lies between {time.min():.10g} and "
                f"{time.max():.10g}, like dates or ages. Everyone is taken to be at risk from time "
                "0, so if these are dates or ages, subtract each row's start of follow-up."
            )
        if self.competing:
            yield old_note(
                f"In {name!r}, {listing(self.competing, 12)} "
                f"{'are competing events' if self.competing[1:] else 'is a competing event'}, so "
                "the risks are cumulative incidences."
            )
        elif truth(censored) != 0 and censored in labels_of(self.column):
            yield old_note(
                f"In {name!r}, {censored!r} means censored. If it is a competing event and nobody "
                "was censored, use censored=0."
            )

    def describe(self) -> str:
        competing = f", competing {listing(self.competing)}" if self.competing else ""
        return f"event {self.event!r}{competing}, at the time {self.time.name!r}"

    def subject(self, quote: Callable[[Any], str], horizon: float | None = None) -> str:
        by = "" if horizon is None else f" by {printable(self.time.name)} = {horizon:.7g}"
        return f"the risk of {self.column.name} = {quote(self.event)}{by}"

    def log_risk_ratio(self, effects: pd.DataFrame, z: Array) -> tuple[pd.Series, None]:
        return effects.loc["RR"], None


def _influence(
    arms: Sequence[Arm], pieces: Sequence[tuple[list[int], Derivatives]], count: int, rows: int
) -> tuple[Array, Array | None]:
    """Each arm's derivatives of the parameters that it bears on, carried back to all the rows."""
    influence, fitted = np.zeros((count, rows)), None
    for arm, (which, by) in zip(arms, pieces, strict=True):
        own, through_fit = arm.incidence.influence(by)
        influence[np.array(which)[:, None], arm.rows] = own
        if through_fit is not None:
            fitted = np.zeros((count, rows)) if fitted is None else fitted
            fitted[np.array(which)[:, None], arm.rows] = through_fit
    return influence, fitted
