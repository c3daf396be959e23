"""What every kind of outcome provides: its estimator, its checks and its sentences."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.columns.column import Column
from bayes_psmi.effects.estimates import Estimates, under
from bayes_psmi.effects.measures import (
    LOG,
    MEASURES,
    Measure,
    Scale,
    Target,
    contrast_name,
    measure_of,
)
from bayes_psmi.formula.design import Design
from bayes_psmi.messages import Message, Note, joined
from bayes_psmi.messages.numbers import sentence_case
from bayes_psmi.messages.prose import Names, Prose
from bayes_psmi.numerics.arrays import EVERY_ROW, Array, Rows, Values
from bayes_psmi.numerics.hazards.risk_sets import RiskSets
from bayes_psmi.outcomes.arm_means import arm_means


@dataclass(frozen=True)
class OutcomeRequest:
    """What the user said about the outcome, with the study's columns as they were read.

    ``counted`` marks the rows with a sampling weight above 0.
    """

    columns: Mapping[str, Column]
    outcome: str
    event: Any
    index: pd.Index
    counted: Array
    time: str | None = None
    censored: Any = None
    person_time: str | float | None = None
    entry: Column | None = None

    @property
    def column(self) -> Column:
        return self.columns[self.outcome]


class Curve(NamedTuple):
    """A dose curve's design: in the rows, and at the ``points`` with these ``names``."""

    x: Array
    points: Array
    names: tuple[str, ...]


@dataclass(frozen=True)
class Sample:
    """Some ``rows`` of one completed data set, whose whole columns are ``values``.

    The other arrays are of those rows alone: the ``followers`` of each of the ``regimes``, the
    sampling weights ``base``, and the design of a model for ``censoring``, if there is one.
    """

    values: Values
    regimes: tuple[str, ...]
    followers: Array
    base: Array
    rows: Rows = field(default_factory=lambda: EVERY_ROW)
    horizon: float | None = None
    censoring: Array | None = None
    start: float | None = None
    ties: str = "breslow"
    curve: Curve | None = None

    def column(self, name: str) -> Array:
        return self.values[name][self.rows]


@dataclass(frozen=True)
class Evidence:
    """What an outcome's own checks may look at, once the effect has been estimated.

    Attributes
    ----------
    draws, checks
        Each imputation's analysis, and the outcome's ``checks`` pooled with ``df``.
    samples
        Gives up to so many completed data sets, each with its matrix of the score's ``design``
        and its weights.
    deviations
        From influence values to what the sampling design squares and sums for a variance.
    """

    draws: xr.Dataset
    checks: pd.DataFrame
    df: float
    design: Design
    samples: Callable[[int], Iterator[tuple[Sample, Array, Array]]]
    deviations: Callable[[Array], Array]
    has_censoring_model: bool
    targets: Mapping[str, Target]


