"""A saved result, field by field, as docs/maintainers/saved-format.md describes it.

Each field is spelled out, so that renaming an attribute elsewhere cannot change the format.
Every format stays readable.
"""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from bayes_psmi.estimation.options import Options
from bayes_psmi.formula.splines import as_saved
from bayes_psmi.imputation.imputations import Imputations
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.model.additions import Additions
from bayes_psmi.imputation.model.assembly import build_structure
from bayes_psmi.imputation.model.specification import Specification
from bayes_psmi.imputation.priors.stated import PRIOR_CLASSES, Prior, Priors, as_default
from bayes_psmi.imputation.sampler.settings import Settings
from bayes_psmi.imputation.sources import (
    ExternalFrames,
    ExternalPosterior,
    NothingImputed,
    SampledModel,
)
from bayes_psmi.io.saved import fingerprint
from bayes_psmi.io.saved.container import Contents
from bayes_psmi.io.saved.migrations import Record, upgraded
from bayes_psmi.io.saved.scalars import from_json, to_json
from bayes_psmi.io.saved.tables import decode_table, encode_table
from bayes_psmi.messages import AnalysisWarning, Note, old_note
from bayes_psmi.numerics.arrays import one_blas_thread
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.result import Result
from bayes_psmi.study.study import Study, data_of, with_notes
from bayes_psmi.version import __version__

_SOURCES = {each.name: each for each in (NothingImputed(), ExternalFrames(), ExternalPosterior())}
_ADDITIONS = ("densities", "derived", "touched")
_STUDY_OPTIONS = (
    "event",
    "time",
    "censored",
    "person_time",
    "cluster",
    "strata",
    "sampling_weights",
)
_OPTIONS = (
    "estimand",
    "variance",
    "truncate",
    "ci_prob",
    "weighting",
    "augment",
    "horizon",
    "censoring",
)
_SETTINGS = ("draws", "chains", "tune", "thin", "sampler", "random_seed")


def to_contents(analysis: Analysis, changes: list[str]) -> Contents:
    """All that is saved. What could not be kept as it is gets a sentence in ``changes``."""
    imputations, study, options = analysis.imputations, analysis.study, analysis.options
    needed = {*study.table.analysed, *analysis.estimator.censoring_columns}
    table, blocks = encode_table(study.table.frame(), needed, changes)
    record = {
        "saved_by": __version__,
        "versions": dict(analysis.versions),
        "table": table,
        "study": {
            "treatment": study.treatment,
            "outcome": study.outcome,
            "confounders": list(study.confounders),
            "formula": study.formula,
            "auxiliary": list(study.auxiliary),
            "treated": to_json(study.treated),
            **{name: to_json(study.arguments[name]) for name in _STUDY_OPTIONS},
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
            "weighting": options.weighting,
            "augment": bool(options.augment),
            "horizon": options.horizon,
            "censoring": options.censoring,
        },
        "notes": {
            "study": _notes_record(study.notes),
            "imputations": _notes_record(imputations.notes),
            "result": _notes_record(analysis.notes),
        },
        "idata": list(imputations.idata.children),
    }
    datasets = imputations.groups | {"draws": analysis.draws, "pooled": analysis.table}
    return Contents(record, datasets, blocks)


def from_contents(contents: Contents) -> Result:
    record, datasets = upgraded(contents.record, contents.format), contents.datasets
    notes = {
        stage: tuple(old_note(note["text"], note["warning"]) for note in stored)
        for stage, stored in record["notes"].items()
    }
    roles, release = record["study"], record["saved_by"]
    study = _study(roles, decode_table(record["table"], dict(contents.blocks)), notes["study"])
    idata = xr.DataTree.from_dict({name: datasets[name] for name in record["idata"]})
    imputations = ImputedData(data_of(study), idata, ExternalPosterior(), notes["imputations"])
    fingerprint.require_same(
        roles["meaning"], fingerprint.describe_study(imputations), "study", release
    )
    if record["model"] is None:
        imputations = replace(imputations, source=_SOURCES[record["source"]])
    else:
        imputations = _with_model(imputations, record["model"], release)
    options = record["options"]
    analysis = Analysis(
        imputations,
        datasets["draws"],
        datasets["pooled"],
        Options(**{name: options[name] for name in _OPTIONS}),
        notes["result"] + tuple(map(old_note, record["changes"])),
        record["versions"],
    )
    return Result(Imputations(study, imputations), analysis)


