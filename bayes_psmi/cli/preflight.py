"""Checks of the report and the further analyses, made before the long work starts."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import bayes_psmi as bp
from bayes_psmi.cli.cohort import behind_histories
from bayes_psmi.cli.further import Further, Prospect
from bayes_psmi.cli.options import Settings, chosen
from bayes_psmi.cli.places import at
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.estimation.extra_columns import named_columns
from bayes_psmi.estimation.options import Options
from bayes_psmi.imputation.imputations import imputed_data_of
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.run.controls import Controls, read_controls
from bayes_psmi.messages import refusal, suggestion
from bayes_psmi.results.procedures import procedure_of
from bayes_psmi.results.result import analysis_of
from bayes_psmi.runtime.progress import ProgressBar
from bayes_psmi.runtime.workers import Workers
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.longitudinal.data import LongData
from bayes_psmi.study.study import data_of
from bayes_psmi.tables.labels import Labels
from bayes_psmi.tables.small_counts import SmallCounts
from bayes_psmi.tables.view import MOST_DIGITS
from bayes_psmi.treatments import kind_of

_TRIAL: dict[str, Any] = {"draws": 2, "chains": 1, "tune": 0, "thin": 1, "random_seed": 0}
"""Two sweeps, which are thrown away. They show which columns the model fills, and how."""


@dataclass(frozen=True)
class Plan:
    """The ``arguments`` of ``bp.analyze``, and its stages up to sampling, made as needed."""

    arguments: Mapping[str, Any]

    def _make(self, stage: Callable[..., Any], *first: Any) -> Any:
        names = inspect.signature(stage).parameters
        # The real run raises the same warnings again, and a result keeps them as its notes.
        with warnings.catch_warnings(action="ignore"):
            return stage(*first, **chosen(self.arguments, names))

    @cached_property
    def study(self) -> bp.Study:
        return self._make(bp.Study)

    @cached_property
    def model(self) -> bp.ImputationModel:
        return self._make(bp.ImputationModel, self.study)

    @cached_property
    def options(self) -> Options:
        names = set(inspect.signature(Options).parameters) - {"outcome", "treatment"}
        given: dict[str, Any] = {"truncate": None} | chosen(self.arguments, names)
        given["workers"] = Workers(*map(self.arguments.get, ("cores", "scheduler", "progressbar")))
        given["treatment"] = kind_of(self.arguments["treatment"])
        return Options(**given).turned_to(data_of(self.study))

    @cached_property
    def estimator(self) -> Estimator:
        study = data_of(self.study)
        return procedure_of(study).estimator.before_sampling(study, self.options)

    @cached_property
    def controls(self) -> Controls:
        given: list[Any] = [
            self.arguments.get(x) for x in inspect.signature(read_controls).parameters
        ]
        return read_controls(*given)

    def trial(self) -> ImputedData:
        # It shows no progress, but may be the first to need the sampler compiled.
        bar = ProgressBar("Checking", 1, visible=self.controls.progressbar, delay=math.inf)
        with warnings.catch_warnings(action="ignore"), bar:
            return imputed_data_of(self.model.sample(**_TRIAL, cores=1, progressbar=False))


def extra_columns(further: Sequence[Further], outcome: str) -> list[str]:
    """The columns that the further analyses need from the file."""
    names = list[str]()
    for each in further:
        with _blaming(each):
            names += each.columns(outcome)
    return names


def _columns_for(further: Sequence[Further], study: StudyData) -> list[str]:
    names = extra_columns(further, study.outcome)
    return behind_histories(names, is_long=isinstance(study, LongData))


def check_before_sampling(
    plan: Plan, further: Sequence[Further], settings: Settings, saved: ImputedData | None
) -> None:
    """``bp.analyze`` checks the main analysis itself. ``saved`` imputations serve for a trial's."""
    has_output = settings["simultaneous"] or chosen(settings, ["labels", "min_count", "digits"])
    if further or saved is not None or has_output:
        imputing = plan.trial if saved is None else lambda: saved
        _check(Prospect(plan.estimator, imputing), further, settings)


def check_on_result(result: bp.Result, further: Sequence[Further], settings: Settings) -> None:
    """The same checks for a saved result, which holds only the columns that were read."""
    analysis = analysis_of(result)
    kept = analysis.study.table.shared.columns
    for name in _columns_for(further, analysis.study):
        if name not in kept:
            raise refusal(
                "The saved result has no column {names[0]!r}. {hint:text} If it is in the data "
                "file, analyse again with {columns=names}.",
                names=[name],
                hint=suggestion(name, kept),
            )
    _check(Prospect(analysis.estimator, lambda: analysis.imputations), further, settings)


def _check(prospect: Prospect, further: Sequence[Further], settings: Settings) -> None:
    estimator = prospect.estimator
    with warnings.catch_warnings(action="ignore"):
        _check_report(estimator, settings)
        for each in further:
            if each.needs_imputations:
                _ = prospect.imputations  # A fault of the model is not this analysis's.
            with _blaming(each):
                each.check(prospect)
        if settings["labels"]:
            study = estimator.study
            names = [x for x in _columns_for(further, study) if x not in study.columns]
            others = named_columns(study, names, (), "used")[0]
            with at(("labels",)):
                Labels.of(estimator, settings["labels"], list(others.values()))


def _check_report(estimator: Estimator, settings: Settings) -> None:
    study = estimator.study
    if (digits := settings["digits"]) is not None and not 0 <= digits <= MOST_DIGITS:
        raise refusal("{digits=} is a number of decimals, from 0 to {n:number}.", n=MOST_DIGITS)
    if settings["simultaneous"] and len(study.exposure.contrasts) < 2:
        raise refusal(
            "{simultaneous=True} needs three or more arms, doses or strategies, and here there is "
            "only one contrast. Leave it out."
        )
    least = SmallCounts.of(settings["min_count"]).least
    if isinstance(study, LongData):
        if study.size < least:
            raise refusal(
                "The study has fewer than {least:number} people, so the report could show nothing. "
                "Check {min_count=}, or analyse a larger cohort.",
                least=least,
            )
        return
    sizes = [rows.sum() for rows in study.exposure.known_followers(study.counted).values()]
    # A row without its treatment could be in any arm.
    if min(sizes) + study.counted.sum() - sum(sizes) < least:
        raise refusal(
            "{group} has fewer than {least:number} rows, so the report could show nothing by {by}. "
            "Check {min_count=}, or analyse a larger cohort.",
            group="A group of doses" if study.exposure.is_quantity else "An arm",
            by="dose" if study.exposure.is_quantity else "arm",
            least=least,
        )


def _blaming(analysis: Further) -> AbstractContextManager[None]:
    return at(analysis.place, "{name} cannot be run. {why}", name=analysis.name)
