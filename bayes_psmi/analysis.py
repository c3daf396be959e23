"""The whole analysis in one call."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayes_psmi.arrays import one_blas_thread
from bayes_psmi.estimation.options import Options
from bayes_psmi.estimation.separation import check_separation
from bayes_psmi.imputation.imputation_model import ImputationModel
from bayes_psmi.imputation.priors.stated import Priors
from bayes_psmi.results.estimate import estimate
from bayes_psmi.results.result import Result
from bayes_psmi.study.study import Study, data_of


def analyze(
    data: Any,
    treatment: str,
    outcome: str,
    confounders: str | Sequence[str],
    *,
    auxiliary: str | Sequence[str] = (),
    treated: Any = None,
    event: Any = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    applies: Mapping[str, str] | None = None,
    detection_limits: str | Sequence[str] = (),
    priors: Priors | None = None,
    families: Mapping[str, str] | None = None,
    include_outcome: bool = True,
    flexible: bool = True,
    draws: int = 100,
    chains: int = 4,
    tune: int | None = None,
    thin: int | None = None,
    cores: int | None = None,
    sampler: str = "auto",
    random_seed: Any = None,
    progressbar: bool = True,
    estimand: str = "ATE",
    variance: str = "sandwich",
    truncate: float | None = None,
    ci_prob: float = 0.95,
) -> Result:
    """Impute the gaps, weight by the propensity score on each imputation, and pool the effects.

    It chains four stages, where the options are described: ``Study`` (up to
    ``detection_limits``), ``ImputationModel`` (up to ``flexible``), ``ImputationModel.sample`` (up
    to ``progressbar``) and ``estimate``.

    >>> result = analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age", "income", "hbp"])
    >>> print(result)
    """
    Options(estimand, variance, truncate, ci_prob)  # refuses a bad option before the sampling
    study = Study(
        data,
        treatment,
        outcome,
        confounders,
        auxiliary=auxiliary,
        treated=treated,
        event=event,
        bounds=bounds,
        applies=applies,
        detection_limits=detection_limits,
    )
    if (checked := data_of(study)).incomplete:
        with one_blas_thread():
            check_separation(checked)
    model = ImputationModel(
        study, priors=priors, families=families, include_outcome=include_outcome, flexible=flexible
    )
    imputations = model.sample(
        draws,
        chains=chains,
        tune=tune,
        thin=thin,
        cores=cores,
        sampler=sampler,
        random_seed=random_seed,
        progressbar=progressbar,
    )
    return estimate(
        imputations, estimand=estimand, variance=variance, truncate=truncate, ci_prob=ci_prob
    )
