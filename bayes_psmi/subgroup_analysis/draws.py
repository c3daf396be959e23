"""One pass over the imputations: the effect in each level of a column, and their covariance."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from bayes_psmi.adjustment.matching import UnmatchedError
from bayes_psmi.adjustment.weights import Weights
from bayes_psmi.columns.column import Column
from bayes_psmi.effects.estimates import Estimates
from bayes_psmi.effects.measures import linearised, measure_name
from bayes_psmi.estimation.balance_terms import balance_design
from bayes_psmi.estimation.completed import Weighted, each_weighted
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.estimation.estimators.weighted import UnfittableError
from bayes_psmi.estimation.separation import infeasible_terms
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.messages import Message, chained, say
from bayes_psmi.numerics.arrays import Array, independent_columns
from bayes_psmi.numerics.calibration import InfeasibleError
from bayes_psmi.numerics.logistic import Score, SeparationError
from bayes_psmi.numerics.moments import kish_sizes
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.survey import clusters_with
from bayes_psmi.treatments.base import Treatment

_Starts = dict[tuple[int, bytes], Score | None]


@dataclass(frozen=True)
class SubgroupDraws:
    """Arrays whose first axis is the imputation. What could not be computed is NaN.

    Attributes
    ----------
    estimate
        By measure and level, with ratios as logarithms.
    together
        The covariance of each measure's contrasts in all levels, of the shape (contrasts, levels,
        contrasts, levels), by their positions among the measures. A regime's own value is alone.
    imbalance
        As the treatment measures it, by level, before and after weighting, and by ``terms``.
    sizes
        By level: the rows, their effective number, and that of the sampling weights; by arm.
    compared
        The same, by the groups of ``compared_groups``.
    failures
        For each level, why it has no estimate in each imputation in which it has none.
    matched
        By level and arm, the rows that have a match. It is None without matching.
    times_matched
        By row alone, the number of imputations in which it has one.
    """

    estimate: Array
    together: dict[tuple[int, ...], Array]
    imbalance: Array
    sizes: Array
    compared: Array
    terms: list[str]
    failures: list[list[Message]]
    matched: Array | None
    times_matched: Array

    @cached_property
    def covariance(self) -> Array:
        """Of each measure between the levels: (imputations, measures, levels, levels)."""
        found = np.empty((*self.estimate.shape, self.estimate.shape[2]))
        for measures, covariance in self.together.items():
            found[:, measures] = np.einsum("icacb->icab", covariance)
        return found

    def joint(self, measures: Array, levels: Array) -> tuple[Array, Array]:
        """The estimates of some contrasts of one measure in some levels, and their covariance."""
        group = next(group for group in self.together if measures[0] in group)
        own, every = np.searchsorted(group, measures), np.arange(len(self.estimate))
        covariance = self.together[group][np.ix_(every, own, levels, own, levels)]
        return self.estimate[np.ix_(every, measures, levels)], covariance


def subgroup_draws(
    imputations: ImputedData, estimator: Estimator, by: Column, codes: Array, *, refit: bool
) -> SubgroupDraws:
    """``codes`` are the values of ``by`` that are levels. ``refit`` gives each its own weights."""
    study, count = imputations.study, len(imputations)
    design = balance_design(study, estimator.options.adjustment)
    exposure, measures = study.exposure, study.targets.values()
    groups: dict[str, list[int]] = {}
    for j, (label, target) in enumerate(study.targets.items()):
        groups.setdefault(measure_name(label) if target.measure.is_effect else label, []).append(j)
    found = SubgroupDraws(
        np.full((count, len(measures), codes.size), np.nan),
        {tuple(x): np.full((count, *(len(x), codes.size) * 2), np.nan) for x in groups.values()},
        np.full((count, codes.size, 2, len(design.names) - 1), np.nan),
        np.full((count, codes.size, 3, len(exposure.arms)), np.nan),
        np.full((count, codes.size, 3, 1 if exposure.is_quantity else len(exposure.arms)), np.nan),
        design.names[1:],
        [[] for _ in codes],
        np.zeros((count, codes.size, 2)) if "matching" in estimator.options.traits else None,
        np.zeros(study.rows),
    )
    starts: _Starts = {}
    for k, data in enumerate(each_weighted(imputations, estimator, design)):
        levels, parts, estimates = [], [], []
        for level, code in enumerate(codes):
            rows = np.flatnonzero((data.base > 0) & (data.values.get(by.name, by.values) == code))
            z, base = data.z[rows], data.base[rows]
            followers = exposure.followers(z) > 0
            found.sizes[k, level, 0] = followers.sum(axis=1)
            try:
                weights = _weights(estimator, data, rows, level, starts if refit else None)
                estimates.append(estimator.estimates(data.values, data.x[:, rows], weights, rows))
            except UnfittableError as error:
                found.failures[level].append(error.cause)
                continue
            if found.matched is not None:
                found.matched[k, level] = np.count_nonzero(followers * weights.values, axis=1)
                found.times_matched[rows] += weights.values > 0
            levels.append(level)
            parts.append((rows, weights))
            compared = np.array([own for _, own in compared_groups(exposure, followers)])
            found.sizes[k, level] = _sizes(followers, weights.values, base)
            found.compared[k, level] = _sizes(compared, weights.values, base)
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
        for group, covariance in found.together.items():
            gradient = np.vstack([block_diag(*gradients[:, j]) for j in group])
            cells = np.ix_(*(range(len(group)), levels) * 2)
            covariance[k][cells] = (gradient @ joint @ gradient.T).reshape(
                (len(group), -1, len(group), len(levels))
            )
    return found


def _sizes(groups: Array, weights: Array, base: Array) -> Array:
    sizes, held = np.zeros((3, len(groups))), groups.any(axis=1)
    sizes[0] = groups.sum(axis=1)
    sizes[1:, held] = [kish_sizes(groups[held] * w) for w in (weights, base)]
    return sizes


def _weights(
    estimator: Estimator,
    data: Weighted,
    rows: Array,
    level: int,
    starts: _Starts | None,
) -> Weights:
    """Those of one level: fitted in it if there are ``starts`` to keep, or else the cohort's."""
    study, z, base = estimator.study, data.z[rows], data.base[rows]
    _require_comparison(study, rows, z)
    if starts is None:
        if data.weights.matches:
            _require_comparison(study, rows, z, data.weights.values[rows] > 0)
        return Weights(data.weights.values[rows], data.weights.tilt[rows])
    kept = independent_columns(data.x[:, rows], base)
    key = level, kept.tobytes()
    try:
        task = estimator.task(data.x[np.ix_(kept, rows)], z, rows, values=data.values)
        weights = estimator.weigh(replace(task, start=starts.get(key), seed=data.number))
    except UnmatchedError:
        given = estimator.options.weighting
        limits = [
            say("within the caliper") * (given.caliper is not None),
            say("in one subclass") * (given.method == "subclass"),
            say("equal in {names:columns}", names=given.exact) * bool(given.exact),
        ]
        cause = say("no treated and control rows in it are {x}", x=chained(limits, " and "))
        raise UnfittableError(cause) from None
    except SeparationError:
        if study.exposure.is_quantity:
            raise UnfittableError(say("the confounders determine its doses exactly")) from None
        raise UnfittableError(say("the propensity score separates its arms perfectly")) from None
    except InfeasibleError as error:
        names = [study.design.names[j] for j in kept]
        cause = say("exact balance is impossible in it, as ") + infeasible_terms([error], names)
        raise UnfittableError(cause) from None
    if weights.matches:
        _require_comparison(study, rows, z, weights.values > 0)
    starts.setdefault(key, weights.score)
    return weights


