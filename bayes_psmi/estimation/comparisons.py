"""The five methods that stand beside MIte. Each gives one set of weights for the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_psmi.adjustment.base import Task
from bayes_psmi.adjustment.cross_fitting import UnlearnableError
from bayes_psmi.adjustment.weights import Stratum, Weights
from bayes_psmi.effects.estimates import Effect
from bayes_psmi.estimation.draws import PooledScore
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.estimation.estimators.weighted import UnfittableError
from bayes_psmi.estimation.options import Options
from bayes_psmi.estimation.patterns import find_patterns
from bayes_psmi.estimation.restrictions import has_paper_variance
from bayes_psmi.formula.design import observed_rows
from bayes_psmi.messages import Message, Note, remark, say
from bayes_psmi.numerics.arrays import EVERY_ROW, Array, Rows
from bayes_psmi.numerics.calibration import InfeasibleError
from bayes_psmi.numerics.logistic import LogisticFit, SeparationError
from bayes_psmi.study.data import StudyData


class UndefinedError(Exception):
    """Why a method cannot be computed on these data."""

    def __init__(self, template: str, /, **fields: Any) -> None:
        self.reason: Message = say(template, **fields)
        super().__init__(str(self.reason))


@dataclass(frozen=True)
class Comparison:
    """``weights`` covers all of the study's rows, with 0 for those left out.

    A method that simulates has none. One that pools draws gives each measure's ``summary`` in place
    of an effect: its estimate, variance and degrees of freedom.
    """

    effect: Effect | None
    weights: Array | None
    notes: tuple[Note, ...] = ()
    summary: Array | None = None


@dataclass(frozen=True)
class Inputs:
    estimator: Estimator
    score: PooledScore
    imputations: int

    @property
    def study(self) -> StudyData:
        return self.estimator.study

    @property
    def options(self) -> Options:
        return self.estimator.options

    @property
    def z(self) -> Array:
        return self.values[self.study.treatment]

    @cached_property
    def values(self) -> dict[str, Array]:
        """The observed columns. A gap in a row without weight gets a value, which adds nothing."""
        counted = self.study.counted
        return {
            name: column.values
            if counted[column.gaps].all()
            else np.where(np.isnan(column.values) & ~counted, column.observed[0], column.values)
            for name, column in self.study.columns.items()
        }

    @cached_property
    def base(self) -> Array:
        """The sampling weights of those who are known to be eligible."""
        return self.study.sampling.weights * self.study.certain

    def weigh(self, log_odds: Array, strata: Sequence[Stratum]) -> Weights:
        """The weights of all rows, from a score that was pooled or pieced together."""
        return self.estimator.truncated(
            self.options.usual.weights(self.task(), log_odds, strata), self.base
        )

    def task(self, rows: Rows = EVERY_ROW, columns: Rows = EVERY_ROW) -> Task:
        x = self.score.x[columns][:, rows]
        return self.estimator.task(x, self.z[rows], rows, self.base, self.values)

    def effect(self, weights: Weights, rows: Rows = EVERY_ROW, **changes: Any) -> Effect:
        """The effect in some rows, which must have all that it needs, with some other options."""
        try:
            return self.estimator.without(**changes).effect(
                self.values, self.score.x[:, rows], weights, rows
            )
        except UnfittableError as error:
            raise UndefinedError("{cause}", cause=error.cause) from None

    def rows_with(self, *confounders: str) -> Array:
        """Participants whose treatment, outcome and these columns are all observed."""
        names = frozenset([self.study.treatment, self.study.outcome, *confounders])
        seen = observed_rows(names & set(self.study.columns), self.study.columns)
        return seen & self.study.certain

    def require_score_alone(self, *, is_pooled: bool = True) -> None:
        """For the methods that fill the gaps of a logistic score, and of nothing else."""
        adjustment = self.options.adjustment
        if self.study.exposure.is_quantity:
            raise UndefinedError("the method is defined for arms only")
        is_plain = adjustment.is_likelihood or (is_pooled and adjustment.takes_score)
        if not is_plain or self.options.estimator.has_outcome_model:
            raise UndefinedError("the method is defined for plain logistic weights only")
        if self.study.certain.sum() < self.study.size:
            raise UndefinedError("the method needs to know who is eligible")
        if self.rows_with().sum() < self.study.size:
            raise UndefinedError("the method needs a complete treatment and outcome")
        if self.rows_with(*self.estimator.censoring_columns).sum() < self.study.size:
            raise UndefinedError("the method needs complete terms in the model for censoring")
        if self.rows_with(*self.estimator.named).sum() < self.study.size:
            raise UndefinedError("the method needs complete columns to match exactly on")


def without_pooled_variance(study: StudyData, options: Options) -> str | None:
    """Why MIps and MIpar, whose variance is an extension of the paper's, have none."""
    if options.adjustment.takes_score:
        return None
    if options.estimand != "ATE":
        return "for the ATE only"
    if not has_paper_variance(study.arguments):
        return "for a mean or a rate in a simple random sample only"
    return None


