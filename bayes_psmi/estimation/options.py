"""The options of the weighted analysis."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from bayes_psmi.adjustment import ADJUSTMENTS, COSTLY, WEIGHTINGS
from bayes_psmi.adjustment.base import Adjustment
from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.estimation.estimators import CROSS_FITTED, ESTIMATORS, OWN_ESTIMATORS
from bayes_psmi.estimation.estimators.weighted import Weighted
from bayes_psmi.estimation.restrictions import check_compatible
from bayes_psmi.estimation.variances import VARIANCES
from bayes_psmi.messages import InputError, check_choice, refusal, suggestion, voiced
from bayes_psmi.messages.errors import within
from bayes_psmi.numerics.hazards.cox import TIES
from bayes_psmi.runtime.workers import Workers
from bayes_psmi.study.data import StudyData
from bayes_psmi.treatments.time_varying import Strategies

_OBJECTS = voiced("give bp.Matching() or bp.Learned()", "use {matching=} or {learner=}")
TIMED: dict[str, Any] = {"horizon": None, "censoring": None, "start": None, "ties": "breslow"}
"""The options that only a time to an event takes, with their defaults."""


@dataclass(frozen=True)
class Options:
    """As ``estimate`` takes them. ``censoring`` is a formula, or a tuple of columns.

    ``outcome`` is the label of a secondary outcome. ``set_aside`` keeps the options for times while
    the outcome has none, for the study's other outcomes. ``treatment`` is the study's kind of it.
    ``workers`` change no figure, and are not saved.
    """

    estimand: str
    variance: str
    truncate: float | None
    ci_prob: float
    weighting: Any = "logistic"
    augment: bool | str = False
    horizon: float | None = None
    censoring: Any = None
    start: float | None = None
    ties: str = "breslow"
    outcome: str | None = None
    set_aside: dict[str, Any] = field(default_factory=dict)
    treatment: str = "two_arms"
    workers: Workers = field(default=Workers(), compare=False, repr=False)

    def __post_init__(self) -> None:
        check_choice("estimand", self.estimand, ESTIMANDS)
        check_choice("variance", self.variance, VARIANCES)
        if type(self.weighting) not in COSTLY:
            with within("{why} Or {other}.", other=_OBJECTS):
                check_choice("weighting", self.weighting, WEIGHTINGS)
        check_choice("ties", self.ties, TIES)
        if not isinstance(self.augment, bool | np.bool_ | str) or self.augment not in ESTIMATORS:
            raise InputError(f'augment must be True or False, or "tmle"; not {self.augment!r}.')
        check_compatible(self.traits)
        if self.truncate is not None and not _between(self.truncate, 0.5, 1):
            raise InputError(
                f"truncate is the quantile at which weights are capped, above 0.5 and below 1, "
                f"such as 0.99; not {self.truncate!r}."
            )
        if not _between(self.ci_prob, 0, 1) or self.ci_prob < 0.5:
            raise refusal(
                "{ci_prob:option} is the intervals' coverage, at least 0.5 and below 1, such as "
                "0.95; not {given!r}.",
                given=self.ci_prob,
            )
        least = -math.inf if self.treatment == Strategies.kind else 0
        if self.horizon is not None and not _between(self.horizon, least, math.inf):
            raise refusal(
                "horizon must be one number above 0, in the units of {time=}; not {given!r}.",
                given=self.horizon,
            )
        if self.start is not None and not _between(self.start, -math.ulp(0), math.inf):
            raise refusal(
                "{start:option} must be one number of 0 or more, in the units of {time=}; not "
                "{given!r}.",
                given=self.start,
            )
        if self.start is not None:
            object.__setattr__(self, "start", float(self.start))
        if not isinstance(self.censoring, str | None):
            names = self.censoring if isinstance(self.censoring, list | tuple) else ()
            if not names or not all(isinstance(name, str) for name in names):
                raise InputError(
                    'censoring must be a formula, such as "age + year", or a list of columns; '
                    f"not {self.censoring!r}."
                )
            object.__setattr__(self, "censoring", tuple(names))

    @property
    def adjustment(self) -> Adjustment:
        if costly := COSTLY.get(type(self.weighting)):
            return costly(self.weighting)
        return ADJUSTMENTS[self.treatment][self.weighting]

    @property
    def traits(self) -> dict[str, Any]:
        """For the table of restrictions."""
        return vars(self) | ({} if isinstance(self.weighting, str) else self.adjustment.traits)

    @property
    def usual(self) -> Any:
        """The default adjustment, whose score is fitted beside one that has none."""
        return ADJUSTMENTS[self.treatment]["logistic"]

    @property
    def estimator(self) -> Weighted:
        table = CROSS_FITTED if self.adjustment.predicts else ESTIMATORS
        return OWN_ESTIMATORS.get(self.treatment) or table[self.augment]

    @property
    def arguments(self) -> dict[str, Any]:
        """As ``estimate`` takes them."""
        others = ("set_aside", "treatment", "workers")
        return {name: x for name, x in vars(self).items() if name not in others}

    def could_have(self, **changes: Any) -> bool:
        """Whether these other values would be accepted, so that a warning may suggest them."""
        try:
            return replace(self, **changes) != self
        except InputError:
            return False

    def turned_to(self, study: StudyData) -> "Options":
        """For the outcome that a study is focused on, which may lack a time that another has."""
        own = {name: x for name, plain in TIMED.items() if (x := getattr(self, name)) != plain}
        timed = self.set_aside | own
        if study.kind.is_censored or not any(x.is_censored for x in study.outcomes.values()):
            return replace(self, **timed, outcome=study.label, set_aside={})
        return replace(self, **TIMED, outcome=study.label, set_aside=timed)


def changed_options(options: Options, study: StudyData, changes: Mapping[str, Any]) -> Options:
    """With the ``changes``, which may name another of the study's outcomes."""
    for name in changes:
        if name not in options.arguments:
            raise InputError(
                f"{name!r} is not an option of estimate, so it cannot change without imputing "
                f"again. {suggestion(name, options.arguments)}"
            )
    focused = study.focused(changes.get("outcome", options.outcome))
    options = options.turned_to(focused)
    return replace(options, **{**changes, "outcome": focused.label})


def _between(value: object, low: float, high: float) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and low < float(value) < high
