"""The analyses that follow the main one: what each needs, how it is checked, and how it is run."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

import bayes_psmi as bp
from bayes_psmi.cli.adjustments import adjustment_columns, changes_to
from bayes_psmi.cli.cohort import censoring_columns, structural_columns
from bayes_psmi.cli.options import Settings, as_list, chosen, needless
from bayes_psmi.cli.places import Place
from bayes_psmi.cli.priors import read_prior, read_priors
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.estimation.extra_columns import named_columns
from bayes_psmi.estimation.hazard_regressions import terms_and_strata
from bayes_psmi.estimation.options import changed_options
from bayes_psmi.estimation.regressions import model_for
from bayes_psmi.formula.parser import parse_formula
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.messages import Message, mention, refusal, say, whole_number
from bayes_psmi.numerics.arrays import one_blas_thread
from bayes_psmi.results.not_for_long import refuse_long
from bayes_psmi.results.procedures import procedure_of
from bayes_psmi.results.regression import check_regressible, require_ratios, right_side
from bayes_psmi.results.result import analysis_of
from bayes_psmi.runtime.workers import check_workers
from bayes_psmi.sensitivity.confounding import e_value_measure
from bayes_psmi.sensitivity.delta_adjustment import delta_adjustment
from bayes_psmi.sensitivity.power import ALPHAS, read_powers
from bayes_psmi.sensitivity.refits import model_notes, read_sets
from bayes_psmi.sensitivity.requests import read_numbers, require_model
from bayes_psmi.study.longitudinal.assembly import with_strategies
from bayes_psmi.study.longitudinal.data import LongData, named_in
from bayes_psmi.subgroup_analysis.levels import subgroup_column
from bayes_psmi.subgroup_analysis.subgroups import score_for
from bayes_psmi.treatments.time_varying import Strategies

MAIN = "Main"
"""The label of the main analysis among the alternatives."""


@dataclass(frozen=True)
class Prospect:
    """What is known of a result before it exists."""

    estimator: Estimator
    imputing: Callable[[], ImputedData]

    @cached_property
    def imputations(self) -> ImputedData:
        """Its own, or a trial's."""
        return self.imputing()


@dataclass(frozen=True)
class Further(ABC):
    """``asked`` holds the library function's arguments as plain data, which the JSON repeats.

    ``key`` is its label or position under its option, if that can hold several.
    """

    asked: dict[str, Any]
    key: str | int | None = None

    needs_imputations: ClassVar[bool] = False
    """Whether its check does."""
    option: ClassVar[str]
    group: ClassVar[str] = "sensitivity"
    """Its list in the JSON, which is also its argument of ``bp.report``."""
    subject: ClassVar[str | None] = None
    """The key of ``asked`` that tells several of one kind apart."""

    @property
    def name(self) -> Message:
        which = self.asked[self.subject] if self.subject else self.key
        return mention(self.option) + say(" {x!r}", x=which) * (which is not None)

    @property
    def place(self) -> Place:
        return (self.option,) if self.key is None else (self.option, self.key)

    def columns(self, outcome: str) -> tuple[str, ...]:
        """The columns that it uses, which need not have a role in the main analysis."""
        return ()

    @abstractmethod
    def check(self, prospect: Prospect) -> None:
        """Refuse what can be seen to fail without the final imputations."""

    @abstractmethod
    def run(self, result: bp.Result, settings: Settings) -> Any: ...


class Reestimate(Further):
    """The result's own imputations, with some options changed."""

    def columns(self, outcome: str) -> tuple[str, ...]:
        censoring = self.asked.get("censoring") or None
        return (
            *censoring_columns(censoring),
            *adjustment_columns(self.asked),
            *structural_columns(self.asked),
        )

    def check(self, prospect: Prospect) -> None:
        main = prospect.estimator
        changes = changes_to(main.options.weighting, self.asked)
        study, procedure = main.study, procedure_of(main.study)
        if own := {name: changes.pop(name) for name in Strategies.changeable if name in changes}:
            if not isinstance(study, LongData):
                raise needless(next(iter(own)), "period")
            study = with_strategies(study, own)
        options = changed_options(main.options, study, changes)
        estimator = procedure.estimator.before_sampling(study.focused(options.outcome), options)
        if changes.keys() & {"estimand", "weighting"}:
            with one_blas_thread():
                procedure.check(estimator)

    def run(self, result: bp.Result, settings: Settings) -> Any:
        changes = changes_to(analysis_of(result).options.weighting, self.asked)
        running = chosen(settings, ["cores", "scheduler", "progressbar"])
        return result.reestimate(**changes, **running)


class OtherOutcome(Reestimate):
    option = group = "secondary"


class Alternative(Reestimate):
    option = group = "comparisons"

    def check(self, prospect: Prospect) -> None:
        if not str(self.key).strip() or self.key == MAIN:
            raise refusal("It needs a label of its own. The main analysis has {x!r}.", x=MAIN)
        if not self.asked:
            raise refusal("Name the options in which it differs, such as {estimand:option}.")
        super().check(prospect)


