"""One pass over the imputations: IPTW on each, and running sums for MIps and MIpar."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr
from joblib import Parallel, cpu_count, delayed

from bayes_psmi.adjustment.balance import Distances, distance_design_effects
from bayes_psmi.effects.estimates import Effect, Parameter
from bayes_psmi.effects.measures import contrast_name, contrasts
from bayes_psmi.effects.rubin import SAMPLE
from bayes_psmi.estimation.anchor import anchor_of
from bayes_psmi.estimation.balance_terms import balance_design
from bayes_psmi.estimation.completed import each_weighted
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.formula.design import Design
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.numerics.arrays import Array, weighted_gram
from bayes_psmi.numerics.logistic import Score
from bayes_psmi.numerics.moments import kish_sizes
from bayes_psmi.runtime.limits import total_memory
from bayes_psmi.runtime.progress import ProgressBar
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.sampling_design import SamplingDesign

EXTREME_SCORE = 0.01
"""Scores within this of 0 or 1 count as extreme, once the odds are set against the arms' sizes."""
_DISTANCE_DRAWS = 5
"""Distances take a sort, and vary little between imputations, so only a few are measured."""
_LARGE, _LONG = 200_000, 5e7
"""Cells in one design, and in all, from which NumPy does enough of the work to repay threads."""
_PARTS, _LEAST_DRAWS = 8, 10
"""Each part builds its design and fits its first score afresh, so parts are few and not short."""
_COPIES = 16
"""There is a thread for each so many copies of the design that would fit in memory."""

_DIMS = {
    "estimate": ("measure",),
    "variance": ("measure",),
    "weighted_estimate": ("measure",),
    "weighted_variance": ("measure",),
    "coefficient": ("term",),
    "coefficient_variance": ("term",),
    "imbalance": ("balance_term",),
    "effective_size": ("arm",),
    "size": ("arm",),
    "matched": ("arm",),
    "largest_weight_share": ("arm",),
    "extreme_scores": ("arm",),
    "separated": (),
    "capped": (),
    "sampled_size": ("arm",),
    "censoring_efficiency": ("arm",),
    "parameter": ("quantity",),
    "parameter_covariance": ("quantity", "other_quantity"),
    "check_estimate": ("check",),
    "check_variance": ("check",),
}


@dataclass(frozen=True)
class PooledScore:
    """Means over the imputations, and the covariances of the standardised coefficients."""

    x: Array
    probabilities: Array
    coefficients: Array
    within: Array
    between: Array


@dataclass(frozen=True)
class _Totals:
    """Of some imputations: what is kept of each, and the sums for ``PooledScore``."""

    names: tuple[Parameter, ...]
    kept: dict[str, list[Any]]
    x: Array
    scores: Array
    within: Array


def _analyse_some(
    imputations: ImputedData,
    estimator: Estimator,
    design: Design,
    which: list[int],
    tick: Callable[[], object],
) -> _Totals:
    study, exposure = imputations.study, imputations.study.exposure
    to_units = _to_units(study)
    changing = np.flatnonzero(study.design.columns_using(imputations.cells))
    kept: dict[str, list[Any]] = defaultdict(list)
    x_sum = np.zeros((changing.size, study.rows))
    score_sums = np.zeros((len(exposure.arms) * bool(exposure.pairs), study.rows))
    within = np.zeros(to_units.shape)
    distances, terms = (
        Distances(exposure, ~design.columns_using(imputations.cells)),
        range(1, len(design.names)),
    )
    measured = set(imputations.spaced(_DISTANCE_DRAWS))
    anchor = anchor_of(estimator) if imputations.cells else None
    for position, data in enumerate(each_weighted(imputations, estimator, design, which)):
        x, z, weights, fit = data.x, data.z, data.weights, data.score
        estimates = estimator.estimates(data.values, x, weights)
        followers = study.exposure.followers(z)
        arms = followers * weights.values
        found = {
            "parameters": estimates.parameters,
            "covariance": estimator.covariance(estimates, weights),
            "coefficient": fit.coefficients,
            "coefficient_variance": _coefficient_variances(estimator, to_units, x, fit),
            "imbalance": exposure.imbalance(data.matrix[1:], z, weights.values, design.binary[1:]),
            "separated": np.count_nonzero(fit.certain & (data.base > 0)),
            "capped": weights.capped,
            **_overlap(followers, arms, fit.probabilities, study.sampling, data.base),
            **estimates.by_arm,
        }
        if weights.matches:
            found["matched"] = followers @ (weights.values > 0)
        if not data.base.all():
            found["unidentified"] = _unidentified(to_units, x, data.base)
        if anchor:
            smooth = anchor.weigh(replace(anchor.task(x, z, base=data.base), start=fit))
            effect = anchor.effect(data.values, x, smooth)
            found["weighted_estimate"], found["weighted_variance"] = anchor.measures(effect)
        if which[position] in measured and exposure.pairs:
            found["ks_distance"] = distances(data.matrix, z, [weights.values], terms)[0]
            if study.sampling.clusters is not None:
                found["ks_design_effect"] = distance_design_effects(
                    data.matrix[1:], arms, study.sampling.deviations
                )
        for name, value in found.items():
            kept[name].append(value)
        for total, j in zip(x_sum, changing, strict=True):
            total += x[j]
        score_sums += fit.probabilities
        within += fit.covariance
        tick()
    return _Totals(estimates.names, kept, x_sum, score_sums, within)


