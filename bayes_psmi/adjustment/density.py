"""Weights that make a dose unrelated to the confounders."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayes_psmi.adjustment.base import Adjustment, Task
from bayes_psmi.adjustment.entropy import Entropy
from bayes_psmi.adjustment.weights import WeightModel, Weights
from bayes_psmi.messages import Note, remark
from bayes_psmi.messages.prose import Prose
from bayes_psmi.messages.references import cite
from bayes_psmi.numerics.arrays import EVERY_ROW, Array, inverse, weighted_gram
from bayes_psmi.numerics.calibration import InfeasibleError, calibrate
from bayes_psmi.numerics.logistic import Score, SeparationError

_DETERMINED = 1e-10
"""The share of the dose's variance below which the confounders leave nothing of it."""


def _normal(x: Array, z: Array, base: Array, sign: int) -> tuple[Score, Array, list[WeightModel]]:
    """A normal regression by maximum likelihood, with its log density and its two sets of
    equations.

    The density enters the log weight with this ``sign``.
    """
    response = inverse(weighted_gram(x, base))
    coefficients = response @ (x @ (base * z))
    errors = z - (means := coefficients @ x)
    variance = base @ errors**2 / base.sum()
    if not variance > _DETERMINED * np.cov(z, aweights=base, ddof=0):
        raise SeparationError
    slopes, squares = errors / variance, errors**2 / variance
    score = Score(coefficients, variance * response, means, base * slopes)
    by_variance = (squares - 1) / 2
    models = [
        WeightModel(EVERY_ROW, x, score.covariance, score.residuals, sign * slopes),
        WeightModel(
            EVERY_ROW, x[:1], np.array([[2 / base.sum()]]), base * by_variance, sign * by_variance
        ),
    ]
    return score, -(squares + np.log(variance)) / 2, models


class DensityRatio(Adjustment):
    """The dose's normal density over that given the confounders (Robins et al. 2000)."""

    label = name = "density-ratio weighting"
    approach = "weighting by a generalised propensity score"
    estimands = ("ATE",)
    fitted, model = "both densities", "the normal model of the dose"

    def score(self, task: Task) -> Score:
        return _normal(task.x, task.z, task.base, -1)[0]

    def fit(self, task: Task) -> Weights:
        score, below, models = _normal(task.x, task.z, task.base, -1)
        _, above, more = _normal(task.x[:1], task.z, task.base, 1)
        log_ratio = np.where(task.base > 0, np.minimum(above - below, 300), 0)
        return Weights(task.base * np.exp(log_ratio), task.base, (*models, *more), score=score)

    def brief(self, prose: Prose) -> str:
        return (
            "weighted by the dose's normal density over its normal density given "
            f"{prose.terms or 'no term'} {cite('marginal structural model')}"
        )

    def methods(self, prose: Prose) -> Iterator[str]:
        yield (
            f"{prose.we} estimated the generalised propensity score, which is the density of the "
            f"dose received, by normal linear regression of {prose.treatment} on "
            f"{prose.terms or 'an intercept alone'}"
            f"{', fitted with the sampling weights' * prose.is_weighted}."
        )

    def weight_words(self, prose: Prose) -> Iterator[str]:
        yield (
            "Each weight was the dose's marginal normal density over that score "
            f"{cite('marginal structural model')}"
            f"{', multiplied by the sampling weight' * prose.is_weighted}."
        )


class DoseEntropy(Entropy):
    """The weights closest to equal that keep the means of the terms and of the dose, and leave the
    dose uncorrelated with each term (Tübbicke 2022).
    """

    estimands = ("ATE",)
    score_legend = (
        " The weights are not derived from a propensity score. The model shown here is a linear "
        "regression of the dose on the same terms, and serves only to describe the data."
    )

    def fit(self, task: Task) -> Weights:
        base, width = task.base, len(task.x)
        shares = base / base.sum()
        terms, dose = task.x[1:] - (task.x[1:] @ shares)[:, None], task.z - shares @ task.z
        dose = dose / np.sqrt(shares @ dose**2)
        kept = np.vstack([task.x[:1], terms, dose])
        features = np.vstack([kept, terms * dose])
        wanted = np.append(kept @ base, np.zeros(width - 1))
        try:
            coefficients, covariance = calibrate(features, base, 1.0, base, wanted)
        except InfeasibleError as error:
            columns = dict.fromkeys(j % width for j in error.columns if j != width)
            raise InfeasibleError(np.array(list(columns) or range(1, width)), False) from None
        values = base * np.exp(np.where(base > 0, coefficients @ features, 0))
        # About the means, a product of two means does not move with any one row.
        equations = -values * features
        equations[: width + 1] += base * kept
        model = WeightModel(EVERY_ROW, features, covariance, base, np.ones(base.size))
        return Weights(values, base, (replace(model, equations=equations),))

    def notes(self) -> Iterator[Note]:
        yield remark(
            "no_score",
            "These weights are not derived from a propensity score. The score's coefficients and "
            "the check of overlap are therefore those of a linear regression of the dose on the "
            "same terms.",
        )

    def brief(self, prose: Prose) -> str:
        return (
            f"weighted by entropy balancing {cite('dose entropy')}, so that the dose was "
            f"uncorrelated with {prose.terms or 'no term'}"
        )

    def methods(self, prose: Prose) -> Iterator[str]:
        start = "the sampling weights" if prose.is_weighted else "equal weights"
        yield (
            f"{prose.we} weighted by entropy balancing {cite('dose entropy')}. Of all weights that "
            f"leave {prose.treatment} uncorrelated with {prose.terms or 'no term'}, and keep their "
            f"means, these are the closest to {start}."
        )
