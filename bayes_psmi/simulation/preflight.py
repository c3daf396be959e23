"""Refuse, before any sampling, a plan under which every replicate would fail or mislead."""

import inspect
import warnings
from contextlib import suppress

from bayes_psmi.messages import AnalysisWarning, InputError, listing, refusal, suggestion
from bayes_psmi.messages.errors import within
from bayes_psmi.results.analyze import analyze
from bayes_psmi.results.not_for_long import refuse_long
from bayes_psmi.results.result import analysis_of
from bayes_psmi.simulation.plan import Plan, digest
from bayes_psmi.simulation.replicate import with_variance
from bayes_psmi.study.study import Study, data_of
from bayes_psmi.treatments import TimeVarying

# One cohort may be refused by bad luck, such as having no event. That is a result, not a mistake.
_TRIES = 20
_NOT_FULL = (
    "The generator's first table has missing values. Return the full data first, and a copy with "
    "the missing values second."
)


def check_plan(plan: Plan) -> None:
    """Check the options and the generator, then try the analysis on data without gaps."""
    with within("Scenario {name!r}: {why}", name=plan.scenario.name):
        _check_options(plan)
        _check_generator(plan)
        with warnings.catch_warnings(action="ignore", category=AnalysisWarning):
            _try_until_one_works(plan)


def _check_options(plan: Plan) -> None:
    reserved = ["data", "checkpoint", "scheduler", *plan.sampling(0)]
    known = [name for name in inspect.signature(analyze).parameters if name not in reserved]
    for option in plan.scenario.analysis:
        if option in reserved:
            raise refusal(
                "The runner sets {option!r}, so remove it from analysis. The number of "
                "imputations is the scenario's own {draws=}.",
                option=option,
            )
        if option not in known:
            raise InputError(f"analyze has no option {option!r}. {suggestion(option, known)}")


def _check_generator(plan: Plan) -> None:
    full, observed = plan.cohort(0)
    first = digest(full, observed)
    if first != digest(*plan.cohort(0)):
        raise InputError(
            "The generator gave different data from the same seed. Draw every random number from "
            "the Generator that it is passed."
        )
    if first == digest(*plan.cohort(1)):
        raise InputError(
            "The generator gave the same data from different seeds. Draw from the Generator that "
            "it is passed, and set no seed of your own."
        )
    if isinstance(plan.scenario.analysis["treatment"], TimeVarying):
        # A row may rightly have no outcome, so the study says what is missing.
        return
    if full.isna().any(axis=None):
        raise InputError(_NOT_FULL)


def _try_until_one_works(plan: Plan) -> None:
    for replicate in range(_TRIES - 1):
        with suppress(InputError):
            return _try_full_data(plan, replicate)
    return _try_full_data(plan, _TRIES - 1)


def _try_full_data(plan: Plan, replicate: int) -> None:
    options = {**plan.scenario.analysis, **plan.sampling(replicate)}
    full, roles = plan.cohort(replicate)[0], inspect.signature(Study).parameters
    if isinstance(options["treatment"], TimeVarying):
        study = Study(full, **{name: x for name, x in options.items() if name in roles})
        if data_of(study).missing:
            raise InputError(_NOT_FULL)
    result = analyze(full, **options)
    for option in ("balance", "variances"):
        if getattr(plan, option):
            refuse_long(analysis_of(result).options, option)
    measures = list(analysis_of(result).study.targets)
    if absent := [measure for measure in plan.scenario.truth if measure not in measures]:
        raise InputError(
            f"truth gives {listing(absent)}, but this outcome has the measures {listing(measures)}."
        )
    if plan.variances:
        with_variance(result, "paper")
