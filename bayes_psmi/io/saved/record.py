"""A saved result, field by field, as docs/maintainers/saved-format.md describes it.

Each field is spelled out, so that renaming an attribute elsewhere cannot change the format.
Every format stays readable.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from bayes_psmi.checks.convergence import disagreement
from bayes_psmi.effects.rubin import mean_over_draws
from bayes_psmi.estimation.options import Options
from bayes_psmi.formula.splines import as_saved
from bayes_psmi.imputation.imputations import Imputations
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.model.additions import Additions
from bayes_psmi.imputation.model.form import Form
from bayes_psmi.imputation.model.specification import Specification
from bayes_psmi.imputation.priors.stated import (
    PRIOR_CLASSES,
    Prior,
    Priors,
    as_default,
    default_classes,
)
from bayes_psmi.imputation.run.controls import MAX_TIME
from bayes_psmi.imputation.sampler.settings import Settings
from bayes_psmi.imputation.sources import ExternalPosterior, SampledModel
from bayes_psmi.io.saved import fingerprint, names
from bayes_psmi.io.saved.adjustments import (
    adjustment_record,
    kept_dataset,
    kept_from,
    weighting_from,
)
from bayes_psmi.io.saved.container import Contents
from bayes_psmi.io.saved.migrations import Record, upgraded
from bayes_psmi.io.saved.scalars import from_json, to_json
from bayes_psmi.io.saved.tables import decode_table, encode_table
from bayes_psmi.messages import AnalysisWarning, Note, doubt, remark
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.result import Result
from bayes_psmi.study.reading import reading_by_domain
from bayes_psmi.study.secondary import Outcome, as_read
from bayes_psmi.study.study import Study, data_of, with_notes
from bayes_psmi.treatments import TREATMENTS
from bayes_psmi.version import __version__

_CODED: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "reference": (to_json, from_json),
    "strategies": (lambda x: list(x.items()), dict),
}
"""How a treatment's setting is written and read, if JSON would lose its type or its order."""


def to_contents(analysis: Analysis, changes: list[str]) -> Contents:
    """All that is saved. What could not be kept as it is gets a sentence in ``changes``."""
    imputations, options = analysis.imputations.focused(None), analysis.options
    study, eligibility = imputations.study, imputations.study.eligibility
    needed = {*study.table.analysed, *analysis.estimator.columns}
    needed |= set(() if eligibility is None else eligibility.named)
    table, blocks = encode_table(study.given_table(), needed, changes)
    further = {
        "entry": next(filter(None, (x.arguments["entry"] for x in study.outcomes.values())), None),
        "by_domain": study.by_domain,
        "eligible": [] if eligibility is None else list(eligibility.criteria.items()),
        "secondary": [
            {"label": label} | {name: to_json(x) for name, x in vars(as_read(kind)).items()}
            for label, kind in study.secondary.items()
        ],
    }
    notes = {"study": study.notes, "imputations": imputations.notes, "result": analysis.notes}
    record = {
        "saved_by": __version__,
        "versions": dict(analysis.versions),
        "table": table,
        "treatment": {
            "kind": study.exposure.kind,
            "column": study.treatment,
            "treated": to_json(study.treated),
            **{
                name: _CODED[name][0](x) if name in _CODED else x
                for name, x in study.exposure.settings.items()
            },
        },
        "adjustment": adjustment_record(options),
        "estimator": {"name": names.ESTIMATORS[options.augment]},
        "study": {
            "outcome": study.outcome,
            "confounders": list(study.confounders),
            "formula": study.formula,
            "auxiliary": list(study.auxiliary),
            **{name: to_json(study.arguments[name]) for name in names.STUDY_OPTIONS},
            **_where_used("study", further),
            "bounds": {name: list(pair) for name, pair in study.bounds.items()},
            "applies": {name: each.text for name, each in study.conditions.items()},
            "detection_limits": list(study.detection_limits),
            "meaning": fingerprint.describe_study(imputations),
        },
        "source": imputations.source.name,
        "model": _model_record(imputations),
        "options": {
            "estimand": options.estimand,
            "variance": options.variance,
            "truncate": None if options.truncate is None else float(options.truncate),
            "ci_prob": float(options.ci_prob),
            "horizon": options.horizon,
            "censoring": options.censoring,
            **_where_used("options", vars(options)),
        },
        "notes": {stage: [note.record() for note in each] for stage, each in notes.items()},
        "idata": list(imputations.idata.children),
    }
    datasets = imputations.groups | {"draws": analysis.draws, "pooled": analysis.table}
    return Contents(record, datasets | kept_dataset(analysis.kept), blocks)


