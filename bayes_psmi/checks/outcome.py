"""The evidence on which each kind of outcome runs its own checks."""

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from bayes_psmi.effects.rubin import pooled_table
from bayes_psmi.estimation.completed import each_weighted
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.messages import Note
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.outcomes.base import Evidence, Sample
from bayes_psmi.study.data import StudyData


def pooled_checks(study: StudyData, draws: xr.Dataset) -> pd.DataFrame:
    """A row for each of the outcome's ``checks``."""
    if not study.kind.checks:
        return pd.DataFrame()
    return pooled_table(draws["check_estimate"], draws["check_variance"], study.complete_df, 0.95)


def outcome_doubts(
    imputations: ImputedData, estimator: Estimator, draws: xr.Dataset
) -> Iterator[Note]:
    study = imputations.study

    def samples(count: int) -> Iterator[tuple[Sample, Array, Array]]:
        for data in each_weighted(imputations, estimator, which=imputations.spaced(count)):
            yield estimator.sample(data.values), data.x, data.weights.values

    evidence = Evidence(
        draws,
        pooled_checks(study, draws),
        study.complete_df,
        study.design,
        samples,
        study.sampling.deviations,
        estimator.censoring is not None,
        study.targets,
    )
    return study.kind.doubts(evidence)
