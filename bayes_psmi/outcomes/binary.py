"""An outcome with two levels, compared by its risk."""

from typing import Any

import pandas as pd

from bayes_psmi.columns.two_levels import as_binary, labels_of
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.outcomes.base import Outcome, OutcomeRequest


class Binary(Outcome):
    """The column is coded 0/1, with the ``levels`` (no event, event)."""

    measures = ("RD", "RR", "OR", "mu1", "mu0")
    noun = "risk"
    regression_family = "binomial"

    @classmethod
    def claim(cls, request: OutcomeRequest) -> "Binary | None":
        column = request.column
        if column.few_values is None or column.few_values.size != 2:
            return None
        labels = labels_of(column)
        return cls(as_binary(column, labels, request.event, "Outcome", "event", "is the event"))

    @property
    def event(self) -> Any:
        return self.column.label(1)

    def events(self) -> Array:
        return self.column.values

    def counts(
        self, rows: Array, horizon: float | None = None, start: float | None = None
    ) -> dict[str, int]:
        return super().counts(rows) | {"non-events": int((self.column.values[rows] == 0).sum())}

    def describe(self) -> str:
        return f"event {self.event!r}"

    def log_risk_ratio(
        self, effects: pd.DataFrame, z: Array, base: Array
    ) -> tuple[pd.Series, None]:
        return effects.loc["RR"], None