def _require_comparison(
    study: StudyData, rows: Array, z: Array, matched: Array | None = None
) -> None:
    """Every arm must be in the level. A dose has to vary in it, but may lack some of its thirds."""
    if matched is not None:
        rows, z = rows[matched], z[matched]
    exposure, clusters = study.exposure, study.sampling.clusters
    weighted = say(" with a sampling weight above 0") * (not study.sampling.counted.all())
    if exposure.is_quantity and np.unique(z).size < 2:
        raise UnfittableError(say("the dose does not vary in its rows{x}", x=weighted))
    for arm, own in compared_groups(exposure, exposure.followers(z) > 0):
        name = say("matched ") * (matched is not None) + arm
        if not own.any():
            raise UnfittableError(say("it has no {name}rows{x}", name=name, x=weighted))
        if matched is not None and own.sum() == 1:
            raise UnfittableError(say("it has too few {name}rows for a variance", name=name))
        # The influence values of an arm add up to 0, so within one cluster they give no variance.
        if clusters is not None and clusters_with(clusters, rows[own]) == 1:
            raise UnfittableError(say("its {name}rows are all in one cluster", name=name))


def compared_groups(exposure: Treatment, followers: Array) -> list[tuple[Message, Array]]:
    """The rows that each estimate rests on, after the words that come before "rows".

    They are each arm's, or for a dose all together, since its curve is fitted to all.
    """
    if exposure.is_quantity:
        return [(Message(), followers.max(axis=0))]
    names = (say("{arm:arm} ", arm=arm) for arm in exposure.arms)
    return list(zip(names, followers, strict=True))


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
