"""The whole analysis in one call."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from bayes_psmi.adjustment.learned import Learned
from bayes_psmi.adjustment.matching import Matching
from bayes_psmi.estimation.options import Options
from bayes_psmi.imputation.imputation_model import ImputationModel
from bayes_psmi.imputation.imputations import imputed_data_of
from bayes_psmi.imputation.priors.stated import Priors
from bayes_psmi.imputation.run.controls import read_controls
from bayes_psmi.messages.errors import within
from bayes_psmi.numerics.arrays import one_blas_thread
from bayes_psmi.results.estimate import estimate, result_of
from bayes_psmi.results.fewer import DRAWS
from bayes_psmi.results.judge import EffectJudge
from bayes_psmi.results.procedures import procedure_of
from bayes_psmi.results.result import Result
from bayes_psmi.runtime.docstrings import parameters_from
from bayes_psmi.runtime.files import PathLike
from bayes_psmi.runtime.workers import Workers
from bayes_psmi.study.secondary import IN_SECONDARY, Outcome
from bayes_psmi.study.study import Study, data_of
from bayes_psmi.treatments import Arms, Dose, TimeVarying, kind_of


@parameters_from(Study, ImputationModel, ImputationModel.sample, estimate)
def analyze(
    data: Any,
    treatment: str | Arms | Dose | TimeVarying,
    outcome: str,
    confounders: str | Sequence[str],
    *,
    auxiliary: str | Sequence[str] = (),
    treated: Any = None,
    event: Any = None,
    time: str | None = None,
    censored: Any = None,
    entry: str | None = None,
    person_time: str | float | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    sampling_weights: str | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    applies: Mapping[str, str] | None = None,
    detection_limits: str | Sequence[str] = (),
    eligible: Mapping[str, str] | None = None,
    secondary: Mapping[str, Outcome] | None = None,
    priors: Priors | None = None,
    families: Mapping[str, str] | None = None,
    include_outcome: bool = True,
    flexible: bool | str = True,
    draws: int | Literal["auto"] | None = None,
    chains: int = 4,
    tune: int | None = None,
    thin: int | None = None,
    cores: int | None = None,
    sampler: str = "auto",
    random_seed: Any = None,
    progressbar: bool = True,
    max_time: float | None = None,
    checkpoint: PathLike | None = None,
    scheduler: str | None = None,
    estimand: str = "ATE",
    variance: str = "sandwich",
    truncate: float | None = None,
    ci_prob: float = 0.95,
    weighting: str | Matching | Learned = "logistic",
    augment: bool | str = False,
    horizon: float | None = None,
    censoring: str | Sequence[str] | None = None,
    start: float | None = None,
    ties: str = "breslow",
) -> Result:
    """Estimate a treatment's effect by propensity-score weighting, with multiple imputation.

    Missing values are imputed from a Bayesian joint model. The propensity score and the effect are
    estimated in each completed data set, and the effects are pooled by Rubin's rules. This approach
    is known as MIte.

    To run the stages one at a time, use ``Study``, ``ImputationModel``, its ``sample`` and
    ``estimate``, which take the same arguments. Only here does the effect have a say in when the
    run ends: it goes on while the chains disagree about the effect, and ``draws="auto"`` stops it
    as soon as they agree and the Monte Carlo error is under a tenth of the standard error. That
    is the default with a learner that is slow, and otherwise ``draws`` is 100.

    Returns
    -------
    Result
        Print it for the effects, their confidence intervals and the checks, or take its
        ``summary()``. Pass it to ``report``, the plots and the sensitivity analyses.

    Examples
    --------
    ``income`` has missing values. So few imputations are only for a quick trial.

    >>> import bayes_psmi as bp
    >>> options = {"draws": 10, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["age", "income"], **options)
    >>> len(result.imputations)
    20
    >>> result.summary().loc["MIte"].index[:3].tolist()
    ['RD', 'RR', 'OR']
    """
    timed = horizon, censoring, start, ties
    options = Options(
        estimand,
        variance,
        truncate,
        ci_prob,
        weighting,
        augment,
        *timed,
        treatment=kind_of(treatment),
    )
    controls = read_controls(cores, progressbar, max_time, checkpoint, scheduler)
    options = replace(options, workers=Workers(controls.cores, scheduler, progressbar))
    if draws is None:
        draws = "auto" if options.adjustment.is_slow else DRAWS
    study = Study(
        data,
        treatment,
        outcome,
        confounders,
        auxiliary=auxiliary,
        treated=treated,
        event=event,
        time=time,
        censored=censored,
        entry=entry,
        person_time=person_time,
        cluster=cluster,
        strata=strata,
        sampling_weights=sampling_weights,
        bounds=bounds,
        applies=applies,
        detection_limits=detection_limits,
        eligible=eligible,
        secondary=secondary,
    )
    checked = data_of(study)
    options, procedure = options.turned_to(checked), procedure_of(checked)
    estimator = procedure.estimator.before_sampling(checked, options)
    if options.set_aside:
        label = next(label for label, kind in checked.secondary.items() if kind.is_censored)
        with within(IN_SECONDARY, label=label):
            other = checked.focused(label)
            procedure.estimator.before_sampling(other, options.turned_to(other))
    if checked.incomplete:
        with one_blas_thread():
            procedure.check(estimator)
    model = ImputationModel(
        study, priors=priors, families=families, include_outcome=include_outcome, flexible=flexible
    )
    judge = EffectJudge(options, controls)
    imputations = model._sample(draws, chains, tune, thin, sampler, random_seed, controls, judge)
    return result_of(imputations, *judge.final(imputed_data_of(imputations)))