def _notes_record(notes: Iterable[Note]) -> list[Record]:
    return [{"text": note.text, "warning": bool(note.warning)} for note in notes]


def _study(roles: Record, data: pd.DataFrame, notes: tuple[Note, ...]) -> Study:
    with warnings.catch_warnings(action="ignore", category=AnalysisWarning), as_saved():
        study = Study(
            data,
            roles["treatment"],
            roles["outcome"],
            roles["formula"] or roles["confounders"],
            auxiliary=roles["auxiliary"],
            treated=from_json(roles["treated"]),
            **{name: from_json(roles[name]) for name in _STUDY_OPTIONS},
            bounds=roles["bounds"],
            applies=roles["applies"],
            detection_limits=roles["detection_limits"],
        )
    return with_notes(study, notes)


def _model_record(imputations: ImputedData) -> Record | None:
    if imputations.model is None:
        return None
    specification, settings = imputations.model.specification, imputations.model.settings
    priors, structure = specification.priors, specification.structure
    return {
        "priors": {name: _prior_record(getattr(priors, name)) for name in PRIOR_CLASSES},
        "term_priors": [
            {"submodel": submodel, "term": term, **_prior_record(prior)}
            for (submodel, term), prior in priors.terms.items()
        ],
        "families_asked": {name: str(family) for name, family in specification.families.items()},
        "families_used": dict(structure.families),
        "include_outcome": specification.include_outcome,
        "flexible": specification.flexible,
        "default_priors": [name for name in PRIOR_CLASSES if getattr(priors, name)._is_default],
        "settings": {name: getattr(settings, name) for name in _SETTINGS},
        "additions": {
            kind: list(getattr(imputations.model.additions, kind)) for kind in _ADDITIONS
        },
        "shrunken_terms": specification.shrunken_terms,
        "outcome_prior": _outcome_prior_record(specification),
        "variables": fingerprint.describe_variables(structure),
        "meaning": fingerprint.describe_model(imputations, structure),
    }


def _with_model(imputations: ImputedData, model: Record, release: str) -> ImputedData:
    study, include_outcome = imputations.study, model["include_outcome"]
    classes = {name: _prior(stored) for name, stored in model["priors"].items()}
    for name in model["default_priors"]:
        as_default(classes[name])
    priors = Priors(
        **classes,
        terms={(item["submodel"], item["term"]): _prior(item) for item in model["term_priors"]},
    )
    # The families are those that were used, whatever this release would choose by itself.
    with one_blas_thread():
        structure = build_structure(
            study, priors, model["families_used"], include_outcome, model["flexible"]
        )
    specification = Specification(
        study, priors, model["families_asked"], include_outcome, model["flexible"]
    )
    vars(specification)["structure"] = structure
    settings = Settings(**{name: model["settings"][name] for name in _SETTINGS})
    additions = Additions(*(tuple(model["additions"][kind]) for kind in _ADDITIONS))
    imputations = replace(imputations, source=SampledModel(specification, settings, additions))
    variables = fingerprint.describe_variables(structure)
    fingerprint.require_same(model["variables"], variables, "variables", release)
    fingerprint.require_same(
        model["shrunken_terms"], specification.shrunken_terms, "shrunken terms", release
    )
    fingerprint.require_same(
        model["outcome_prior"], _outcome_prior_record(specification), "priors", release
    )
    rebuilt = fingerprint.describe_model(imputations, structure)
    fingerprint.require_same(model["meaning"], rebuilt, "model", release)
    return imputations


def _outcome_prior_record(specification: Specification) -> Record | None:
    prior = specification.outcome_prior
    return None if prior is None else _prior_record(prior)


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
