"""A count of events over person-time, compared by its rate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import Column
from bayes_psmi.columns.two_levels import as_binary, labels_of
from bayes_psmi.effects.estimates import Estimates, under
from bayes_psmi.effects.measures import LOG
from bayes_psmi.messages import InputError, Note, doubt, listing, refusal, remark, say
from bayes_psmi.messages.prose import Names, Prose
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.hazards.risk_sets import RiskSets
from bayes_psmi.outcomes.base import Outcome, OutcomeRequest, Sample
from bayes_psmi.outcomes.follow_up import checked_times, exclude, like_dates, refuse_rows


@dataclass(frozen=True, eq=False)
class Rate(Outcome):
    """``given`` is ``person_time=``: the name of a column, or one number for all rows."""

    person_time: Column
    given: str | float
    counted: Array

    measures = ("IRR", "IRD", "mu1", "mu0")
    noun = "rate"
    regression_family = "poisson"
    arm_scale = LOG
    undefined = "an arm has no events or no person-time among the rows used"

    @classmethod
    def claim(cls, request: OutcomeRequest) -> "Rate | None":
        if (given := request.person_time) is None:
            return None
        column = _counts(request)
        if isinstance(given, str):
            time = checked_times(
                "person_time", request.columns[given], request.index, request.counted
            )
        elif isinstance(given, Real) and not isinstance(given, bool) and 0 < given < math.inf:
            given = float(given)
            time = Column("person-time", np.full(column.values.size, given))
        else:
            raise refusal(
                "{person_time:option} must be a column's name or a number above 0, not {given!r}.",
                given=given,
            )
        # Outside a survey's domain, a count without its person-time says nothing of the rate.
        unseen = np.isnan(column.values) & (column.levels is not None)
        if isinstance(given, str):
            unseen |= np.isnan(request.columns[given].values)
        if unseen.any():
            column, time = (
                replace(c, values=np.where(unseen, 0, c.values)) for c in (column, time)
            )
        refuse_rows(
            (time.values == 0) & (column.values > 0),
            request.index,
            say("{person_time=x} is 0 although {y:column} counts events", x=given, y=column.name),
            "Give those rows the time in which their events occurred, such as half a day.",
        )
        return cls(column, time, given, request.counted)

    @property
    def event(self) -> Any:
        return None if self.column.levels is None else self.column.label(1)

    @property
    def arguments(self) -> dict[str, Any]:
        return super().arguments | {"person_time": self.given}

    @property
    def follow_up(self) -> Column:
        return self.person_time

    @property
    def censoring_sets(self) -> RiskSets:
        """Where no row has two events, the event may be what ended the follow-up."""
        counts, time = self.column, self.person_time.values
        by_event = (counts.values > 0) & (counts.observed.max() == 1)
        return RiskSets.of(time, (time < time.max()) & ~by_event, first=by_event)

    def notes(self) -> Iterator[Note]:
        yield from like_dates(self.person_time, self.counted)
        if self.column.levels is None and np.array_equal(np.unique(self.column.observed), [1, 2]):
            yield doubt(
                "counts_like_codes",
                "Outcome {name:column} has only the values 1 and 2, and was taken as each row's "
                "number of events. If they are codes, say which is the event, as in {event=2}.",
                name=self.column.name,
            )

    def estimate(self, sample: Sample, weights: Array) -> Estimates:
        """``sum w y / sum w t`` in each arm, with the influence ``w (y - rate t) / sum w t``."""
        y, time = sample.column(self.column.name), self.person_time.values[sample.rows]
        arms = sample.followers * weights
        totals = arms @ time
        scales = 1 / np.where(totals > 0, totals, np.inf)
        rates = arms @ y * scales
        influence = arms * (y - np.outer(rates, time)) * scales[:, None]
        return Estimates(under(sample.regimes), np.where(totals > 0, rates, np.nan), influence)

    def events(self) -> Array:
        return self.column.values

    def describe(self) -> str:
        return f"a count over the person-time {self.given!r}"

    def subject(self, names: Names, horizon: float | None, start: float | None = None) -> str:
        each = "" if isinstance(self.given, str) else f" ({self.given:g} a row)"
        return f"the rate of {self.event_words(names)} {self._per(names)}{each}"

    def _per(self, names: Names) -> str:
        unit = names.unit(name := self.person_time.name)
        return f"per person-{unit}" if unit else f"per unit of {names.noun(name)}"

    def brief(self, prose: Prose) -> str:
        return " ".join(self.methods(prose))

    def methods(self, prose: Prose) -> Iterator[str]:
        yield "Each arm's rate was its weighted number of events over its weighted person-time."

    def regression_words(self, prose: Prose) -> Iterator[str]:
        yield "The log of the person-time was an offset."

    def units(self, prose: Prose) -> str:
        return f"Rates and their difference are {self._per(prose.names)}."

    def log_risk_ratio(
        self, effects: pd.DataFrame, z: Array, base: Array
    ) -> tuple[pd.Series, Note]:
        note = remark(
            "approximate_e_value",
            "The E-values take the rate ratio as a risk ratio. That holds for a count, and for a "
            "first event only if it is rare.",
        )
        return effects.loc["IRR"], note


def _counts(request: OutcomeRequest) -> Column:
    column = request.column
    if column.levels is not None or request.event is not None:
        if len(labels := labels_of(column)) != 2:
            raise refusal(
                "With {person_time=}, outcome {name:column} must count events, or have two "
                "levels. It has {levels:text}. Give it as numbers, without {event=}.",
                name=column.name,
                levels=listing(labels),
            )
        refuse_rows(
            np.isnan(column.values) & request.counted,
            request.index,
            say("Outcome {name:column} is missing", name=column.name),
            say(
                "With {person_time=}, only a count can be imputed. Give each row the person-time "
                "for which its status is known, or "
            )
            + exclude(column.name),
        )
        return as_binary(column, labels, request.event, "Outcome", "event", "is the event")
    refuse_rows(
        (column.values < 0) | (column.values % 1 > 0),
        request.index,
        say("Outcome {name:column} is negative or not a whole number", name=column.name),
        say("With {person_time=}, the outcome is each row's number of events, and not its rate."),
    )
    if not column.observed.any():
        raise InputError(f"Outcome {column.name!r} is 0 in every row, so there are no events.")
    return column
