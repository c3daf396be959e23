"""MIte: the one pooling, behind a result and each of its sensitivity analyses."""

from dataclasses import dataclass

import xarray as xr

from bayes_psmi.checks.convergence import Convergence, monte_carlo_error, sampling_notes
from bayes_psmi.effects.matched import anchored
from bayes_psmi.effects.scaled import arm_values, scaled_rubin
from bayes_psmi.estimation.draws import PooledScore
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.messages import Note
from bayes_psmi.numerics.arrays import Array, one_blas_thread
from bayes_psmi.results.matched_pooling import anchored_measures, matched_notes
from bayes_psmi.results.procedures import procedure_of


@dataclass(frozen=True)
class Pooling:
    """Each imputation's analysis, their pooling, and the checks of chains and weights.

    The missing information is that of ``smooth``: Rubin's rules on the same estimates or, with
    matching, on weighted ones.
    """

    draws: xr.Dataset
    score: PooledScore | None
    pooled: xr.Dataset
    smooth: xr.Dataset
    mcse: Array
    convergence: Convergence
    sampling_notes: tuple[Note, ...]
    weighting_notes: tuple[Note, ...]


def pool_imputations(
    imputations: ImputedData,
    estimator: Estimator,
    cores: int | None = None,
    progressbar: bool = False,
) -> Pooling:
    with one_blas_thread():
        draws, score = procedure_of(imputations.study).analyse(
            imputations, estimator, cores, progressbar
        )
    return pooling_of(imputations, estimator, draws, score)


def pooling_of(
    imputations: ImputedData, estimator: Estimator, draws: xr.Dataset, score: PooledScore | None
) -> Pooling:
    study, options = imputations.study, estimator.options

    def pool(estimate: str, variance: str) -> xr.Dataset:
        scale, own = study.arm_scale, arm_values(study.targets)
        return scaled_rubin(draws[estimate], draws[variance], study.complete_df, scale, own)

    doubts = tuple(procedure_of(study).weighting_notes(study, draws, options))
    with one_blas_thread():
        pooled = smooth = pool("estimate", "variance")
        mcse = monte_carlo_error(imputations, draws["estimate"], pooled)
        convergence = Convergence.of(imputations, draws)
        if "weighted_estimate" in draws:
            smooth = pool("weighted_estimate", "weighted_variance")
            pooled = anchored(pooled, smooth, anchored_measures(options, draws))
            doubts += tuple(matched_notes(options, draws, pooled, smooth, mcse))
    notes = sampling_notes(imputations, convergence, smooth)
    return Pooling(draws, score, pooled, smooth, mcse, convergence, notes, doubts)