def _in_parts(
    imputations: ImputedData, estimator: Estimator, design: Design, cores: int | None, visible: bool
) -> _Totals:
    """A long pass is shared among threads, in parts that do not depend on ``cores``."""
    m, cells = len(imputations), imputations.study.rows * len(design.names)
    count = min(_PARTS, m // _LEAST_DRAWS) if cells > _LARGE and m * cells > _LONG else 1
    parts = [part.tolist() for part in np.array_split(np.arange(m), max(count, 1))]
    room = total_memory() // (_COPIES * 8 * cells)
    threads = max(min(cores or cpu_count(), len(parts), room), 1)
    with ProgressBar("Weighting", m, visible=visible, delay=1) as bar:
        work = partial(_analyse_some, imputations, estimator, design, tick=bar.advance)
        if threads == 1:
            return reduce(_added, map(work, parts))
        parallel = Parallel(threads, require="sharedmem", return_as="generator")
        return reduce(_added, parallel(map(delayed(work), parts)))


def _added(first: _Totals, second: _Totals) -> _Totals:
    for name, values in second.kept.items():
        first.kept[name] += values
    sums = first.x + second.x, first.scores + second.scores, first.within + second.within
    return _Totals(first.names, first.kept, *sums)


def analyse_draws(
    imputations: ImputedData,
    estimator: Estimator,
    cores: int | None = None,
    progressbar: bool = False,
) -> tuple[xr.Dataset, PooledScore]:
    study, m = imputations.study, len(imputations)
    design, to_units = balance_design(study, estimator.options.adjustment), _to_units(study)
    totals = _in_parts(imputations, estimator, design, cores, progressbar)
    arrays = {name: np.array(values) for name, values in totals.kept.items()}
    coefficients, measures = arrays["coefficient"], list(study.targets)
    effects = Effect(totals.names, arrays["parameters"], arrays["covariance"])
    arrays["estimate"], arrays["variance"] = estimator.measures(effects)
    arrays["coefficient"], checks = (
        coefficients @ to_units.T,
        study.exposure.targets(study.kind.checks),
    )
    for name in ("coefficient", "coefficient_variance") * ("unidentified" in arrays):
        arrays[name][:, arrays["unidentified"].any(axis=0)] = np.nan
    quantities = {}
    if contrast_name(measures[0]):
        arrays["parameter"], arrays["parameter_covariance"] = effects.parameters, effects.covariance
        labels = [": ".join(name) for name in totals.names]
        quantities = {"quantity": labels, "other_quantity": labels}
    terms = [f"{x}: {term}" for x in study.exposure.equations for term in study.design.names]
    if checks:
        arrays["check_estimate"], arrays["check_variance"] = contrasts(effects, checks.values())
    chains, draws = imputations.shape
    dataset = xr.Dataset(
        {
            name: ((*SAMPLE, *dims), arrays[name].reshape(chains, draws, *arrays[name].shape[1:]))
            for name, dims in _DIMS.items()
            if name in arrays
        },
        {dim: imputations.posterior[dim].values for dim in SAMPLE}
        | {
            "measure": measures,
            "term": terms or study.design.names,
            "balance_term": design.names[1:],
        }
        | {"arm": list(study.exposure.arms)}
        | quantities
        | ({"check": list(checks)} if checks else {}),
    )
    for name in ("ks_distance", "ks_design_effect"):
        if name in arrays:
            dataset[name] = ("balance_term", arrays[name].mean(axis=0))
    x = study.design.matrix(next(imputations.each_values([0])), study.rows)
    x[study.design.columns_using(imputations.cells)] = totals.x / m
    deviations = coefficients - coefficients.mean(axis=0)
    between = deviations.T @ deviations / max(m - 1, 1)
    means = totals.scores / m, coefficients.mean(axis=0), totals.within / m
    return dataset, PooledScore(x, *means, between)


def _to_units(study: StudyData) -> Array:
    return np.kron(np.eye(max(len(study.exposure.equations), 1)), study.design.to_units())


def _unidentified(to_units: Array, x: Array, base: Array) -> Array:
    """The coefficients that the rows with a weight do not determine, as if a level has none."""
    values, vectors = np.linalg.eigh(weighted_gram(x, base))
    flat = np.kron(np.eye(len(to_units) // len(x)), vectors[:, values < 1e-10 * values[-1]])
    return np.linalg.norm(to_units @ flat, axis=1) > 1e-6 * np.linalg.norm(to_units, axis=1)


def _coefficient_variances(estimator: Estimator, to_units: Array, x: Array, fit: Score) -> Array:
    """From the information for a likelihood of independent rows, or else from the sandwich."""
    sampling, adjustment = estimator.study.sampling, estimator.options.adjustment
    response = to_units @ fit.covariance
    if sampling.is_simple and (adjustment.is_likelihood or not adjustment.has_score):
        return (response * to_units).sum(axis=1)
    return ((response @ sampling.covariance(fit.equations(x))) * response).sum(axis=1)


def _overlap(
    followers: Array, arms: Array, probabilities: Array, sampling: SamplingDesign, base: Array
) -> dict[str, Any]:
    totals, counted = followers @ base, base > 0
    # With 100 controls for each treated row a score of 0.01 is typical, not extreme.
    extreme = np.zeros(len(arms), int)
    if probabilities.size:
        relative = probabilities / totals[:, None]
        far = counted & (relative.max(axis=0) > (1 / EXTREME_SCORE - 1) * relative.min(axis=0))
        extreme = np.bincount(relative[:, far].argmax(axis=0), minlength=len(arms))
    sampled = {}
    if sampling.weighted_by is not None:
        sampled["sampled_size"] = kish_sizes(followers * base)
    return sampled | {
        "size": followers @ counted,
        "effective_size": kish_sizes(arms),
        "largest_weight_share": arms.max(axis=1) / arms.sum(axis=1),
        "extreme_scores": extreme,
    }
