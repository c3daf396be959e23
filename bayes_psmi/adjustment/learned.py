"""Weights and expected outcomes from cross-fitted machine learning."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib.util import find_spec
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayes_psmi.adjustment.base import Costly, Kept, Task, focus_of
from bayes_psmi.adjustment.cross_fitting import UnlearnableError, cross_fit
from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.adjustment.learned_words import LearnedWords
from bayes_psmi.adjustment.weights import Predicted, Weights
from bayes_psmi.columns.column import Column
from bayes_psmi.effects.rubin import SAMPLE
from bayes_psmi.messages import InputError, check_choice, refusal, say, whole_number
from bayes_psmi.numerics.learning.stack import STACKED
from bayes_psmi.study.data import StudyData

LEARNERS = ("stack", *STACKED)
_MOST_FOLDS = 50


@dataclass(frozen=True)
class Learned:
    """Scores and outcome models from machine learning, for ``weighting=bp.Learned()``.

    Each row's score, and its expected outcome in each arm, come from models that were fitted to the
    other folds. It needs ``augment=True`` or ``augment="tmle"``, a binary or continuous outcome,
    and scikit-learn: ``pip install 'bayes-psmi[learn]'``.

    Parameters
    ----------
    learner
        ``"glm"`` is the unpenalised regression on the score's terms, and needs no scikit-learn.
        ``"lasso"`` adds their squares and products. ``"forest"`` and ``"boosting"`` are made of
        trees. ``"stack"`` is the weighted mean of those four that predicts best.
    folds
        The number of random folds, which keep clusters whole, or a column that gives each row's.
    bound
        A probability of a row's own arm is raised to at least this multiple of that arm's share of
        the cohort, or with 0 is left as it is. The default is a bound of 0.01 for two equal arms.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> options = {"weighting": bp.Learned("glm"), "augment": "tmle"}
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"], **options)
    >>> result.draws["learner_weight"].model.values.tolist()
    ['score', 'outcome: treated', 'outcome: control']
    """

    learner: str = "stack"
    folds: int | str = 5
    bound: float = 0.02

    def __post_init__(self) -> None:
        check_choice("learner", self.learner, LEARNERS)
        folds, bound = self.folds, self.bound
        if not isinstance(folds, str) and (folds := whole_number("folds", folds, 2)) > _MOST_FOLDS:
            raise InputError(f"folds must be at most {_MOST_FOLDS}, not {folds}.")
        if isinstance(bound, bool) or not isinstance(bound, Real) or not 0 <= float(bound) < 1:
            raise InputError(f"bound must be at least 0 and below 1, such as 0.02; not {bound!r}.")
        vars(self).update(folds=folds, bound=float(bound))


@dataclass(frozen=True, eq=False)
class CrossFitter(LearnedWords, Costly):
    """What is kept serves every estimand, estimator and bound, and all the outcomes."""

    given: Learned

    kind = "learned"
    estimands = ("ATE", "ATT", "ATC")
    has_score, predicts = False, True

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.given.folds,) if isinstance(self.given.folds, str) else ()

    @property
    def traits(self) -> dict[str, Any]:
        return {"learner": self.given.learner}

    @property
    def libraries(self) -> tuple[str, ...]:
        return ("scikit-learn",) * self.is_slow

    @property
    def is_slow(self) -> bool:
        return self.given.learner != "glm"

    def shares_fits(self, other: Any) -> bool:
        return isinstance(other, Learned) and replace(other, bound=self.given.bound) == self.given

    @property
    def _lacks_library(self) -> bool:
        return self.is_slow and find_spec("sklearn") is None

    def require_libraries(self) -> None:
        if self._lacks_library:
            raise refusal(
                "The learner {x!r} needs scikit-learn: pip install 'bayes-psmi[learn]'.",
                x=self.given.learner,
            )

    def check(self, study: StudyData, named: Mapping[str, Column]) -> None:
        for name, column in named.items():
            folds, clusters = column.values[study.counted], study.sampling.clusters
            if np.isnan(folds).any() or not 2 <= np.unique(folds).size <= _MOST_FOLDS:
                raise refusal(
                    "To give the folds, {name:column} must have from 2 to {most:number} distinct "
                    "values, and none missing.",
                    name=name,
                    most=_MOST_FOLDS,
                )
            if clusters is not None:
                codes = clusters.codes[study.counted]
                if np.unique([codes, folds], axis=1).shape[1] > np.unique(codes).size:
                    raise refusal(
                        "The folds in {name:column} divide a cluster of {cluster:column}, whose "
                        "rows would then predict each other. Give each cluster one fold.",
                        name=name,
                        cluster=clusters.name,
                    )

    def learn(self, task: Task) -> Kept:
        if self._lacks_library:
            raise UnlearnableError(say("the models need scikit-learn, which is not installed"))
        return cross_fit(task, self.given.learner, self.given.folds)

    def apply(self, task: Task, kept: Kept) -> Weights:
        """The score has the learned probabilities, beside the usual regression's coefficients."""
        assert task.score is not None
        e, arms, target = kept["score"].clip(1e-12), task.arms, ESTIMANDS[task.estimand]
        floors = self.given.bound * (arms @ task.base)[:, None] / task.base.sum()
        if task.estimand != "ATE":
            # An arm that is itself the population has the weight 1, whatever its scores.
            floors[target.arms(task.exposure)] = 0
        in_each = target.over_arms(e, task.exposure.sides)[0] / np.maximum(e, floors)
        logs = np.log(e)
        linear = logs[1:] - logs[0] if task.exposure.equations else logs[0] - logs[1]
        return Weights(
            task.base * (arms * in_each).sum(axis=0),
            task.members,
            capped=int(np.count_nonzero(task.base * arms * (e < floors))),
            score=replace(task.score, linear=linear),
            predicted=Predicted(kept[f"outcome_{task.focus}"], in_each),
        )

    def recorded(self, study: StudyData, draws: xr.Dataset, kept: Mapping[int, Kept]) -> xr.Dataset:
        outcome, shape = f"outcome_{focus_of(study)}_learners", [draws.sizes[dim] for dim in SAMPLE]
        each = [[kept[k]["score_learners"], *kept[k][outcome]] for k in range(len(kept))]
        models = ["score", *(f"outcome: {arm}" for arm in study.exposure.arms)]
        weights = (*SAMPLE, "model", "learner"), np.reshape(each, (*shape, len(models), -1))
        return draws.assign(learner_weight=weights).assign_coords(
            model=models, learner=list(STACKED)
        )