def _from_pooled_score(inputs: Inputs, log_odds: Array) -> Comparison:
    """Leyrat et al.'s Appendix 1: ``V_un - v' (W - (1 + 1/M) B) v``."""
    if inputs.options.adjustment.takes_score:
        return _matched_once(inputs, log_odds)
    options, score, weights = inputs.options, inputs.score, inputs.weigh(log_odds, [])
    if scope := without_pooled_variance(inputs.study, options):
        effect = inputs.effect(weights, variance="fixed")
        note = remark(
            "comparison_variance",
            "MIps and MIpar have a variance formula {scope}, so they have no standard error here.",
            scope=scope,
        )
        effect = effect._replace(covariance=np.nan * effect.covariance)
        return Comparison(effect, weights.values, (note,))

    def effect_given(covariance: Array) -> Effect:
        fitted = inputs.weigh(log_odds, [Stratum(EVERY_ROW, score.x, covariance)])
        return inputs.effect(fitted, variance="fixed" if options.variance == "fixed" else "paper")

    added = (1 + 1 / inputs.imputations) * score.between
    effect, notes = effect_given(score.within - added), list[Note]()
    if (
        np.linalg.eigvalsh(np.nan_to_num(effect.covariance)).min()
        < -1e-12 * np.abs(effect.covariance).max()
    ):
        effect = effect_given(-added)
        notes.append(
            remark(
                "comparison_variance",
                "The variance of MIps or MIpar was not positive after the correction for "
                "estimating the propensity score. It is given without that correction, and is "
                "therefore too large.",
            )
        )
    return Comparison(effect, weights.values, tuple(notes))


def _matched_once(inputs: Inputs, log_odds: Array) -> Comparison:
    score = LogisticFit(
        inputs.score.coefficients, inputs.score.within, log_odds.ravel(), inputs.base
    )
    try:
        weights = inputs.estimator.weigh(replace(inputs.task(), score=score))
    except SeparationError:
        raise UndefinedError("nobody has a match on the pooled score") from None
    note = remark(
        "comparison_variance",
        "MIps and MIpar match once, and their standard errors make no allowance for the missing "
        "values.",
    )
    return Comparison(inputs.effect(weights), weights.values, (note,))


def mean_score(inputs: Inputs) -> Comparison:
    inputs.require_score_alone()
    return _from_pooled_score(inputs, inputs.options.usual.log_odds(inputs.score.probabilities))


def mean_parameters(inputs: Inputs) -> Comparison:
    inputs.require_score_alone()
    x = inputs.score.x
    return _from_pooled_score(inputs, inputs.score.coefficients.reshape(-1, len(x)) @ x)


def complete_cases(inputs: Inputs) -> Comparison:
    rows = inputs.rows_with(*inputs.study.score_variables, *inputs.estimator.columns)
    z = inputs.z[rows]
    if not rows.any():
        raise UndefinedError("there are no complete cases")
    try:
        weights = inputs.estimator.weigh(inputs.task(rows))
    except SeparationError:
        raise UndefinedError(
            "the arms do not overlap in the {n:count} complete cases ({size:count} {arm:arm})",
            n=z.size,
            size=inputs.study.exposure.followers(z)[0].sum(),
            arm=inputs.study.exposure.arms[0],
        ) from None
    except InfeasibleError:
        raise UndefinedError("the complete cases cannot be balanced exactly") from None
    except UnlearnableError as error:
        raise UndefinedError("in the complete cases, {why}", why=error.args[0]) from None
    effect = inputs.effect(weights, rows)
    everyone = np.zeros(rows.size)
    everyone[rows] = weights.values
    return Comparison(effect, everyone)


def missingness_patterns(inputs: Inputs) -> Comparison:
    inputs.require_score_alone(is_pooled=False)
    study, options, z = inputs.study, inputs.options, inputs.z
    rows = np.flatnonzero(study.counted)
    columns = {name: study.described(name) for name in study.needed}
    patterns = [
        replace(pattern, rows=rows[pattern.rows])
        for pattern in find_patterns(
            study.design, columns, study.needed, study.exposure.followers(z[rows])
        )
    ]
    log_odds, strata = np.zeros((len(study.exposure.arms) - 1, z.size)), []
    for pattern in patterns:
        task = inputs.task(pattern.rows, pattern.columns)
        try:
            fit = options.usual.score(task)
        except SeparationError:
            raise UndefinedError(
                "the arms do not overlap in a missingness pattern of {n:count} rows",
                n=pattern.rows.size,
            ) from None
        log_odds[:, pattern.rows] = fit.linear
        strata.append(Stratum(pattern.rows, task.x, fit.covariance))
    weights = inputs.weigh(log_odds, strata)
    variance = "sandwich" if options.variance == "sandwich" else "fixed"
    notes, found = [], sum(pattern.merged for pattern in patterns)
    if found > len(patterns):
        notes.append(
            remark(
                "patterns_merged",
                "For MP, {found:number} missingness patterns were merged into {left:figure}, "
                "because some had too few rows to fit a propensity score. Each merged pattern uses "
                "the terms that are observed in all its rows.",
                found=found,
                left=len(patterns),
            )
        )
    return Comparison(inputs.effect(weights, variance=variance), weights.values, tuple(notes))


def crude(inputs: Inputs) -> Comparison:
    rows = inputs.rows_with()
    base = inputs.base
    plain: dict[str, Any] = {"variance": "fixed", "augment": False, "censoring": None}
    plain["weighting"] = "logistic"
    return Comparison(inputs.effect(Weights(base[rows], base[rows]), rows, **plain), base * rows)
