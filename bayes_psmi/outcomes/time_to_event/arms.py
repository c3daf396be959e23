"""The rows of a time to an event, their risk sets, and each arm's cumulative incidence."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.columns.two_levels import labels_of
from bayes_psmi.effects.estimates import Estimates, Parameter
from bayes_psmi.numerics.arrays import Array, independent_columns
from bayes_psmi.numerics.hazards.censoring import CensoringWeights
from bayes_psmi.numerics.hazards.cox import maximised
from bayes_psmi.numerics.hazards.grouped import GroupedCox
from bayes_psmi.numerics.hazards.hazard_ratio import log_hazard_ratios
from bayes_psmi.numerics.hazards.incidence import Derivatives, Incidence
from bayes_psmi.numerics.hazards.risk_sets import RiskSets
from bayes_psmi.outcomes.base import Outcome, Sample
from bayes_psmi.outcomes.time_to_event.times import Times

HAZARD_RATIOS = ("log hazard ratio", "early log hazard ratio", "late log hazard ratio")


@dataclass(frozen=True, eq=False)
class Arm:
    """A regime's rows in a sample, their incidence, and the time to which that is known."""

    regime: str
    rows: Array
    incidence: Incidence
    reach: float


@dataclass(frozen=True, eq=False)
class FollowedRows(Outcome):
    """``column`` is the status as the user coded it, with the labels that matter beside it.

    ``time`` and ``entry`` are as they were given, and ``counted`` marks the rows with any weight.

    Under each regime, the ``mean`` is the risk by the horizon, and there is the ``time lost`` by
    then. Each has log hazard ratios against one of them: over all follow-up, up to the
    median event time, and after it.
    """

    time: Column
    event_label: Any
    censored_labels: tuple[Any, ...]
    entry: Column | None
    counted: Array

    @cached_property
    def times(self) -> Times:
        return Times.of(self.time.values, None if self.entry is None else self.entry.values)

    @cached_property
    def competing(self) -> list[Any]:
        own = (self.event_label, *self.censored_labels)
        return [label for label in labels_of(self.column) if label not in own]

    @property
    def causes(self) -> dict[Any, Array]:
        return {label: self.has([label]) for label in (*self.competing, self.event_label)}

    def has(self, labels: Sequence[Any]) -> Array:
        """Whether each row's status is one of ``labels``."""
        column = self.column
        codes = [code for code in np.unique(column.values) if column.label(code) in labels]
        return np.isin(column.values, codes)

    @cached_property
    def had_event(self) -> Array:
        return self.has([self.event_label])

    @cached_property
    def risk_sets(self) -> RiskSets:
        """Of any event."""
        ends = ~self.has(self.censored_labels)
        return RiskSets.of(self.times.exits, ends, entry=self.times.entries)

    @cached_property
    def censoring_sets(self) -> RiskSets:
        """For the imputation model, which takes every row and the times as they were given."""
        return self._lost(self.time.values, True)

    @cached_property
    def losses(self) -> RiskSets:
        """The same, for the weights."""
        return self._lost(self.times.exits, self.counted)

    def _lost(self, time: Array, counted: Array | bool) -> RiskSets:
        """Censoring before the last event of interest. What follows that changes no estimate."""
        ends = self.risk_sets.ends
        lost = ~ends & counted & (time < time[self.had_event & counted].max())
        if self.times.entries is not None:
            lost &= self.times.exits > self.times.entries
        return RiskSets.of(time, lost, first=ends, entry=self.times.entries)

    @cached_property
    def median_event_time(self) -> float:
        times = self.times.exits[self.had_event & self.counted]
        return float(np.quantile(times, 0.5, method="lower"))

    def skipped(self, start: float | None) -> int:
        """The number of event times up to ``start``, from which risks are counted."""
        at = -np.inf if start is None else self.times.recorded(start)
        return int(np.searchsorted(self.risk_sets.times, at, "right"))

    def arms(self, sample: Sample, weights: Array) -> list[Arm]:
        """One for each regime, without the rows that have no weight."""
        arms, everyone = [], np.arange(self.time.values.size)[sample.rows]
        skipped = self.skipped(sample.start)
        for regime, follows in zip(sample.regimes, sample.followers, strict=True):
            own = np.flatnonzero((follows > 0) & (weights > 0))
            rows, censoring = everyone[own], None
            sets = self.risk_sets.take(rows)
            if sample.censoring is not None and self.losses.ends[rows].any():
                x, base = sample.censoring[:, own], sample.base[own]
                x = x[independent_columns(x, base)[1:]]
                model = GroupedCox(self.losses.take(rows), x, base, np.zeros(len(x)))
                censoring = CensoringWeights(sets, maximised(model))
            incidence = Incidence(sets, self.had_event[rows], weights[own], censoring, skipped)
            exits = self.times.exits[rows]
            last = exits[exits > (-np.inf if sample.start is None else sample.start)].max(
                initial=-np.inf
            )
            arms.append(Arm(regime, own, incidence, np.inf if incidence.is_exhausted else last))
        return arms

    def estimate(self, sample: Sample, weights: Array) -> Estimates:
        assert sample.horizon is not None
        arms, times = self.arms(sample, weights), self.risk_sets.times
        horizon = float(self.times.recorded(sample.horizon))
        early = times <= self.median_event_time
        periods = np.array([np.ones_like(early), early, ~early])
        found = _Collected(arms)
        for arm in arms:
            parts = {
                "mean": arm.incidence.risks(1.0 * (times <= horizon)[None]),
                "time lost": arm.incidence.integral(np.maximum(horizon - times, 0)[None]),
            }
            for quantity, (own, by) in parts.items():
                known = np.where(arm.reach >= horizon, own, np.nan)
                found.add([Parameter(quantity, arm.regime)], known, {arm.regime: by})
        ratios, each = log_hazard_ratios([arm.incidence for arm in arms], periods, sample.ties)
        names = [Parameter(quantity, arm.regime) for arm in arms for quantity in HAZARD_RATIOS]
        found.add(names, ratios.ravel(), dict(zip(sample.regimes, each, strict=True)))
        figures = {}
        if sample.censoring is not None:
            efficiency = [arm.incidence.censoring_efficiency(horizon) for arm in arms]
            figures["censoring_efficiency"] = np.array(efficiency)
        return found.estimates(weights.size, figures)

    def risks(self, arms: Sequence[Arm], at: Array, rows: int) -> Estimates:
        """Each arm in turn, with its risks by the times ``at``."""
        at, found = self.times.recorded(at), _Collected(arms)
        integrands = 1.0 * (self.risk_sets.times <= at[:, None])
        for arm in arms:
            own, by = arm.incidence.risks(integrands)
            own = np.where(at <= arm.reach, own, np.nan)
            found.add(
                [Parameter(f"risk by {time}", arm.regime) for time in at], own, {arm.regime: by}
            )
        return found.estimates(rows, {})


