"""From imputations to a result."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_psmi.adjustment.base import Kept
from bayes_psmi.adjustment.learned import Learned
from bayes_psmi.adjustment.matching import Matching
from bayes_psmi.checks.weights import undefined_notes
from bayes_psmi.estimation.ahead import learn_ahead
from bayes_psmi.estimation.comparisons import UndefinedError
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.estimation.methods import Method
from bayes_psmi.estimation.options import Options
from bayes_psmi.imputation.imputations import Imputations, imputed_data_of
from bayes_psmi.messages import Message, Note, announce, remark, whole_number
from bayes_psmi.numerics.arrays import Array, one_blas_thread
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.fewer import with_draws
from bayes_psmi.results.pooling import Pooling, pool_imputations
from bayes_psmi.results.procedures import procedure_of
from bayes_psmi.results.result import Result
from bayes_psmi.results.versions import installed_versions
from bayes_psmi.runtime.workers import Workers, check_workers

_FIELDS = ("estimate", "variance", "df", "fmi", "mcse")


def estimate(
    imputations: Imputations,
    *,
    outcome: str | None = None,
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
    draws: int | None = None,
    cores: int | None = None,
    scheduler: str | None = None,
    progressbar: bool | None = None,
) -> Result:
    """Estimate the effect by weighting in each imputation, and pool the effects (MIte).

    An option that is not given has its default. To keep those of an earlier result, such as its
    horizon, use ``Result.reestimate``.

    Parameters
    ----------
    imputations
        From ``ImputationModel.sample``, ``Imputations.from_frames`` or ``Imputations.from_idata``,
        or the ``imputations`` of an earlier result.
    outcome
        The label of one of the study's ``secondary`` outcomes. By default, the primary outcome.
    estimand
        The target population: ``"ATE"`` (everyone), ``"ATT"`` (the treated), ``"ATC"`` (the
        controls), ``"ATO"`` (overlap weights) or ``"ATM"`` (matching weights).
    variance
        The variance within an imputation: ``"sandwich"`` (allows for estimating the propensity
        score), ``"paper"`` (Williamson's formula, ATE only) or ``"fixed"`` (treats the weights as
        known).
    truncate
        Cap the weights at this quantile, such as 0.99. By default they are not capped.
    ci_prob
        The confidence level of the intervals.
    weighting
        ``"logistic"`` (inverse-probability weights from a logistic score), or ``"entropy"`` or
        ``"cbps"``, which balance the means of the score's terms exactly. Or ``bp.Matching()``,
        or ``bp.Learned()``.
    augment
        ``True`` gives the doubly robust estimate, with an outcome regression in each arm.
        ``"tmle"`` gives the targeted maximum likelihood estimate, of a risk or a mean.
    horizon
        For a time to an event, the time at which risks and restricted means are taken. By default,
        the latest at which a tenth of each arm is still at risk. With ``TimeVarying`` it is a
        period, by default the last in which every strategy has 10 followers.
    censoring
        For a time to an event or long data, the terms on which censoring depends, such as ``"age +
        year"``. Rows are then also weighted by the inverse probability of staying uncensored.
    start
        For a time to an event, the time from which risks and restricted means are counted, among
        those without an event by then. By default 0, or the first entry. The hazard ratio is over
        all follow-up.
    ties
        How a hazard ratio treats tied event times: ``"breslow"``, or ``"efron"``, which is R's
        default and is less biased when many are tied.
    draws
        Analyse only so many imputations of each chain, evenly spaced. By default, all of them.
    cores
        The number of cores for a long pass over the imputations; by default all. It does not change
        the results.
    scheduler
        The address of a Dask scheduler, whose workers then fit the models of ``bp.Learned``.
    progressbar
        Show the progress of a pass that takes over a second. By default, only that of slow
        learners.

    Returns
    -------
    Result
        Print it for the effects, their confidence intervals and the checks.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
    >>> bp.estimate(result.imputations, estimand="ATT").estimand
    'ATT'
    """
    study = imputed_data_of(imputations).study.focused(outcome)
    timed = horizon, censoring, start, ties, study.label
    given = Options(
        estimand,
        variance,
        truncate,
        ci_prob,
        weighting,
        augment,
        *timed,
        treatment=study.exposure.kind,
    )
    return estimate_with(imputations, given, draws, Workers(cores, scheduler, progressbar))


def estimate_with(
    imputations: Imputations,
    options: Options,
    draws: int | None,
    workers: Workers,
    kept: Mapping[int, Kept] | None = None,
) -> Result:
    """What was ``kept`` of these same imputations is not learned again."""
    cores = None if workers.cores is None else whole_number("cores", workers.cores, 1)
    check_workers(cores, workers.scheduler)
    analysed = imputations if draws is None else with_draws(imputations, draws)
    imputed = imputed_data_of(analysed).focused(options.outcome)
    options = replace(options, workers=workers._replace(cores=cores))
    estimator = procedure_of(imputed.study).estimator.of(imputed.study, options, imputed.filled)
    if kept and analysed is imputations:
        estimator.kept.update(kept)
    learn_ahead(imputed, estimator)
    mite = pool_imputations(imputed, estimator, cores, bool(workers.progressbar))
    return result_of(analysed, estimator, mite)


def result_of(imputations: Imputations, estimator: Estimator, mite: Pooling) -> Result:
    """Add the comparisons and the checks."""
    imputed = imputed_data_of(imputations).focused(estimator.options.outcome)
    options, study = estimator.options, imputed.study
    procedure = procedure_of(study)
    methods = procedure.methods
    draws, convergence = (
        options.adjustment.recorded(study, mite.draws, estimator.kept),
        mite.convergence,
    )
    rows = {"MIte": np.array([*(mite.pooled[name].values for name in _FIELDS[:-1]), mite.mcse])}
    with one_blas_thread():
        notes = [
            *estimator.notes,
            *mite.sampling_notes,
            *mite.weighting_notes,
            *procedure.findings(imputed, estimator, draws),
        ]
        notes += _compare(methods, procedure.inputs(imputed, estimator, mite.score), rows)
    skipped = set(methods) - set(rows)
    values = np.array([rows.get(method, np.nan * rows["MIte"]) for method in methods])
    table = xr.Dataset(
        {name: (("method", "measure"), values[:, i]) for i, name in enumerate(_FIELDS)},
        {"method": list(methods), "measure": draws.indexes["measure"]},
        {"rhat": convergence.effect.rhat if convergence.effect else np.nan, "ess": convergence.ess},
    )
    notes += [*undefined_notes(study, table, skipped, options), *procedure.compared(study, table)]
    # Earlier stages have already warned of their own doubts.
    every_note = study.notes + imputed.notes + announce(notes)
    versions = dict(installed_versions(*options.adjustment.libraries))
    # The result may outlive the cluster.
    options = replace(options, workers=options.workers._replace(scheduler=None))
    return Result(
        imputations, Analysis(imputed, draws, table, options, every_note, versions, estimator.kept)
    )


def _compare(methods: Mapping[str, Method], inputs: Any, rows: dict[str, Array]) -> Iterator[Note]:
    """Add a row of ``_FIELDS`` for each comparison that can be computed."""
    failures: dict[Message, list[str]] = {}
    study = inputs.estimator.study
    for name, method in methods.items():
        if method.compare is None or (method.adjusts and not study.needed):
            rows[name] = rows["MIte"]
            continue
        try:
            comparison = method.compare(inputs)
        except UndefinedError as error:
            failures.setdefault(error.reason, []).append(name)
            continue
        found = comparison.summary
        if found is None:
            estimate, variance = inputs.estimator.measures(comparison.effect)
            found = np.array([estimate, variance, np.full(estimate.size, study.sampling.design_df)])
        rows[name] = np.vstack([found, np.full((2, found.shape[1]), np.nan)])
        yield from comparison.notes
    for reason, failed in failures.items():
        yield remark(
            "no_comparison",
            "{which} cannot be computed: {reason}.",
            which=", ".join(failed),
            reason=reason,
        )
