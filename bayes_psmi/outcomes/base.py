"""What every kind of outcome provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayes_psmi.arrays import Array, Values
from bayes_psmi.columns.column import Column
from bayes_psmi.errors import Note
from bayes_psmi.outcomes.arm_means import arm_means
from bayes_psmi.outcomes.measures import MEASURES, contrasts


@dataclass(frozen=True)
class OutcomeRequest:
    """What the user said about the outcome, with the study's columns as they were read."""

    columns: Mapping[str, Column]
    outcome: str
    event: Any

    @property
    def column(self) -> Column:
        return self.columns[self.outcome]


class Estimates(NamedTuple):
    """An estimator's ``parameters``, and their ``influence``, of shape (parameters, rows).

    A row's influence is the derivative of the parameters in the logarithm of its weight.
    """

    parameters: Array
    influence: Array


@dataclass(frozen=True, eq=False)
class Outcome(ABC):
    """A study's outcome. The defaults suit one that is summarised by its mean in each arm."""

    column: Column

    measures: ClassVar[tuple[str, ...]]
    """Keys of ``MEASURES``, the leading one first."""
    regression_family: ClassVar[str]
    """The default of ``regress``."""

    @classmethod
    @abstractmethod
    def claim(cls, request: OutcomeRequest) -> "Outcome | None":
        """The outcome, checked and coded, or None if it is not of this kind."""

    @property
    def event(self) -> Any:
        """The level that counts as the event, if there is one."""
        return None

    @property
    def rigid_family(self) -> str | None:
        """Its family with ``flexible=False``, or None to choose one as for any other column."""
        return None

    def estimate(self, values: Values, z: Array, weights: Array) -> Estimates:
        """The parameters from one completed data set, for weights that are taken as known."""
        return Estimates(*arm_means(values[self.column.name], z, weights))

    def contrasts(self, parameters: Array, covariance: Array) -> tuple[Array, Array]:
        """Each measure and its variance, along a last axis. Ratios are given as logarithms."""
        return contrasts(parameters, covariance, self.measures)

    def title(self, measure: str) -> str:
        """A measure's name in words."""
        return MEASURES[measure].title

    def counts(self, rows: Array) -> dict[str, int]:
        """What must not be scarce among these rows for large-sample intervals to hold."""
        return {"observed outcome(s)": int(np.count_nonzero(~np.isnan(self.column.values[rows])))}

    @abstractmethod
    def describe(self) -> str:
        """A few words for the printed study."""

    @abstractmethod
    def subject(self, quote: Callable[[Any], str]) -> str:
        """What the effect is on, such as "the mean of weight". ``quote`` spells a level."""

    @abstractmethod
    def log_risk_ratio(self, effects: pd.DataFrame, z: Array) -> tuple[pd.Series, Note | None]:
        """The row of ``effects`` that an E-value is of, and a note if it had to be converted."""
