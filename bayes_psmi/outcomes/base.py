"""What every kind of outcome provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import Column
from bayes_psmi.effects.measures import MEASURES, Measure, Scale, contrasts
from bayes_psmi.messages import Note
from bayes_psmi.numerics.arrays import EVERY_ROW, Array, Rows, Values
from bayes_psmi.outcomes.arm_means import arm_means


@dataclass(frozen=True)
class OutcomeRequest:
    """What the user said about the outcome, with the study's columns as they were read."""

    columns: Mapping[str, Column]
    outcome: str
    event: Any
    index: pd.Index
    time: str | None = None
    censored: Any = None
    person_time: str | float | None = None

    @property
    def column(self) -> Column:
        return self.columns[self.outcome]


@dataclass(frozen=True)
class Sample:
    """Some ``rows`` of one completed data set, whose whole columns are ``values``.

    The other arrays are of those rows alone: the treatment ``z``, the sampling weights ``base``,
    and the design of a model for ``censoring``, if there is one.
    """

    values: Values
    z: Array
    base: Array
    rows: Rows = field(default_factory=lambda: EVERY_ROW)
    horizon: float | None = None
    censoring: Array | None = None

    def column(self, name: str) -> Array:
        return self.values[name][self.rows]


@dataclass(frozen=True)
class Estimates:
    """An estimator's ``parameters``, and their ``influence``, of shape (parameters, rows).

    A row's influence is the derivative of the parameters in the logarithm of its weight. If the
    estimator fits models of its own, ``through_fits`` is the row's influence by way of those.
    ``through_tilt`` is the derivative in the log of its share in the target population.
    ``by_arm`` holds any figures for the checks, each for the treated and for controls.
    """

    parameters: Array
    influence: Array
    through_fits: Array | None = None
    through_tilt: Array | None = None
    by_arm: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Outcome(ABC):
    """A study's outcome. The defaults suit one that is summarised by its mean in each arm."""

    column: Column

    regression_family: ClassVar[str]
    """The default of ``regress``."""
    arm_scale: ClassVar[Scale | None] = None
    """On which each arm's own value is pooled and given its interval, if not as it stands."""
    checks: ClassVar[Mapping[str, Measure]] = {}
    """Further contrasts of the parameters, which only the checks use."""
    undefined: ClassVar[str] = "an arm has no events or nothing but events among the rows used"
    """Why a measure can be undefined."""

    @property
    @abstractmethod
    def measures(self) -> tuple[str, ...]:
        """Keys of ``MEASURES``, the leading one first."""

    @property
    def printed(self) -> tuple[str, ...]:
        """The measures, in the order in which a result shows them."""
        return self.measures

    @classmethod
    @abstractmethod
    def claim(cls, request: OutcomeRequest) -> "Outcome | None":
        """The outcome, checked and coded, or None if it is not of this kind."""

    @property
    def event(self) -> Any:
        """The level that counts as the event, if there is one."""
        return None

    @property
    def arguments(self) -> dict[str, Any]:
        """The options of ``Study`` that would give this outcome again."""
        return {"event": self.event, "time": None, "censored": None, "person_time": None}

    @property
    def follow_up(self) -> Column | None:
        """The time for which each row was followed, if the outcome has one."""
        return None

    @property
    def rigid_family(self) -> str | None:
        """Its family with ``flexible=False``, or None to choose one as for any other column."""
        return None

    def notes(self) -> Iterator[Note]:
        """What was decided about the outcome on the user's behalf."""
        yield from ()

    def estimate(self, sample: Sample, weights: Array) -> Estimates:
        """The parameters from one completed data set, for weights that are taken as known."""
        return Estimates(*arm_means(sample.column(self.column.name), sample.z, weights))

    def contrasts(self, parameters: Array, covariance: Array) -> tuple[Array, Array]:
        """Each measure and its variance, along a last axis. Ratios are given as logarithms."""
        return contrasts(parameters, covariance, [MEASURES[name] for name in self.measures])

    def title(self, measure: str) -> str:
        """A measure's name in words."""
        return MEASURES[measure].title

    def events(self) -> Array | None:
        """Each row's number of events, with NaN for a gap, if the outcome consists of events."""
        return None

    def counts(self, rows: Array, horizon: float | None = None) -> dict[str, int]:
        """What must not be scarce among these rows for large-sample intervals to hold."""
        counts = {"observed outcomes": int(np.count_nonzero(~np.isnan(self.column.values[rows])))}
        events = self.events()
        return counts if events is None else counts | {"events": int(np.nansum(events[rows]))}

    @abstractmethod
    def describe(self) -> str:
        """A few words for the printed study."""

    @abstractmethod
    def subject(self, quote: Callable[[Any], str], horizon: float | None = None) -> str:
        """What the effect is on, such as "the mean of weight". ``quote`` spells a level."""

    @abstractmethod
    def log_risk_ratio(self, effects: pd.DataFrame, z: Array) -> tuple[pd.Series, Note | None]:
        """The row of ``effects`` that an E-value is of, and a note if it had to be converted."""