def _where_used(part: str, given: Mapping[str, Any]) -> Record:
    return {name: given[name] for name, x in names.WHERE_USED[part].items() if given[name] != x}


def from_contents(contents: Contents) -> Result:
    record, datasets = upgraded(contents.record, contents.format), contents.datasets
    names.require_known(record)
    notes = {stage: tuple(map(Note.from_record, each)) for stage, each in record["notes"].items()}
    roles, release = record["study"], record["saved_by"]
    table = decode_table(record["table"], dict(contents.blocks))
    study = _study(record["treatment"], roles, table, notes["study"])
    idata = xr.DataTree.from_dict({name: datasets[name] for name in record["idata"]})
    imputations = ImputedData(data_of(study), idata, ExternalPosterior(), notes["imputations"])
    fingerprint.require_same(
        roles["meaning"], fingerprint.describe_study(imputations), "study", release
    )
    if record["model"] is None:
        imputations = replace(imputations, source=names.SOURCES[record["source"]])
    else:
        imputations = _with_model(imputations, record["model"], release)
    weighting, augment = (
        weighting_from(record["adjustment"]),
        next(x for x, name in names.ESTIMATORS.items() if name == record["estimator"]["name"]),
    )
    changes = (remark("saved_as_text", "{x:text}", x=change) for change in record["changes"])
    options = Options(
        **record["options"],
        weighting=weighting,
        augment=augment,
        treatment=record["treatment"]["kind"],
    )
    analysis = Analysis(
        imputations.focused(options.outcome),
        datasets["draws"],
        datasets["pooled"],
        options,
        (*notes["result"], *changes),
        record["versions"],
        kept_from(datasets),
    )
    analysis = _with_domain_doubt(_with_convergence_doubt(analysis))
    return Result(Imputations(study, imputations), analysis)


def _with_convergence_doubt(analysis: Analysis) -> Analysis:
    """Earlier releases examined fewer quantities, and so could miss chains that disagree."""
    if any(note.code == "not_converged" for note in analysis.notes):
        return analysis
    missed = tuple(disagreement(analysis.imputations, analysis.convergence))
    return replace(analysis, notes=(*analysis.notes, *missed)) if missed else analysis


def _with_domain_doubt(analysis: Analysis) -> Analysis:
    """Earlier releases counted the rows without a weight, and their clusters and strata."""
    study = analysis.study
    if study.eligibility or round(mean_over_draws(analysis.draws, "size").sum()) == study.size:
        return analysis
    if any(note.code == "saved_with_all_rows" for note in analysis.notes):
        return analysis
    note = doubt(
        "saved_with_all_rows",
        "This result was saved by a release that counted the rows with a sampling weight of 0 in "
        "the arms' sizes and in the degrees of freedom, so its intervals can be too narrow. Run "
        "the analysis again.",
    )
    return replace(analysis, notes=(*analysis.notes, note))