class EValue(Further):
    option = "e_value"

    @property
    def place(self) -> Place:
        return ("e_value_measure" if self.asked else self.option,)

    def check(self, prospect: Prospect) -> None:
        kind = prospect.estimator.study.kind
        e_value_measure(kind, self.asked.get("measure"), "e_value_measure")

    def run(self, result: bp.Result, settings: Settings) -> Any:
        return bp.e_value(result, **self.asked)


class Delta(Further):
    option, subject = "delta_sensitivity", "column"
    needs_imputations = True

    def _deltas(self) -> Any:
        given = self.asked["deltas"]
        if isinstance(given, str):
            return read_prior(given)
        return read_numbers("deltas", given, "[-1, 0, 1]")

    def check(self, prospect: Prospect) -> None:
        self._deltas()
        arm, scale, rng = self.asked.get("arm"), self.asked.get("scale"), np.random.default_rng(0)
        delta_adjustment(prospect.imputations, self.asked["column"], arm, scale, rng)

    def run(self, result: bp.Result, settings: Settings) -> Any:
        return bp.delta_sensitivity(result, **self.asked | {"deltas": self._deltas()})


class PowerScaling(Further):
    option, needs_imputations = "power_scaling", True

    @property
    def place(self) -> Place:
        return ("alphas" if self.asked else self.option,)

    def check(self, prospect: Prospect) -> None:
        require_model(prospect.imputations, say("It"))
        read_powers(self.asked.get("alphas", ALPHAS))

    def run(self, result: bp.Result, settings: Settings) -> Any:
        return bp.power_scaling(result, **self.asked, **chosen(settings, ["cores", "progressbar"]))


class PriorSensitivity(Further):
    option, needs_imputations = "prior_sensitivity", True

    @property
    def place(self) -> Place:
        return ("prior_sets" if self.asked else self.option,)

    def _sets(self) -> dict[str, bp.Priors] | None:
        if (given := self.asked.get("prior_sets")) is None:
            return None
        return read_sets({key: read_priors(each, "prior_sets") for key, each in given.items()})

    def check(self, prospect: Prospect) -> None:
        model = require_model(prospect.imputations, say("It"))
        for label, priors in (self._sets() or {}).items():
            model_notes(model.specification, label, priors)

    def run(self, result: bp.Result, settings: Settings) -> Any:
        running = chosen(settings, ["cores", "scheduler", "progressbar"])
        return bp.prior_sensitivity(result, self._sets(), **running)


class Subgroups(Further):
    option, group, subject = "subgroups", "subgroups", "by"
    needs_imputations = True

    def columns(self, outcome: str) -> tuple[str, ...]:
        return (self.asked["by"],)

    def check(self, prospect: Prospect) -> None:
        refuse_long(prospect.estimator.options, "subgroups")
        score_for(prospect.estimator.options, self.asked.get("score"))
        subgroup_column(prospect.imputations.study, self.asked["by"], prospect.imputations.filled)

    def run(self, result: bp.Result, settings: Settings) -> Any:
        return bp.subgroups(result, **self.asked)


class Regression(Further):
    option, group, subject = "regressions", "regressions", "formula"
    needs_imputations = True

    def columns(self, outcome: str) -> tuple[str, ...]:
        return tuple(named_in(right_side(self.asked["formula"], outcome)))

    def check(self, prospect: Prospect) -> None:
        study, filled = prospect.imputations.study, prospect.imputations.filled
        check_regressible(prospect.estimator.options)
        model = model_for(study, self.asked.get("family"), prospect.estimator.options)
        if self.asked.get("exponentiate"):
            require_ratios(model.ratios)
        parsed = parse_formula(right_side(self.asked["formula"], study.outcome))
        columns, _ = named_columns(study, parsed.variables, filled, "among its own predictors")
        terms_and_strata(parsed, columns, not model.has_intercept)

    def run(self, result: bp.Result, settings: Settings) -> Any:
        return bp.regress(result, **self.asked)


def further_analyses(settings: Settings, outcomes: Iterable[str]) -> list[Further]:
    """The study's other ``outcomes`` and all that the settings ask for, with slow refits last."""
    found: list[Further] = [OtherOutcome({"outcome": label}, label) for label in outcomes]
    found += [Alternative(x, label) for label, x in (settings["comparisons"] or {}).items()]
    found += [
        kind(entry if isinstance(entry, dict) else {str(kind.subject): entry}, k)
        for kind in (Subgroups, Regression, Delta)
        for k, entry in enumerate(as_list(settings[kind.option]))
    ]
    if settings["e_value"]:
        measure = settings["e_value_measure"]
        found.append(EValue({} if measure is None else {"measure": measure}))
    if settings["power_scaling"]:
        found.append(PowerScaling(chosen(settings, ["alphas"])))
    if settings["prior_sensitivity"]:
        if settings["cores"] is not None:
            whole_number("cores=", settings["cores"], 1)
        check_workers(settings["cores"], settings["scheduler"])
        found.append(PriorSensitivity(chosen(settings, ["prior_sets"])))
    return found
