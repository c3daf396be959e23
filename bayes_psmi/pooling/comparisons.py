"""The five methods that stand beside MIte. Each gives one set of weights for the rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.data.design import observed_rows
from bayes_psmi.data.study import Study
from bayes_psmi.errors import Note
from bayes_psmi.pooling.draws import PooledScore
from bayes_psmi.pooling.options import Options
from bayes_psmi.pooling.patterns import find_patterns
from bayes_psmi.weighting.estimands import weigh
from bayes_psmi.weighting.iptw import ArmMeans, Stratum, arm_means, unit_weights
from bayes_psmi.weighting.score import SeparationError, fit_score


class UndefinedError(Exception):
    """Why a method cannot be computed on these data."""


@dataclass(frozen=True)
class Comparison:
    """``weights`` covers all of the study's rows, with 0 for those left out."""

    arms: ArmMeans
    weights: Array
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class Inputs:
    study: Study
    score: PooledScore
    options: Options
    imputations: int

    @property
    def z(self) -> Array:
        return self.study._columns[self.study.treatment].values

    @property
    def y(self) -> Array:
        return self.study._columns[self.study.outcome].values

    def rows_with(self, *confounders: str) -> Array:
        """Rows in which the treatment, the outcome and these columns are all observed."""
        names = frozenset([self.study.treatment, self.study.outcome, *confounders])
        return observed_rows(names, self.study._columns)

    def require_treatment_and_outcome(self) -> None:
        if not self.rows_with().all():
            raise UndefinedError("the method needs a complete treatment and outcome")


def _from_pooled_score(inputs: Inputs, log_odds: Array) -> Comparison:
    """Leyrat et al.'s Appendix 1: ``V_un - v' (W - (1 + 1/M) B) v``."""
    inputs.require_treatment_and_outcome()
    options, score = inputs.options, inputs.score
    weights = weigh(log_odds, inputs.z, options.estimand, options.truncate)

    def means(covariance: Array) -> ArmMeans:
        variance = "fixed" if options.variance == "fixed" else "paper"
        strata = [Stratum(slice(None), score.x, covariance)]
        return arm_means(inputs.y, inputs.z, weights, strata, variance)

    added = (1 + 1 / inputs.imputations) * score.between
    arms, notes = means(score.within - added), list[Note]()
    if options.estimand != "ATE":
        arms = replace(arms, covariance=np.full((2, 2), np.nan))
        notes.append(Note("MIps and MIpar have a variance for the ATE only, so they get no SE."))
    elif (
        np.linalg.eigvalsh(np.nan_to_num(arms.covariance)).min()
        < -1e-12 * np.abs(arms.covariance).max()
    ):
        arms = means(-added)
        notes.append(
            Note(
                "The variance of MIps or MIpar was not positive, so it leaves out the gain from "
                "estimating the score, and is too large."
            )
        )
    return Comparison(arms, weights.values, tuple(notes))


def mean_score(inputs: Inputs) -> Comparison:
    return _from_pooled_score(inputs, inputs.score.log_odds)


def mean_parameters(inputs: Inputs) -> Comparison:
    return _from_pooled_score(inputs, inputs.score.coefficients @ inputs.score.x)


def complete_cases(inputs: Inputs) -> Comparison:
    rows, options = inputs.rows_with(*inputs.study._score_variables), inputs.options
    x, z, y = inputs.score.x[:, rows], inputs.z[rows], inputs.y[rows]
    if not rows.any():
        raise UndefinedError("there are no complete cases")
    try:
        fit = fit_score(x, z)
    except SeparationError:
        raise UndefinedError(
            f"the arms do not overlap in the {z.size:,} complete cases ({z.sum():,.0f} treated)"
        ) from None
    weights = weigh(fit.log_odds, z, options.estimand, options.truncate)
    arms = arm_means(y, z, weights, [Stratum(slice(None), x, fit.covariance)], options.variance)
    everyone = np.zeros(rows.size)
    everyone[rows] = weights.values
    return Comparison(arms, everyone)


def missingness_patterns(inputs: Inputs) -> Comparison:
    inputs.require_treatment_and_outcome()
    study, options, z = inputs.study, inputs.options, inputs.z
    patterns = find_patterns(study._design, study._columns, study._incomplete, z)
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
    weights = weigh(log_odds, z, options.estimand, options.truncate)
    variance = "sandwich" if options.variance == "sandwich" else "fixed"
    notes, found = [], sum(pattern.merged for pattern in patterns)
    if found > len(patterns):
        notes.append(
            Note(
                f"For MP, {found} missingness patterns were merged into {len(patterns)}, each "
                "using the terms that its rows share: some were too small for a score."
            )
        )
    return Comparison(
        arm_means(inputs.y, z, weights, strata, variance), weights.values, tuple(notes)
    )


def crude(inputs: Inputs) -> Comparison:
    rows = inputs.rows_with()
    arms = arm_means(inputs.y[rows], inputs.z[rows], unit_weights(int(rows.sum())), [], "fixed")
    return Comparison(arms, rows.astype(float))


COMPARISONS: dict[str, Callable[[Inputs], Comparison]] = {
    "MIps": mean_score,
    "MIpar": mean_parameters,
    "CC": complete_cases,
    "MP": missingness_patterns,
    "crude": crude,
}
