"""The five methods that stand beside MIte. Each gives one set of weights for the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.errors import Note
from bayes_psmi.estimation.draws import PooledScore
from bayes_psmi.estimation.options import Options
from bayes_psmi.estimation.patterns import find_patterns
from bayes_psmi.estimation.variances import Effect, weighted_effect
from bayes_psmi.formula.design import observed_rows
from bayes_psmi.study.data import StudyData
from bayes_psmi.weighting.logistic import SeparationError, fit_score
from bayes_psmi.weighting.weights import Stratum, Weights, score_weights


class UndefinedError(Exception):
    """Why a method cannot be computed on these data."""


@dataclass(frozen=True)
class Comparison:
    """``weights`` covers all of the study's rows, with 0 for those left out."""

    effect: Effect
    weights: Array
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class Inputs:
    study: StudyData
    score: PooledScore
    options: Options
    imputations: int

    @property
    def z(self) -> Array:
        return self.study.columns[self.study.treatment].values

    def weigh(self, log_odds: Array, strata: Sequence[Stratum]) -> Weights:
        """The weights of all rows, from a score that was pooled or pieced together."""
        weights = score_weights(log_odds, self.z, self.options.estimand, strata)
        return weights.truncated(self.options.truncate)

    def effect(self, weights: Weights, variance: str, rows: Array | slice = slice(None)) -> Effect:
        """The effect in some rows, which must have their treatment and outcome."""
        values = {name: column.values[rows] for name, column in self.study.columns.items()}
        return weighted_effect(self.study, values, weights, variance)

    def rows_with(self, *confounders: str) -> Array:
        """Rows in which the treatment, the outcome and these columns are all observed."""
        names = frozenset([self.study.treatment, self.study.outcome, *confounders])
        return observed_rows(names, self.study.columns)

    def require_treatment_and_outcome(self) -> None:
        if not self.rows_with().all():
            raise UndefinedError("the method needs a complete treatment and outcome")


def _from_pooled_score(inputs: Inputs, log_odds: Array) -> Comparison:
    """Leyrat et al.'s Appendix 1: ``V_un - v' (W - (1 + 1/M) B) v``."""
    inputs.require_treatment_and_outcome()
    options, score = inputs.options, inputs.score
    weights = inputs.weigh(log_odds, [])

    def effect_given(covariance: Array) -> Effect:
        variance = "fixed" if options.variance == "fixed" else "paper"
        strata = (Stratum(slice(None), score.x, covariance),)
        return inputs.effect(replace(weights, strata=strata), variance)

    added = (1 + 1 / inputs.imputations) * score.between
    effect, notes = effect_given(score.within - added), list[Note]()
    if options.estimand != "ATE":
        effect = Effect(effect.parameters, np.nan * effect.covariance)
        notes.append(Note("MIps and MIpar have a variance for the ATE only, so they get no SE."))
    elif (
        np.linalg.eigvalsh(np.nan_to_num(effect.covariance)).min()
        < -1e-12 * np.abs(effect.covariance).max()
    ):
        effect = effect_given(-added)
        notes.append(
            Note(
                "The variance of MIps or MIpar was not positive, so it leaves out the gain from "
                "estimating the score, and is too large."
            )
        )
    return Comparison(effect, weights.values, tuple(notes))


def mean_score(inputs: Inputs) -> Comparison:
    return _from_pooled_score(inputs, inputs.score.log_odds)


def mean_parameters(inputs: Inputs) -> Comparison:
    return _from_pooled_score(inputs, inputs.score.coefficients @ inputs.score.x)


def complete_cases(inputs: Inputs) -> Comparison:
    rows, options = inputs.rows_with(*inputs.study.score_variables), inputs.options
    x, z = inputs.score.x[:, rows], inputs.z[rows]
    if not rows.any():
        raise UndefinedError("there are no complete cases")
    try:
        weights = options.weigh(x, z)[0]
    except SeparationError:
        raise UndefinedError(
            f"the arms do not overlap in the {z.size:,} complete cases ({z.sum():,.0f} treated)"
        ) from None
    effect = inputs.effect(weights, options.variance, rows)
    everyone = np.zeros(rows.size)
    everyone[rows] = weights.values
    return Comparison(effect, everyone)


def missingness_patterns(inputs: Inputs) -> Comparison:
    inputs.require_treatment_and_outcome()
    study, options, z = inputs.study, inputs.options, inputs.z
    patterns = find_patterns(study.design, study.columns, study.incomplete, z)
    log_odds, strata = np.empty(z.size), []
    for pattern in patterns:
        x = inputs.score.x[np.ix_(pattern.columns, pattern.rows)]
        try:
            fit = fit_score(x, z[pattern.rows])
        except SeparationError:
            raise UndefinedError(
                f"the arms do not overlap in a pattern of {pattern.rows.size:,} rows"
            ) from None
        log_odds[pattern.rows] = fit.log_odds
        strata.append(Stratum(pattern.rows, x, fit.covariance))
    weights = inputs.weigh(log_odds, strata)
    variance = "sandwich" if options.variance == "sandwich" else "fixed"
    notes, found = [], sum(pattern.merged for pattern in patterns)
    if found > len(patterns):
        notes.append(
            Note(
                f"For MP, {found} missingness patterns were merged into {len(patterns)}, each "
                "using the terms that its rows share: some were too small for a score."
            )
        )
    return Comparison(inputs.effect(weights, variance), weights.values, tuple(notes))


def crude(inputs: Inputs) -> Comparison:
    rows = inputs.rows_with()
    effect = inputs.effect(Weights.equal(int(rows.sum())), "fixed", rows)
    return Comparison(effect, rows.astype(float))
