"""Whether a saved result holds the imputations that an analysis would draw.

The saved study and model are compared with the new ones, and not with the options that once made
them. Only the draws are taken: the table, and all that is estimated, are the new analysis's.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import pandas as pd

import bayes_psmi as bp
from bayes_psmi.cli.main_options import TREATMENT_SETTINGS
from bayes_psmi.cli.options import Settings
from bayes_psmi.cli.preflight import Plan
from bayes_psmi.imputation.imputations import imputed_data_of
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.model.specification import Specification
from bayes_psmi.imputation.run.identity import digest
from bayes_psmi.imputation.run.rounds import most_draws
from bayes_psmi.imputation.sources import SampledModel
from bayes_psmi.io.saved.fingerprint import describe_variables
from bayes_psmi.io.saved.saving import load
from bayes_psmi.messages import Message, Note, chained, mention, message_of, remark, say
from bayes_psmi.results.estimate import result_of
from bayes_psmi.results.judge import EffectJudge
from bayes_psmi.results.result import analysis_of
from bayes_psmi.runtime.files import as_path
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.secondary import as_read
from bayes_psmi.study.study import data_of
from bayes_psmi.treatments.time_varying import Strategies
from bayes_psmi.version import __version__

_ROLES = [
    each.name for each in fields(bp.Study) if each.name not in ("data", "formula", "_internal")
]
_IN_MODEL = ("reference", "curve", "person", "period", "dropout")


class NotReusableError(Exception):
    """The imputations must be drawn again, for the reason that it is given."""

    def note(self, settings: Settings) -> Note:
        return remark(
            "imputations_not_reused",
            "The imputations are drawn again, and {file:text} will be replaced, since {why}.",
            file=settings["save"],
            why=self.args[0],
        )


def saved_imputations(plan: Plan, settings: Settings) -> ImputedData | None:
    """Those in the file of ``save``, for the plan's study. None if there is nothing to reuse."""
    path = settings["save"] and as_path(settings["save"])
    if not path or not path.is_file() or not data_of(plan.study).incomplete:
        return None
    if not settings["reuse"]:
        raise NotReusableError(say("{reuse=False} was given"))
    try:
        with warnings.catch_warnings(action="ignore"):
            saved = load(path)
    except (bp.InputError, MemoryError) as error:
        why = str(message_of(error)).removeprefix(f"{path}: ").rstrip(".")
        raise NotReusableError(say("it cannot be read. {why:text}", why=why)) from None
    old = imputed_data_of(saved.imputations)
    if (release := analysis_of(saved).versions.get("bayes-psmi")) != __version__:
        raise NotReusableError(say("it is from release {x:text} of bayes_psmi", x=release))
    if old.model is None or old.model.additions.names:
        raise NotReusableError(say("it holds no imputations that this command could have drawn"))
    new, study = plan.model._specification, data_of(plan.study)
    # Other roles make other columns of the data, and other data another model.
    changes = list(_in_roles(saved.study, plan.study)) or list(_in_data(old.study, study))
    changes += _in_model(old.model.specification, new, is_same_study=not changes)
    changes += _in_sampling(old, old.model, settings)
    if changes:
        raise NotReusableError(chained(changes, ", ", " and ") + say(" changed"))
    if _ran_out(old) and (plan.controls.max_time > old.model.max_time or settings["checkpoint"]):
        raise NotReusableError(say("its run had stopped at its time limit"))
    source = replace(old.model, specification=new, max_time=plan.controls.max_time)
    return replace(old, study=study, source=source)


def reused(imputed: ImputedData, plan: Plan, settings: Settings) -> tuple[bp.Result, Note]:
    """The plan's result, unless a new run would have gone on for the sake of its effect."""
    assert imputed.model is not None
    run, judge = imputed.model.settings, EffectJudge(plan.options, plan.controls)
    is_auto = settings["draws"] == "auto"
    is_full = not is_auto or run.draws == most_draws(run.chains)
    may_go_on = not is_full or (run.tune is None and run.thin is None)
    if (
        may_go_on
        and not _ran_out(imputed)
        and (lack := judge(imputed, [], math.inf, is_full=is_full))
    ):
        raise NotReusableError(say("with those that it holds, {x}", x=lack.unsettled))
    note = remark(
        "imputations_reused",
        "Nothing was sampled: the imputations in {file:text}, drawn with {random_seed=seed}, are "
        "of the same data, model and sampling options. To draw them again, give {reuse=False}.",
        file=settings["save"],
        seed=run.random_seed,
    )
    return result_of(bp.Imputations(plan.study, imputed), *judge.final(imputed)), note


def _ran_out(imputed: ImputedData) -> bool:
    return any(note.code == "time_limit" for note in imputed.notes)


def _changed(old: dict[str, Any], new: dict[str, Any]) -> Iterator[Message]:
    return (mention(name) for name in new if old[name] != new[name])


def _in_roles(*studies: bp.Study) -> Iterator[Message]:
    def roles(study: bp.Study) -> dict[str, Any]:
        found = {name: getattr(study, name) for name in (*_ROLES, "treated", "event")}
        exposure = data_of(study).exposure
        # What is compared has no part in the draws, but for the columns that a strategy names.
        named = set(data_of(study).score_variables) - {
            *study.confounders,
            *data_of(study).selecting,
        }
        return found | {
            **{switch: exposure.kind == switch for switch in TREATMENT_SETTINGS},
            **{name: exposure.settings.get(name) for name in _IN_MODEL},
            "strategies": named if exposure.kind == Strategies.kind else set(),
            "confounders": (study.confounders, study.formula),
            "eligible": list(study.eligible.items()),
            "secondary": [(x, as_read(kind)) for x, kind in data_of(study).secondary.items()],
        }

    return _changed(*map(roles, studies))


def _in_data(old: StudyData, new: StudyData) -> Iterator[Message]:
    before, after = old.given_table(), new.given_table()
    names = dict.fromkeys(
        [*new.table.analysed, *(new.eligibility.named if new.eligibility else ())]
    )

    def content(table: pd.DataFrame, study: StudyData, name: str) -> Any:
        column = study.columns.get(name)
        cells = pd.util.hash_pandas_object(table[name], index=False).to_numpy()
        return cells.tobytes(), column and (column.levels, column.ordered)

    if len(before) != len(after):
        yield say("the number of rows")
    elif changed := [
        name
        for name in names
        if name not in before or content(before, old, name) != content(after, new, name)
    ]:
        yield say("the data in {changed:columns}", changed=changed)


def _in_model(old: Specification, new: Specification, *, is_same_study: bool) -> list[Message]:
    def options(model: Specification) -> dict[str, Any]:
        return {
            "flexible": bool(model.flexible),
            "additive": model.flexible == "additive",
            "priors": digest(model.priors) if bool(old.flexible) == bool(new.flexible) else None,
            "families": dict(model.families),
            "include_outcome": model.include_outcome,
        }

    def built(model: Specification) -> Any:
        return model.form, dict(model.structure.families), describe_variables(model.structure)

    changes = list(_changed(options(old), options(new)))
    if is_same_study and not changes and built(old) != built(new):
        return [say("the imputation model")]
    return changes


def _in_sampling(imputed: ImputedData, model: SampledModel, settings: Settings) -> list[Message]:
    old = dict(vars(model.settings))
    if imputed.idata["sample_stats"].attrs.get("draws") == "auto":
        old["draws"] = "auto"
    new = {name: settings[name] for name in old}
    if new["random_seed"] is None:
        del new["random_seed"]
    return list(_changed(old, new))
