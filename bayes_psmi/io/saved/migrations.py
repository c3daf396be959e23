"""From the record of an earlier format to that of the present one."""

from collections.abc import Callable
from typing import Any

from bayes_psmi.io.saved.container import FORMAT
from bayes_psmi.io.saved.old_notes import note_from_text

Record = dict[str, Any]


def _from_format_1(record: Record) -> Record:
    record = record | {
        "study": record["study"] | {"bounds": {}, "applies": {}, "detection_limits": []}
    }
    if record["model"] is None:
        return record
    implied: Record = {
        "additions": {"densities": [], "derived": [], "touched": []},
        "flexible": False,
    }
    return record | {"model": record["model"] | implied}


def _from_format_2(record: Record) -> Record:
    absent = ("time", "censored", "person_time", "cluster", "strata", "sampling_weights")
    plain: Record = {"weighting": "logistic", "augment": False, "horizon": None, "censoring": None}
    if (model := record["model"]) is not None:
        model = model | {
            "flexible": model["flexible"] and "additive",
            "default_interactions": False,
        }
    return record | {
        "model": model,
        "study": record["study"] | dict.fromkeys(absent),
        "options": record["options"] | plain,
    }


def _from_format_3(record: Record) -> Record:
    """Its prior for the coefficients was for all of them, as one that a user gives still is."""
    if (model := record["model"]) is None:
        return record
    defaults = ["interactions"] * model["default_interactions"]
    return record | {"model": model | {"default_priors": defaults, "shrunken_terms": []}}


def _from_format_4(record: Record) -> Record:
    """Its prior for the incomplete confounders was the same for the treatment and the outcome."""
    if (model := record["model"]) is None:
        return record
    return record | {"model": model | {"outcome_prior": None}}


def _from_format_5(record: Record) -> Record:
    """Its treatment had two arms, its notes were text, and its model's form was implied."""
    study, options, model = dict(record["study"]), dict(record["options"]), record["model"]
    column, treated = study.pop("treatment"), study.pop("treated")
    return record | {
        "treatment": {"kind": "two_arms", "column": column, "treated": treated},
        "adjustment": {"name": options.pop("weighting")},
        "estimator": {"name": "augmented" if options.pop("augment") else "weighted"},
        "study": study,
        "options": options,
        "model": model and _with_form(model),
        "notes": {
            stage: [note_from_text(note["text"], note["warning"]).record() for note in notes]
            for stage, notes in record["notes"].items()
        },
    }


def _with_form(model: Record) -> Record:
    is_full, defaults = model["flexible"] is True, model["default_priors"]
    is_stated = "incomplete" in model["priors"] and "incomplete" not in defaults
    form = {
        "curves": bool(model["flexible"]),
        "products": is_full,
        "unshrunken_subgroups": is_full and "interactions" in defaults,
        "shrinks_incomplete": is_stated or (is_full and "coefficients" in defaults),
        "outcome_prior": model["outcome_prior"],
    }
    gone = ("flexible", "outcome_prior", "default_interactions")
    return {key: value for key, value in model.items() if key not in gone} | {"form": form}


_MIGRATIONS: dict[int, Callable[[Record], Record]] = {
    1: _from_format_1,
    2: _from_format_2,
    3: _from_format_3,
    4: _from_format_4,
    5: _from_format_5,
}
"""Each takes a record of that format to the next, by spelling out what the format implied."""


def upgraded(record: Record, saved_format: int) -> Record:
    for number in range(saved_format, FORMAT):
        record = _MIGRATIONS[number](record)
    return record
