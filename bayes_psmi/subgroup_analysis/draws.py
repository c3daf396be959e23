"""One pass over the imputations: the effect in each level of a column, and their covariance."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from bayes_psmi.adjustment.weights import Weights
from bayes_psmi.columns.column import Column
from bayes_psmi.effects.estimates import Estimates
from bayes_psmi.effects.measures import linearised
from bayes_psmi.estimation.balance_terms import balance_design
from bayes_psmi.estimation.completed import Weighted, each_weighted
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.estimation.estimators.weighted import UnfittableError
from bayes_psmi.estimation.separation import infeasible_terms
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.messages import Message, say
from bayes_psmi.numerics.arrays import Array, independent_columns
from bayes_psmi.numerics.calibration import InfeasibleError
from bayes_psmi.numerics.logistic import Score, SeparationError
from bayes_psmi.numerics.moments import kish_sizes
from bayes_psmi.study.survey import clusters_with

_Starts = dict[tuple[int, bytes], Score | None]


@dataclass(frozen=True)
class SubgroupDraws:
    """Arrays whose first axis is the imputation. What could not be computed is NaN.

    Attributes
    ----------
    estimate, covariance
        Of the shapes (measures, levels) and (measures, levels, levels), with ratios as logarithms.
    imbalance
        The standardised differences, by level, before and after weighting, and by ``terms``.
    sizes
        By level: the rows, their effective number, and that of the sampling weights; by arm.
    failures
        For each level, why it has no estimate in each imputation in which it has none.
    """

    estimate: Array
    covariance: Array
    imbalance: Array
    sizes: Array
    terms: list[str]
    failures: list[list[Message]]


def subgroup_draws(
    imputations: ImputedData, estimator: Estimator, by: Column, codes: Array, *, refit: bool
) -> SubgroupDraws:
    """``codes`` are the values of ``by`` that are levels. ``refit`` gives each its own weights."""
    study, count = imputations.study, len(imputations)
    design = balance_design(study, estimator.options.adjustment)
    exposure, measures = study.exposure, study.targets.values()
    found = SubgroupDraws(
        np.full((count, len(measures), codes.size), np.nan),
        np.full((count, len(measures), codes.size, codes.size), np.nan),
        np.full((count, codes.size, 2, len(design.names) - 1), np.nan),
        np.full((count, codes.size, 3, len(exposure.arms)), np.nan),
        design.names[1:],
        [[] for _ in codes],
    )
    starts: _Starts = {}
    for k, data in enumerate(each_weighted(imputations, estimator, design)):
        levels, parts, estimates = [], [], []
        for level, code in enumerate(codes):
            rows = np.flatnonzero((data.base > 0) & (data.values.get(by.name, by.values) == code))
            z, base = data.z[rows], data.base[rows]
            found.sizes[k, level, 0] = study.exposure.followers(z).sum(axis=1)
            try:
                weights = _weights(estimator, data, rows, level, starts if refit else None)
                estimates.append(estimator.estimates(data.values, data.x[:, rows], weights, rows))
            except UnfittableError as error:
                found.failures[level].append(error.cause)
                continue
            levels.append(level)
            parts.append((rows, weights))
            found.sizes[k, level, 1:] = [
                kish_sizes(exposure.followers(z) * w) for w in (weights.values, base)
            ]
            x = data.matrix[1:, rows]
            found.imbalance[k, level] = [
                exposure.imbalance(x, z, w, design.binary[1:]) for w in (base, weights.values)
            ]
        if not levels:
            continue
        together = _together(estimates, [rows for rows, _ in parts], study.rows)
        whole = Weights.joined(parts, study.rows) if refit else data.weights
        joint = estimator.covariance(together, whole)
        parameters = np.array([each.parameters for each in estimates])
        values, gradients = linearised(estimates[0].names, parameters, measures)
        found.estimate[k][:, levels] = values.T
        for j, covariance in enumerate(found.covariance[k]):
            gradient = block_diag(*gradients[:, j])
            covariance[np.ix_(levels, levels)] = gradient @ joint @ gradient.T
    return found


def _weights(
    estimator: Estimator,
    data: Weighted,
    rows: Array,
    level: int,
    starts: _Starts | None,
) -> Weights:
    """Those of one level: fitted in it if there are ``starts`` to keep, or else the cohort's."""
    study, clusters = estimator.study, estimator.study.sampling.clusters
    z, base = data.z[rows], data.base[rows]
    for arm, name in zip(study.exposure.followers(z), study.exposure.arms, strict=True):
        if not arm @ base > 0:
            weighted = say(" with a sampling weight above 0") * (not study.sampling.counted.all())
            raise UnfittableError(
                say("it has no {arm:arm} rows{weighted}", arm=name, weighted=weighted)
            )
        # The influence values of an arm add up to 0, so within one cluster they give no variance.
        if clusters is not None and clusters_with(clusters, rows[arm * base > 0]) == 1:
            raise UnfittableError(say("its {arm:arm} rows are all in one cluster", arm=name))
    if starts is None:
        return Weights(data.weights.values[rows], data.weights.tilt[rows])
    kept = independent_columns(data.x[:, rows], base)
    key = level, kept.tobytes()
    try:
        task = estimator.task(data.x[np.ix_(kept, rows)], z, rows, values=data.values)
        weights = estimator.weigh(replace(task, start=starts.get(key), seed=data.number))
    except SeparationError:
        raise UnfittableError(say("the propensity score separates its arms perfectly")) from None
    except InfeasibleError as error:
        names = [study.design.names[j] for j in kept]
        cause = say("exact balance is impossible in it, as ") + infeasible_terms([error], names)
        raise UnfittableError(cause) from None
    starts.setdefault(key, weights.score)
    return weights


def _together(estimates: list[Estimates], rows: list[Array], size: int) -> Estimates:
    """The levels' parameters in one vector. A row has no influence on another level's."""

    def scattered(name: str) -> Iterator[Array]:
        for each, own in zip(estimates, rows, strict=True):
            whole = np.zeros((each.parameters.size, size))
            if (influence := getattr(each, name)) is not None:
                whole[:, own] = influence
            yield whole

    fitted = [
        np.vstack([*scattered(name)])
        if any(getattr(e, name) is not None for e in estimates)
        else None
        for name in ("through_fits", "through_tilt")
    ]
    parameters = np.concatenate([each.parameters for each in estimates])
    names = tuple(name for each in estimates for name in each.names)
    return Estimates(names, parameters, np.vstack([*scattered("influence")]), fitted[0], fitted[1])
