"""What every way of removing confounding provides: its weights, its notes and its sentences."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.adjustment.weights import Weights
from bayes_psmi.columns.column import Column
from bayes_psmi.messages import Message, Note, say
from bayes_psmi.messages.prose import Prose
from bayes_psmi.messages.references import cite
from bayes_psmi.numerics.arrays import Array, Rows
from bayes_psmi.numerics.logistic import Score
from bayes_psmi.study.data import StudyData
from bayes_psmi.treatments.base import Treatment

Kept = dict[str, Array]
_WEIGHTS = {"ATE": "inverse-probability", "ATO": "overlap", "ATM": "matching"}


@dataclass(frozen=True)
class Task:
    """The design ``x``, the treatment ``z`` and the sampling weights ``base`` of one data set.

    ``start``, a score that was fitted to similar data, only saves time. ``seed`` is the number of
    the imputation, for an adjustment that draws at random. ``checksums`` tell the rows apart by
    their contents. ``columns`` are those that the adjustment names, and ``score`` is the usual one,
    if it has none of its own. ``outcomes`` has, by their positions in the study, the values of any
    to be predicted and whether each is binary. The one in ``focus`` is being analysed.
    """

    x: Array
    z: Array
    base: Array
    estimand: str
    exposure: Treatment
    start: Score | None = None
    seed: int = 0
    checksums: Array | None = None
    columns: Mapping[str, Array] = field(default_factory=dict)
    score: Score | None = None
    clusters: Array | None = None
    outcomes: Mapping[int, tuple[Array, bool]] = field(default_factory=dict)
    focus: int = 0

    def lots(self, rows: Rows) -> Array:
        """A random number for each of some rows, which does not depend on their order."""
        assert self.checksums is not None
        return pd.util.hash_array(self.checksums[rows] + pd.util.hash_array(np.array([self.seed])))

    @cached_property
    def arms(self) -> Array:
        return self.exposure.followers(self.z)

    @cached_property
    def members(self) -> Array:
        """The sampling weights in a target population that is made of whole arms, and 0 outside."""
        return self.base * self.arms[ESTIMANDS[self.estimand].arms(self.exposure)].sum(axis=0)


class Adjustment(ABC):
    """The defaults suit weights that are a function of a propensity score."""

    estimands: ClassVar[tuple[str, ...]] = tuple(ESTIMANDS)
    """Those that it can give."""
    other_estimands: ClassVar[tuple[str, Message]] = (
        "those populations are defined by a maximum-likelihood propensity score",
        say('Use {weighting="logistic"}, which balances the means exactly for the ATO.'),
    )
    """Why it cannot give the others, and what to do."""
    has_score: ClassVar[bool] = True
    """Without one of its own, a logistic score is fitted beside it, to judge the overlap."""
    is_likelihood: ClassVar[bool] = False
    """Whether its score is the maximum-likelihood one, for which the paper's formulas hold."""
    balances: ClassVar[bool] = False
    """Whether it makes the means of the score's terms equal by construction."""
    takes_score: ClassVar[bool] = False
    """Whether it can be applied to any score, such as one that is pooled over the imputations."""
    predicts: ClassVar[bool] = False
    """Whether it also predicts the outcome in each arm, for the estimator to use."""

    label: ClassVar[str]
    """In a plot."""
    name: ClassVar[str]
    """In the printed result."""
    approach: ClassVar[str] = "propensity-score weighting"
    """In a report."""
    fitted: ClassVar[str] = "the score"
    """Completes "The variance allows for estimating ..."."""
    model: ClassVar[str] = "the score model"
    """Completes "A causal reading assumes correct specification of ..."."""
    score_legend: ClassVar[str] = ""
    """Follows the legends of the score's plot and table."""

    @property
    def columns(self) -> tuple[str, ...]:
        """Those that it needs besides the score's."""
        return ()

    @property
    def traits(self) -> dict[str, Any]:
        """What the table of restrictions must know of it."""
        return {}

    @property
    def is_slow(self) -> bool:
        """Whether it takes seconds in each imputation, so that fewer are made by default."""
        return False

    @property
    def libraries(self) -> tuple[str, ...]:
        """The optional ones that it uses, as pip names them."""
        return ()

    def require_libraries(self) -> None:
        """Refuse to go on without them. A saved result does not need them."""
        return

    def check(self, study: StudyData, named: Mapping[str, Column]) -> None:
        """Refuse its ``columns`` if they do not suit it."""
        return

    def shares_fits(self, other: Any) -> bool:
        """Whether what was kept under another ``weighting=`` serves it, whatever else changes."""
        return False

    @abstractmethod
    def fit(self, task: Task) -> Weights:
        """It may raise ``SeparationError`` or ``InfeasibleError``."""

    def notes(self) -> Iterator[Note]:
        """What the user must know of any result by this adjustment."""
        yield from ()

    def recorded(self, study: StudyData, draws: xr.Dataset, kept: Mapping[int, Kept]) -> xr.Dataset:
        """Each imputation's analysis, with any figures from what was kept of it."""
        return draws

    def findings(self, study: StudyData, draws: xr.Dataset) -> Iterator[Note]:
        """What the user must know of those."""
        yield from ()

    @abstractmethod
    def methods(self, prose: Prose) -> Iterator[str]:
        """The sentences of the methods text on what was fitted."""

    def brief(self, prose: Prose) -> str:
        """What completes "We ..." in a paper's methods."""
        terms = prose.terms or "an intercept"
        return (
            f"estimated propensity scores by logistic regression on {terms}, "
            f"and formed {_WEIGHTS.get(prose.estimand, 'odds')} weights {_source(prose)}"
        )

    def weight_words(self, prose: Prose) -> Iterator[str]:
        """Those on how the weights follow from it."""
        treated, control = ESTIMANDS[prose.estimand].formulas
        yield (
            f"Weights were {treated} for the treated and {control} for controls {_source(prose)}, "
            f"unstabilised{', and multiplied by the sampling weights' * prose.is_weighted}."
        )


class Costly(Adjustment):
    """One that is learned once in each imputation. What it learned is kept, and saved.

    The user asks for it with an object of settings, which it is ``given``.
    """

    kind: ClassVar[str]
    """Its name in a saved result."""
    given: Any

    @abstractmethod
    def learn(self, task: Task) -> Kept:
        """Arrays by name, each of one shape in all the imputations."""

    @abstractmethod
    def apply(self, task: Task, kept: Kept) -> Weights:
        """Quick, and with the same result in every later release."""

    def fit(self, task: Task) -> Weights:
        return self.apply(task, self.learn(task))


def focus_of(study: StudyData) -> int:
    """The position, among all its outcomes, of the one that is analysed."""
    return 0 if study.label is None else list(study.outcomes).index(study.label)


def _source(prose: Prose) -> str:
    return cite("matching weights" if prose.estimand == "ATM" else "weights")


def score_sentence(prose: Prose, method: str) -> str:
    return (
        f"{prose.we} estimated the propensity score e by {method} of "
        f"{prose.names.running(prose.treatment)} on {prose.terms or 'an intercept alone'}"
        f"{', fitted with the sampling weights' * prose.is_weighted}."
    )
