"""An event that may occur in each period of long data, perhaps with competing events."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.columns.two_levels import labels_of
from bayes_psmi.effects.measures import COMPLEMENTARY_LOG_LOG
from bayes_psmi.messages import Note, listing, number, remark
from bayes_psmi.messages.prose import Names
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.outcomes.base import Outcome, OutcomeRequest
from bayes_psmi.outcomes.time_to_event.status import read_status

EVENT, COMPETING = 1, 2


@dataclass(frozen=True, eq=False)
class EventByPeriod(Outcome):
    """``codes`` has ``EVENT``, ``COMPETING`` or else 0 in each row. ``time`` names the periods."""

    label: Any
    censored: tuple[Any, ...]
    time: str
    codes: Array

    measures = ("RD", "RR", "mu1", "mu0")
    noun = "risk"
    is_censored = True
    regression_family = "binomial"
    arm_scale = COMPLEMENTARY_LOG_LOG
    undefined = "a strategy has no followers left, or no events among them"

    @classmethod
    def claim(cls, request: OutcomeRequest) -> "EventByPeriod":
        column = request.column
        assert request.time is not None
        event, censored = read_status(column, request.event, request.censored)
        values = np.unique(column.observed)
        labels = labels_of(column)
        codes = np.array([EVENT if x == event else COMPETING * (x not in censored) for x in labels])
        by_row = codes[np.searchsorted(values, column.values)] * column.measured
        return cls(column, event, censored, request.time, by_row)

    @property
    def event(self) -> Any:
        return self.label

    @property
    def arguments(self) -> dict[str, Any]:
        censored = list(self.censored) if self.censored[1:] else self.censored[0]
        return super().arguments | {"time": self.time, "censored": censored}

    @property
    def competing(self) -> Sequence[Any]:
        return [x for x in labels_of(self.column) if x != self.label and x not in self.censored]

    def events(self) -> Array:
        return 1.0 * (self.codes == EVENT)

    def notes(self) -> Iterator[Note]:
        if self.competing:
            yield remark(
                "competing_events",
                "In {name:column}, {others:levels|name} is taken as a competing event, after which "
                "{event:level|name} cannot occur. If it means that follow-up ended, list it in "
                "{censored=}.",
                name=self.column.name,
                others=self.competing,
                event=self.label,
            )

    def describe(self) -> str:
        others = f"; competing {listing(self.competing)}" * bool(self.competing)
        return f"event {self.label!r} in each period{others}"

    def subject(self, names: Names, horizon: float | None, start: float | None = None) -> str:
        until = f" by the end of {names.column(self.time)} {number(horizon or 0)}"
        return f"the risk of {self.event_words(names)}{until * (horizon is not None)}"

    def log_risk_ratio(
        self, effects: pd.DataFrame, z: Array, base: Array
    ) -> tuple[pd.Series, None]:
        return effects.loc["RR"], None
