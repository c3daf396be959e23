"""Format 1, field by field. docs/saving.md describes it, and every later release must read it.

Each field is spelled out, so that renaming an attribute elsewhere cannot change the format.
"""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from bayes_psmi.arrays import one_blas_thread
from bayes_psmi.data.study import Study
from bayes_psmi.errors import AnalysisWarning, Note
from bayes_psmi.imputation.imputations import Imputations
from bayes_psmi.imputation.priors import Prior, Priors
from bayes_psmi.imputation.settings import Settings
from bayes_psmi.imputation.specification import Specification
from bayes_psmi.imputation.structure import build_structure
from bayes_psmi.pooling.options import Options
from bayes_psmi.pooling.result import Result
from bayes_psmi.storage import meaning
from bayes_psmi.storage.container import Contents
from bayes_psmi.storage.scalars import from_json, to_json
from bayes_psmi.storage.tables import decode_table, encode_table
from bayes_psmi.version import __version__

Record = dict[str, Any]

_PRIOR_CLASSES = ("coefficients", "interactions", "intercepts", "scales")
_SETTINGS = ("draws", "chains", "tune", "thin", "sampler", "random_seed")


def to_contents(result: Result, changes: list[str]) -> Contents:
    """All that is saved. What could not be kept as it is gets a sentence in ``changes``."""
    imputations, study, options = result.imputations, result.study, result._options
    table, blocks = encode_table(study.data, study._columns, changes)
    record = {
        "saved_by": __version__,
        "versions": dict(result._versions),
        "table": table,
        "study": {
            "treatment": study.treatment,
            "outcome": study.outcome,
            "confounders": list(study.confounders),
            "formula": study.formula,
            "auxiliary": list(study.auxiliary),
            "treated": to_json(study.treated),
            "event": to_json(study.event),
            "meaning": meaning.describe_study(imputations),
        },
        "source": imputations._source,
        "model": _model_record(imputations),
        "options": {
            "estimand": options.estimand,
            "variance": options.variance,
            "truncate": None if options.truncate is None else float(options.truncate),
            "ci_prob": float(options.ci_prob),
        },
        "notes": {
            "study": _notes_record(study._notes),
            "imputations": _notes_record(imputations._notes),
            "result": _notes_record(result._notes),
        },
        "idata": list(imputations.idata.children),
    }
    datasets = {name: node.to_dataset() for name, node in imputations.idata.children.items()}
    return Contents(record, datasets | {"draws": result.draws, "pooled": result._table}, blocks)


def from_contents(contents: Contents) -> Result:
    record, datasets = contents.record, contents.datasets
    notes = {
        stage: tuple(Note(note["text"], note["warning"]) for note in stored)
        for stage, stored in record["notes"].items()
    }
    roles, release = record["study"], record["saved_by"]
    study = _study(roles, decode_table(record["table"], dict(contents.blocks)), notes["study"])
    idata = xr.DataTree.from_dict({name: datasets[name] for name in record["idata"]})
    imputations = Imputations(study, idata, record["source"], notes["imputations"])
    meaning.require_same(roles["meaning"], meaning.describe_study(imputations), "study", release)
    if record["model"] is not None:
        imputations = _with_model(imputations, record["model"], release)
    options = record["options"]
    return Result(
        imputations,
        datasets["draws"],
        datasets["pooled"],
        Options(options["estimand"], options["variance"], options["truncate"], options["ci_prob"]),
        notes["result"] + tuple(map(Note, record["changes"])),
        record["versions"],
    )


def _notes_record(notes: Iterable[Note]) -> list[Record]:
    return [{"text": note.text, "warning": bool(note.warning)} for note in notes]


def _study(roles: Record, data: pd.DataFrame, notes: tuple[Note, ...]) -> Study:
    with warnings.catch_warnings(action="ignore", category=AnalysisWarning):
        study = Study(
            data,
            roles["treatment"],
            roles["outcome"],
            roles["formula"] or roles["confounders"],
            auxiliary=roles["auxiliary"],
            treated=from_json(roles["treated"]),
            event=from_json(roles["event"]),
        )
    vars(study)["_notes"] = notes
    return study


def _model_record(imputations: Imputations) -> Record | None:
    specification, settings = imputations._specification, imputations._settings
    if specification is None:
        return None
    priors, structure = specification.priors, specification.structure
    return {
        "priors": {name: _prior_record(getattr(priors, name)) for name in _PRIOR_CLASSES},
        "term_priors": [
            {"submodel": submodel, "term": term, **_prior_record(prior)}
            for (submodel, term), prior in priors.terms.items()
        ],
        "families_asked": {name: str(family) for name, family in specification.families.items()},
        "families_used": dict(structure.families),
        "include_outcome": specification.include_outcome,
        "settings": {name: getattr(settings, name) for name in _SETTINGS},
        "variables": meaning.describe_variables(structure),
        "meaning": meaning.describe_model(imputations, structure),
    }


def _with_model(imputations: Imputations, model: Record, release: str) -> Imputations:
    study, include_outcome = imputations.study, model["include_outcome"]
    priors = Priors(
        **{name: _prior(model["priors"][name]) for name in _PRIOR_CLASSES},
        terms={(item["submodel"], item["term"]): _prior(item) for item in model["term_priors"]},
    )
    # The families are those that were used, whatever this release would choose by itself.
    with one_blas_thread():
        structure = build_structure(study, priors, model["families_used"], include_outcome)
    specification = Specification(study, priors, model["families_asked"], include_outcome)
    vars(specification)["structure"] = structure
    settings = Settings(**{name: model["settings"][name] for name in _SETTINGS})
    imputations = replace(imputations, _specification=specification, _settings=settings)
    variables = meaning.describe_variables(structure)
    meaning.require_same(model["variables"], variables, "variables", release)
    rebuilt = meaning.describe_model(imputations, structure)
    meaning.require_same(model["meaning"], rebuilt, "model", release)
    return imputations


def _prior_record(prior: Prior) -> Record:
    return {"distribution": prior.distribution, "parameters": prior.parameters}


def _prior(stored: Mapping[str, Any]) -> Prior:
    return Prior(stored["distribution"], **stored["parameters"])
