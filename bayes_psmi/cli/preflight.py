"""Checks of the report and the further analyses, made before the long work starts."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import bayes_psmi as bp
from bayes_psmi.cli.further import Further, Prospect
from bayes_psmi.cli.options import Settings, chosen
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.estimation.options import Options
from bayes_psmi.imputation.imputations import imputed_data_of
from bayes_psmi.messages import refusal, suggestion
from bayes_psmi.messages.errors import within
from bayes_psmi.results.result import analysis_of
from bayes_psmi.runtime.progress import ProgressBar
from bayes_psmi.study.study import data_of
from bayes_psmi.tables.labels import Labels
from bayes_psmi.tables.small_counts import SmallCounts

_TRIAL: dict[str, Any] = {"draws": 2, "chains": 1, "tune": 0, "thin": 1, "random_seed": 0}
"""Two sweeps, which are thrown away. They show which columns the model fills, and how."""


def extra_columns(further: Sequence[Further], outcome: str) -> list[str]:
    """The columns that the further analyses need from the file."""
    names = list[str]()
    for each in further:
        with _blaming(each):
            names += each.columns(outcome)
    return names


def check_before_sampling(
    arguments: Mapping[str, Any], further: Sequence[Further], settings: Settings
) -> None:
    """``arguments`` are those of ``bp.analyze``, which checks the main analysis itself."""
    if not further and not chosen(settings, ["labels", "min_count"]):
        return

    def make(stage: Callable[..., Any], *first: Any, **defaults: Any) -> Any:
        return stage(*first, **defaults | chosen(arguments, inspect.signature(stage).parameters))

    # The real run raises the same warnings again.
    with warnings.catch_warnings(action="ignore"):
        options, study = make(Options, truncate=None), make(bp.Study)
        _check_report(Estimator.before_sampling(data_of(study), options), settings)
        if further:
            # The trial shows no progress, but may be the first to need the sampler compiled.
            with ProgressBar("Checking", 1, visible=settings["progressbar"], delay=math.inf):
                model = make(bp.ImputationModel, study)
                trial = model.sample(**_TRIAL, cores=1, progressbar=False)
            _check_each(further, Prospect(imputed_data_of(trial), options))


def check_on_result(result: bp.Result, further: Sequence[Further], settings: Settings) -> None:
    """The same checks for a saved result, which holds only the columns that were read."""
    analysis = analysis_of(result)
    kept = analysis.study.table.shared.columns
    for name in extra_columns(further, analysis.study.outcome):
        if name not in kept:
            raise refusal(
                "The saved result has no column {names[0]!r}. {hint:text} If it is in the data "
                "file, analyse again with {columns=names}.",
                names=[name],
                hint=suggestion(name, kept),
            )
    _check_report(analysis.estimator, settings)
    _check_each(further, Prospect(analysis.imputations, analysis.options))


def _check_report(estimator: Estimator, settings: Settings) -> None:
    study = estimator.study
    Labels.of(estimator, settings["labels"])
    least, z = SmallCounts.of(settings["min_count"]).least, study.columns[study.treatment].values
    z = z[study.sampling.counted]
    # A row without its treatment could be in either arm.
    if min((z != 0).sum(), (z != 1).sum()) < least:
        raise refusal(
            "An arm has fewer than {least:number} rows, so the report could show nothing by arm. "
            "Check {min_count=}, or analyse a larger cohort.",
            least=least,
        )


def _check_each(further: Sequence[Further], prospect: Prospect) -> None:
    for each in further:
        with _blaming(each):
            each.check(prospect)


def _blaming(analysis: Further) -> AbstractContextManager[None]:
    return within("{name} cannot be run. {why}", name=analysis.name)