class _Collected:
    """Parameters, with their derivatives in the hazards of each arm that they depend on."""

    def __init__(self, arms: Sequence[Arm]) -> None:
        self._arms = arms
        self._names: list[Parameter] = []
        self._values: list[float] = []
        self._by: dict[str, list[tuple[range, Derivatives]]] = {arm.regime: [] for arm in arms}

    def add(self, names: Sequence[Parameter], values: Array, by: dict[str, Derivatives]) -> None:
        places = range(len(self._names), len(self._names) + len(names))
        self._names += names
        self._values += values.tolist()
        for regime, derivatives in by.items():
            self._by[regime].append((places, derivatives))

    def estimates(self, rows: int, figures: dict[str, Array]) -> Estimates:
        """With the derivatives carried back to all the rows, in one pass over each arm."""
        influence, fitted = np.zeros((len(self._names), rows)), None
        for arm in self._arms:
            places, parts = zip(*self._by[arm.regime], strict=True)
            cells = np.ix_(np.concatenate(places), arm.rows)
            by = Derivatives(*map(np.vstack, zip(*parts, strict=True)))
            influence[cells], through_fit = arm.incidence.influence(by)
            if through_fit is not None:
                fitted = np.zeros_like(influence) if fitted is None else fitted
                fitted[cells] = through_fit
        names, values = tuple(self._names), np.array(self._values)
        return Estimates(names, values, influence, fitted, by_arm=figures)
