"""One pass over the imputations: IPTW on each, and running sums for MIps and MIpar."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.imputations import Imputations
from bayes_psmi.pooling.completed import balance_design, each_fit
from bayes_psmi.pooling.options import Options
from bayes_psmi.pooling.rubin import SAMPLE
from bayes_psmi.weighting.balance import effective_sizes, standardised_differences
from bayes_psmi.weighting.estimands import weigh
from bayes_psmi.weighting.iptw import Stratum, arm_means
from bayes_psmi.weighting.measures import contrasts, measures_for

EXTREME_SCORE = 0.01
"""Scores within this of 0 or 1 count as extreme, once the odds are set against the arms' sizes."""

_DIMS = {
    "estimate": ("measure",),
    "variance": ("measure",),
    "coefficient": ("term",),
    "coefficient_variance": ("term",),
    "imbalance": ("balance_term",),
    "effective_size": ("arm",),
    "size": ("arm",),
    "largest_weight_share": ("arm",),
    "extreme_scores": ("arm",),
    "separated": (),
    "capped": (),
}


@dataclass(frozen=True)
class PooledScore:
    """Means over the imputations, and the covariances of the standardised coefficients."""

    x: Array
    log_odds: Array
    coefficients: Array
    within: Array
    between: Array


def analyse_draws(imputations: Imputations, options: Options) -> tuple[xr.Dataset, PooledScore]:
    study, m = imputations.study, len(imputations)
    design, width = balance_design(study), len(study._design.names)
    to_units = study._design.to_units()
    incomplete = frozenset(study._columns) - frozenset(imputations._cells)
    changing = np.flatnonzero(~study._design.columns_within(incomplete))
    kept: dict[str, list[Any]] = defaultdict(list)
    x_sum = np.zeros((changing.size, len(study.data)))
    score_sums, within = np.zeros((2, len(study.data))), np.zeros((width, width))
    for completed, fit in each_fit(imputations, design):
        x, z = completed.matrix[:width], completed.values[study.treatment]
        weights = weigh(fit.log_odds, z, options.estimand, options.truncate)
        strata = [Stratum(slice(None), x, fit.covariance)]
        arms = arm_means(completed.values[study.outcome], z, weights, strata, options.variance)
        found = {
            "means": arms.means,
            "covariance": arms.covariance,
            "coefficient": fit.coefficients,
            "coefficient_variance": ((to_units @ fit.covariance) * to_units).sum(axis=1),
            "imbalance": standardised_differences(
                completed.matrix[1:], z, weights.values, design.binary[1:]
            ),
            "separated": np.count_nonzero(fit.certain),
            "capped": weights.capped,
            **_overlap(z, weights.values, fit.log_odds),
        }
        for name, value in found.items():
            kept[name].append(value)
        for total, j in zip(x_sum, changing, strict=True):
            total += x[j]
        score_sums += weights.scores
        within += fit.covariance
    arrays = {name: np.array(values) for name, values in kept.items()}
    coefficients, measures = arrays["coefficient"], measures_for(study.event is not None)
    arrays["estimate"], arrays["variance"] = contrasts(
        arrays["means"], arrays["covariance"], measures
    )
    arrays["coefficient"] = coefficients @ to_units.T
    chains, draws = imputations._shape
    dataset = xr.Dataset(
        {
            name: ((*SAMPLE, *dims), arrays[name].reshape(chains, draws, *arrays[name].shape[1:]))
            for name, dims in _DIMS.items()
        },
        {dim: imputations._posterior[dim].values for dim in SAMPLE}
        | {"measure": measures, "term": study._design.names, "balance_term": design.names[1:]}
        | {"arm": ["treated", "control"]},
    )
    x[changing] = x_sum / m
    deviations = coefficients - coefficients.mean(axis=0)
    between = deviations.T @ deviations / max(m - 1, 1)
    with np.errstate(divide="ignore"):
        log_odds = np.log(score_sums[0]) - np.log(score_sums[1])
    return dataset, PooledScore(x, log_odds, coefficients.mean(axis=0), within / m, between)


def _overlap(z: Array, weights: Array, log_odds: Array) -> dict[str, Array]:
    treated = z.sum()
    size = np.array([treated, z.size - treated])
    by_arm = np.array([z * weights, (1 - z) * weights])
    # With 100 controls for each treated row a score of 0.01 is typical, not extreme.
    relative, limit = log_odds - np.log(size[0] / size[1]), np.log(1 / EXTREME_SCORE - 1)
    return {
        "size": size,
        "effective_size": effective_sizes(z, weights),
        "largest_weight_share": by_arm.max(axis=1) / by_arm.sum(axis=1),
        "extreme_scores": np.array([np.count_nonzero(side * relative > limit) for side in (1, -1)]),
    }