@dataclass(frozen=True, eq=False)
class Outcome(ABC):
    """A study's outcome. The defaults suit one that is summarised by its mean in each arm."""

    column: Column
    under: str | None = field(default=None, kw_only=True)
    """The words before a regime's name in the title of its own value, if not the usual ones."""

    noun: ClassVar[str] = "mean"
    """What its mean is called."""
    is_censored: ClassVar[bool] = False
    regression_family: ClassVar[str]
    """The default of ``regress``."""
    arm_scale: ClassVar[Scale | None] = None
    """On which each arm's own value is pooled and given its interval, if not as it stands."""
    checks: ClassVar[Mapping[str, Measure]] = {}
    """Further contrasts of the parameters, which only the checks use."""
    undefined: ClassVar[str] = "an arm has no events or nothing but events among the rows used"
    """Why a measure can be undefined."""
    observed_footnote: ClassVar[str] = ""
    """For the report's table of observed outcomes."""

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
        return {"event": self.event} | dict.fromkeys(["time", "censored", "person_time", "entry"])

    @property
    def follow_up(self) -> Column | None:
        """The time for which each row was followed, if the outcome has one."""
        return None

    @property
    def entered(self) -> Array | None:
        """The time at which each row came under observation, if that was delayed."""
        return None

    @property
    def durations(self) -> Array | None:
        """For how long each row was at risk, if the outcome has follow-up."""
        return None if self.follow_up is None else self.follow_up.values

    @property
    def competing(self) -> Sequence[Any]:
        """The labels of any competing events."""
        return ()

    @property
    def causes(self) -> dict[Any, Array]:
        """For a time to an event, the rows that each cause ends, by label, with the event last."""
        return {}

    @property
    def censoring_sets(self) -> RiskSets | None:
        """Of the loss to follow-up, if the outcome has follow-up."""
        return None

    @property
    def statuses(self) -> dict[Any, str]:
        """If it is how follow-up ended, each of its labels with the heading of its count."""
        return {}

    @property
    def rigid_family(self) -> str | None:
        """Its family with ``flexible=False``, or None to choose one as for any other column."""
        return None

    def notes(self) -> Iterator[Note]:
        """What was decided about the outcome on the user's behalf."""
        yield from ()

    def estimate(self, sample: Sample, weights: Array) -> Estimates:
        """The parameters from one completed data set, for weights that are taken as known."""
        means = arm_means(sample.column(self.column.name), sample.followers, weights)
        return Estimates(under(sample.regimes), *means)

    def horizon(
        self,
        followers: Mapping[str, Array],
        given: float | None,
        start: float | None = None,
        option: str = "horizon",
    ) -> tuple[float | None, list[Note]]:
        """The time at which it is summarised, if it needs one: ``given`` and checked, or chosen."""
        return None, []

    def doubts(self, evidence: Evidence) -> Iterator[Note]:
        """What its own checks find, after the estimate."""
        yield from ()

    def check_lines(self, pooled: pd.DataFrame, names: Names) -> dict[str, Message]:
        """The lines that the printed result gives to its pooled ``checks``, by their headings."""
        return {}

    def title(self, measure: str) -> str:
        """A measure's name in words, with its contrast or regime if its label has one."""
        own, contrast = measure_of(measure), contrast_name(measure)
        if own.is_effect:
            return own.title + f", {contrast}" * bool(contrast)
        return f"{self.noun} {self.under or own.title} {contrast}".rstrip()

    def events(self) -> Array | None:
        """Each row's number of events, with NaN for a gap, if the outcome consists of events."""
        return None

    def counts(
        self, rows: Array, horizon: float | None = None, start: float | None = None
    ) -> dict[str, int]:
        """What must not be scarce among these rows for large-sample intervals to hold."""
        counts = {"observed outcomes": int(np.count_nonzero(~np.isnan(self.column.values[rows])))}
        events = self.events()
        return counts if events is None else counts | {"events": int(np.nansum(events[rows]))}

    def at_risk(self, rows: Array, time: float) -> int | None:
        """How many of these rows are at risk at a time, if the outcome has risk sets."""
        return None

    def disclosed(self, rows: Array, horizon: float | None, start: float | None) -> list[int]:
        """The counts among these rows that its estimates could give away, for ``min_count``."""
        return list(self.counts(rows).values())

    @abstractmethod
    def describe(self) -> str:
        """A few words for the printed study."""

    def event_words(self, names: Names) -> str:
        """The outcome inside a sentence, such as "death"."""
        return names.outcome(self.column.name, self.event)

    def subject(self, names: Names, horizon: float | None, start: float | None = None) -> str:
        """What the effect is on, such as "the mean of weight"."""
        return f"the {self.noun} of {self.event_words(names)}"

    @abstractmethod
    def log_risk_ratio(
        self, effects: pd.DataFrame, z: Array, base: Array
    ) -> tuple[pd.Series, Note | None]:
        """The row of ``effects`` that an E-value is of, and a note if it had to be converted.

        ``base`` holds the sampling weights.
        """

    def methods(self, prose: Prose) -> Iterator[str]:
        """The sentences of the methods text on its estimator, if that is not a weighted mean."""
        yield from ()

    def brief(self, prose: Prose) -> str:
        """The same in one sentence, for a paper."""
        return f"We compared the arms' weighted {self.noun}s."

    def scales(self, prose: Prose) -> Iterator[str]:
        """The sentences of the methods text on the scales of pooling."""
        logged = [f"{self.title(name)}s" for name in self.measures if MEASURES[name].ratio]
        if logged := logged + [f"each arm's {self.noun}"] * (self.arm_scale is LOG):
            yield f"{sentence_case(joined(logged))} were analysed on the log scale."

    def regression_words(self, prose: Prose) -> Iterator[str]:
        """What the methods text adds about a regression of it."""
        yield from ()

    def units(self, prose: Prose) -> str:
        """For a table of effects: the times that they are at, and their units."""
        return ""
