"""A count of events over person-time, compared by its rate."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import Column
from bayes_psmi.columns.two_levels import as_binary, labels_of
from bayes_psmi.effects.measures import LOG
from bayes_psmi.messages import InputError, Note, listing, old_doubt, old_note
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.outcomes.base import Estimates, Outcome, OutcomeRequest, Sample
from bayes_psmi.outcomes.follow_up import checked_times, refuse_rows


@dataclass(frozen=True, eq=False)
class Rate(Outcome):
    """``given`` is ``person_time=``: the name of a column, or one number for all rows."""

    person_time: Column
    given: str | float

    measures = ("IRR", "IRD", "mu1", "mu0")
    regression_family = "poisson"
    arm_scale = LOG
    undefined = "an arm has no events or no person-time among the rows used"

    @classmethod
    def claim(cls, request: OutcomeRequest) -> "Rate | None":
        if (given := request.person_time) is None:
            return None
        column = _counts(request)
        if isinstance(given, str):
            time = checked_times("person_time", request.columns[given], request.index)
        elif isinstance(given, Real) and not isinstance(given, bool) and 0 < given < math.inf:
            given = float(given)
            time = Column("person-time", np.full(column.values.size, given))
        else:
            raise InputError(
                f"person_time must be a column's name or a number above 0, not {given!r}."
            )
        refuse_rows(
            (time.values == 0) & (column.values > 0),
            request.index,
            f"person_time={given!r} is 0 although {column.name!r} counts events",
            "Give those rows the time in which their events occurred, such as half a day.",
        )
        return cls(column, time, given)

    @property
    def event(self) -> Any:
        return None if self.column.levels is None else self.column.label(1)

    @property
    def arguments(self) -> dict[str, Any]:
        return super().arguments | {"person_time": self.given}

    @property
    def follow_up(self) -> Column:
        return self.person_time

    def notes(self) -> Iterator[Note]:
        if self.column.levels is None and np.array_equal(np.unique(self.column.observed), [1, 2]):
            yield old_doubt(
                f"Outcome {self.column.name!r} has only the values 1 and 2, and was taken as each "
                "row's number of events. If they are codes, say which is the event, as in event=2."
            )

    def estimate(self, sample: Sample, weights: Array) -> Estimates:
        """``sum w y / sum w t`` in each arm, with the influence ``w (y - rate t) / sum w t``."""
        y, time = sample.column(self.column.name), self.person_time.values[sample.rows]
        arms = np.array([sample.z, 1 - sample.z]) * weights
        totals = arms @ time
        scales = 1 / np.where(totals > 0, totals, np.inf)
        rates = arms @ y * scales
        influence = arms * (y - np.outer(rates, time)) * scales[:, None]
        return Estimates(np.where(totals > 0, rates, np.nan), influence)

    def events(self) -> Array:
        return self.column.values

    def title(self, measure: str) -> str:
        return super().title(measure).replace("mean", "rate")

    def describe(self) -> str:
        return f"a count over the person-time {self.given!r}"

    def subject(self, quote: Callable[[Any], str], horizon: float | None = None) -> str:
        unit = self.given if isinstance(self.given, str) else f"person-time ({self.given:g} a row)"
        level = "" if self.event is None else f" = {quote(self.event)}"
        return f"the rate of {self.column.name}{level} per unit of {unit}"

    def log_risk_ratio(self, effects: pd.DataFrame, z: Array) -> tuple[pd.Series, Note]:
        note = old_note(
            "The E-values take the rate ratio as a risk ratio. That holds for a count, and for a "
            "first event only if it is rare."
        )
        return effects.loc["IRR"], note


def _counts(request: OutcomeRequest) -> Column:
    column = request.column
    if column.levels is not None or request.event is not None:
        if len(labels := labels_of(column)) != 2:
            raise InputError(
                f"With person_time=, outcome {column.name!r} must count events, or have two "
                f"levels. It has {listing(labels)}. Give it as numbers, without event=."
            )
        refuse_rows(
            np.isnan(column.values),
            request.index,
            f"Outcome {column.name!r} is missing",
            "With person_time=, only a count can be imputed. Give each row the person-time for "
            "which its status is known, or leave those rows out.",
        )
        return as_binary(column, labels, request.event, "Outcome", "event", "is the event")
    refuse_rows(
        (column.values < 0) | (column.values % 1 > 0),
        request.index,
        f"Outcome {column.name!r} is negative or not a whole number",
        "With person_time=, the outcome is each row's number of events, and not its rate.",
    )
    if not column.observed.any():
        raise InputError(f"Outcome {column.name!r} is 0 in every row, so there are no events.")
    return column