def _study(treatment: Record, roles: Record, data: pd.DataFrame, notes: tuple[Note, ...]) -> Study:
    settings = {k: x for k, x in treatment.items() if k not in ("kind", "column", "treated")}
    settings |= {k: _CODED[k][1](settings[k]) for k in settings.keys() & _CODED}
    quietly = warnings.catch_warnings(action="ignore", category=AnalysisWarning)
    with quietly, as_saved(), reading_by_domain(roles.get("by_domain", False)):
        study = Study(
            data,
            TREATMENTS[treatment["kind"]](treatment["column"], **settings),
            roles["outcome"],
            roles["formula"] or roles["confounders"],
            auxiliary=roles["auxiliary"],
            treated=from_json(treatment["treated"]),
            **{name: from_json(roles[name]) for name in names.STUDY_OPTIONS},
            entry=roles.get("entry"),
            bounds=roles["bounds"],
            applies=roles["applies"],
            detection_limits=roles["detection_limits"],
            eligible=dict(roles.get("eligible", ())),
            secondary={
                each["label"]: Outcome(**{k: from_json(x) for k, x in each.items() if k != "label"})
                for each in roles.get("secondary", ())
            },
        )
    return with_notes(study, notes)


def _model_record(imputations: ImputedData) -> Record | None:
    if imputations.model is None:
        return None
    specification, settings = imputations.model.specification, imputations.model.settings
    priors, structure, form = specification.priors, specification.structure, specification.form
    return {
        "priors": {name: _prior_record(getattr(priors, name)) for name in PRIOR_CLASSES},
        "term_priors": [
            {"submodel": submodel, "term": term, **_prior_record(prior)}
            for (submodel, term), prior in priors.terms.items()
        ],
        "families_asked": {name: str(family) for name, family in specification.families.items()},
        "families_used": dict(structure.families),
        "include_outcome": specification.include_outcome,
        "form": {
            **{name: bool(getattr(form, name)) for name in names.FORM},
            "outcome_prior": form.outcome_prior and _prior_record(form.outcome_prior),
        },
        "default_priors": list(default_classes(priors)),
        "settings": {name: getattr(settings, name) for name in names.SETTINGS},
        **_where_used("model", {"max_time": to_json(imputations.model.max_time)}),
        "additions": {
            kind: list(getattr(imputations.model.additions, kind)) for kind in names.ADDITIONS
        },
        "shrunken_terms": specification.shrunken_terms,
        "variables": fingerprint.describe_variables(structure),
        "meaning": fingerprint.describe_model(imputations, structure),
    }


def _with_model(imputations: ImputedData, model: Record, release: str) -> ImputedData:
    classes = {name: _prior(stored) for name, stored in model["priors"].items()}
    for name in model["default_priors"]:
        as_default(classes[name])
    priors = Priors(
        **classes,
        terms={(item["submodel"], item["term"]): _prior(item) for item in model["term_priors"]},
    )
    own = model["form"]["outcome_prior"]
    form = Form(**model["form"] | {"outcome_prior": own and _prior(own)})
    asked, used = model["families_asked"], model["families_used"]
    specification = Specification.restored(
        imputations.study, priors, asked, model["include_outcome"], form, used
    )
    structure = specification.structure
    settings = Settings(**{name: model["settings"][name] for name in names.SETTINGS})
    additions = Additions(*(tuple(model["additions"][kind]) for kind in names.ADDITIONS))
    max_time = from_json(model.get("max_time", MAX_TIME))
    source = SampledModel(specification, settings, additions, max_time)
    imputations = replace(imputations, source=source)
    variables = fingerprint.describe_variables(structure)
    fingerprint.require_same(model["variables"], variables, "variables", release)
    fingerprint.require_same(
        model["shrunken_terms"], specification.shrunken_terms, "shrunken terms", release
    )
    rebuilt = fingerprint.describe_model(imputations, structure)
    fingerprint.require_same(model["meaning"], rebuilt, "model", release)
    return imputations


def _prior_record(prior: Prior) -> Record:
    parameters = {
        k: _prior_record(x) if isinstance(x, Prior) else x for k, x in prior.parameters.items()
    }
    return {"distribution": prior.distribution, "parameters": parameters}


def _prior(stored: Mapping[str, Any]) -> Prior:
    return Prior(
        stored["distribution"],
        **{k: _prior(x) if isinstance(x, dict) else x for k, x in stored["parameters"].items()},
    )
