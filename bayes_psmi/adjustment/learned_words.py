"""What the result and the report say of learned scores."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from bayes_psmi.adjustment.base import Adjustment
from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.effects.rubin import mean_over_draws
from bayes_psmi.messages import Note, chained, doubt, remark, say
from bayes_psmi.messages.prose import Prose
from bayes_psmi.messages.references import cite
from bayes_psmi.numerics.learning.learners import DEPTH, MOST_FACTORS, MOST_TREES, TREES
from bayes_psmi.numerics.learning.training import INNER_FOLDS
from bayes_psmi.study.data import StudyData

NAMES = {
    "stack": "a stack of learners",
    "glm": "regression",
    "lasso": "the lasso",
    "forest": "a random forest",
    "boosting": "gradient boosting",
}
_DETAILS = {
    "glm": "The regressions were unpenalised: logistic or multinomial for a category, and linear "
    "for a quantity.",
    "lasso": f"The lasso also had the terms' squares and, with up to {MOST_FACTORS} terms, their "
    "products, and its penalty was chosen by cross-validation.",
    "forest": f"A forest had {TREES} trees, each grown on half of the training data.",
    "boosting": f"Boosting used up to {MOST_TREES} trees of depth {DEPTH}, with their number "
    "chosen by cross-validation.",
}
_MANY_BOUNDED = 0.01
"""A share of the rows from which the bound, and not the data, is holding the weights down."""


class LearnedWords(Adjustment):
    given: Any

    label, approach = "learned weights", "weighting by a cross-fitted propensity score"
    fitted, model = "the score", "the learned score"

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"weighting by cross-fitted scores from {NAMES[self.given.learner]}"

    def brief(self, prose: Prose) -> str:
        learner = self.given.learner
        how = NAMES[learner] + f" {cite('stack')}" * (learner == "stack")
        return (
            f"predicted the treatment, and the outcome in each arm, from "
            f"{prose.terms or 'an intercept'} by {how}, with cross-fitting {cite('cross-fitting')}"
        )

    def methods(self, prose: Prose) -> Iterator[str]:
        learner, folds = self.given.learner, self.given.folds
        yield (
            f"{prose.we} estimated the propensity score e of "
            f"{prose.names.running(prose.treatment)}, and the expected outcome in each arm, from "
            f"{prose.terms or 'an intercept alone'} by {NAMES[learner]}"
            f"{', fitted with the sampling weights' * prose.is_weighted}."
        )
        if isinstance(folds, str):
            split = f"The folds were given by {prose.names.noun(folds)}."
        else:
            split = f"There were {folds} random folds, which kept any clusters whole"
            split += f"{' and were drawn afresh in each data set' * prose.is_imputed}."
        yield (
            "Each participant's predictions came from models that were fitted to the other folds "
            f"{cite('cross-fitting')}. {split}"
        )
        if learner == "stack":
            yield (
                "The stack was the weighted mean of a regression, a lasso, a random forest and "
                f"gradient boosting that had the least held-out squared error {cite('stack')}."
            )
        yield from (words for name, words in _DETAILS.items() if learner in (name, "stack"))
        if learner not in ("glm", "forest"):
            yield f"All cross-validation had {INNER_FOLDS} folds, within the training data."

    def weight_words(self, prose: Prose) -> Iterator[str]:
        yield (
            f"Each participant's weight was {ESTIMANDS[prose.estimand].general_formula}, where e "
            "is the probability of their own arm"
            f"{', multiplied by the sampling weight' * prose.is_weighted}."
        )
        if bound := self.given.bound:
            yield (
                f"In the weights, e was bounded below at {bound:g} times the arm's share of the "
                "cohort."
            )

    def findings(self, study: StudyData, draws: xr.Dataset) -> Iterator[Note]:
        is_pooled = draws.sizes["chain"] * draws.sizes["draw"] > 1
        averaged = ", on average over the imputations" * is_pooled
        if self.given.learner == "stack":
            yield _stack_note(study, draws)
        if (bounded := float(mean_over_draws(draws, "capped"))) > 0:
            is_many = bounded > _MANY_BOUNDED * study.size
            yield (doubt if is_many else remark)(
                "scores_bounded",
                "The learned probability of a row's own arm was raised to its bound, of "
                "{bound:number|g} times that arm's share of the cohort, in {n:count|row}{when}."
                "{advice}",
                bound=self.given.bound,
                n=round(bounded if bounded >= 1 else float(draws["capped"].max())),
                when=averaged if bounded >= 1 else " at most in any imputation",
                advice=" For such people the estimate rests on the outcome models. Consider a "
                "narrower cohort." * is_many,
            )
        if self.given.learner == "glm" and isinstance(self.given.folds, str):
            return
        if is_pooled:
            yield remark(
                "split_noise",
                "The cross-fitting draws at random, and afresh in each imputation. Pooling "
                "averages that noise away, but it counts in the variance between the imputations. "
                "So the fraction of missing information overstates what the missing values cost, "
                "and the intervals are wider for it.",
            )
        else:
            yield remark(
                "split_noise",
                "With nothing to impute, the cross-fitting was done once. Other random folds would "
                "give a somewhat different estimate.",
            )


def _stack_note(study: StudyData, draws: xr.Dataset) -> Note:
    models = [say("the score")]
    models += [say("the outcome in the {arm:arm} arm", arm=arm) for arm in study.exposure.arms]
    each = (
        say("for {model}, {x:figure}", model=model, x=", ".join(f"{x:.2f}" for x in weights))
        for model, weights in zip(models, mean_over_draws(draws, "learner_weight"), strict=True)
    )
    return remark(
        "stack_weights",
        "The mean weights in the stack of the regression, the lasso, the forest and boosting, in "
        "that order, were: {each}.",
        each=chained(each, "; "),
    )
