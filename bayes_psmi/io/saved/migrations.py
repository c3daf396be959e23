"""From the record of an earlier format to that of the present one."""

from collections.abc import Callable
from typing import Any

from bayes_psmi.io.saved.container import FORMAT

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


_MIGRATIONS: dict[int, Callable[[Record], Record]] = {
    1: _from_format_1,
    2: _from_format_2,
    3: _from_format_3,
    4: _from_format_4,
}
"""Each takes a record of that format to the next, by spelling out what the format implied."""


def upgraded(record: Record, saved_format: int) -> Record:
    for number in range(saved_format, FORMAT):
        record = _MIGRATIONS[number](record)
    return record
