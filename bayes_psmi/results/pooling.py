"""MIte: the one pooling, behind a result and each of its sensitivity analyses."""

from dataclasses import dataclass

import xarray as xr

from bayes_psmi.arrays import one_blas_thread
from bayes_psmi.checks.convergence import Convergence, assess
from bayes_psmi.checks.weights import weighting_notes
from bayes_psmi.errors import Note
from bayes_psmi.estimation.draws import PooledScore, analyse_draws
from bayes_psmi.estimation.options import Options
from bayes_psmi.estimation.rubin import rubin
from bayes_psmi.imputation.imputed_data import ImputedData


@dataclass(frozen=True)
class Pooling:
    """Each imputation's analysis, Rubin's rules on them, and the checks of chains and weights."""

    draws: xr.Dataset
    score: PooledScore
    pooled: xr.Dataset
    convergence: Convergence
    weighting_notes: tuple[Note, ...]


def pool_imputations(imputations: ImputedData, options: Options) -> Pooling:
    study = imputations.study
    with one_blas_thread():
        draws, score = analyse_draws(imputations, options)
        pooled = rubin(draws["estimate"], draws["variance"], study.complete_df)
        convergence = assess(imputations, draws["estimate"], pooled)
    return Pooling(draws, score, pooled, convergence, tuple(weighting_notes(study, draws, options)))
