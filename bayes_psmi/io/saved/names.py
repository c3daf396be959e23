"""The names that a saved result may hold. A new feature adds names, and not a format.

It writes them only where it is used. An earlier release then opens any file that does without the
feature, and refuses the others instead of taking them for some other analysis.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import fields
from typing import Any

from bayes_psmi.adjustment import WEIGHTINGS
from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.estimation.variances import VARIANCES
from bayes_psmi.imputation.families import FAMILIES
from bayes_psmi.imputation.priors.stated import PRIOR_CLASSES
from bayes_psmi.imputation.run.controls import MAX_TIME
from bayes_psmi.imputation.sources import ExternalFrames, ExternalPosterior, NothingImputed
from bayes_psmi.io.saved.adjustments import SETTINGS as COSTLY
from bayes_psmi.io.saved.migrations import Record
from bayes_psmi.messages import InputError
from bayes_psmi.messages.templates import KINDS
from bayes_psmi.treatments import TREATMENTS
from bayes_psmi.version import __version__

SOURCES = {each.name: each for each in (NothingImputed(), ExternalFrames(), ExternalPosterior())}
ESTIMATORS: dict[Any, str] = {False: "weighted", True: "augmented", "tmle": "targeted"}
"""By the value of ``augment=``."""
STUDY_OPTIONS = "event", "time", "censored", "person_time", "cluster", "strata", "sampling_weights"
FORM = ("curves", "products", "unshrunken_subgroups", "shrinks_incomplete")
WHERE_USED: dict[str, Record] = {
    "study": {"entry": None, "by_domain": False, "eligible": [], "secondary": []},
    "options": {"start": None, "ties": "breslow", "outcome": None, "set_aside": {}},
    "model": {"max_time": MAX_TIME},
}
"""Options that are written only where they differ from these values."""
SETTINGS = ("draws", "chains", "tune", "thin", "sampler", "random_seed")
ADDITIONS = ("densities", "derived", "touched")

_KEYS = {
    "": "saved_by versions table treatment adjustment estimator study source model options notes "
    "idata datasets blocks changes",
    "treatment": "kind column treated reference contrasts curve at "
    "person period strategies pooled numerator model dropout",
    "adjustment": " ".join(["name", *(x.name for each in COSTLY.values() for x in fields(each))]),
    "estimator": "name",
    "study": "outcome confounders formula auxiliary bounds applies detection_limits meaning "
    + " ".join(STUDY_OPTIONS),
    "options": "estimand variance truncate ci_prob horizon censoring",
    "model": "priors term_priors families_asked families_used include_outcome form default_priors "
    "settings additions shrunken_terms variables meaning",
}
"""Those of the record itself, and of each of its parts."""


def require_known(record: Record) -> None:
    """Refuse a name from a later release. A note's code may be any, since it changes nothing."""
    for what, found, known in _names(record):
        if unknown := [name for name in found if name not in known]:
            raise InputError(
                f"The file has the {what} {unknown[0]!r}, from release {record['saved_by']}, which "
                f"bayes_psmi {__version__} does not know. Upgrade it: pip install --upgrade "
                "bayes-psmi."
            )


def _names(record: Record) -> Iterator[tuple[str, Iterable[str], Collection[str]]]:
    yield "kind of treatment", [record["treatment"]["kind"]], TREATMENTS
    yield "adjustment", [record["adjustment"]["name"]], (*WEIGHTINGS, *COSTLY)
    yield "estimator", [record["estimator"]["name"]], ESTIMATORS.values()
    yield "estimand", [record["options"]["estimand"]], ESTIMANDS
    yield "variance", [record["options"]["variance"]], VARIANCES
    for part, keys in _KEYS.items():
        yield (
            "option",
            (record[part] or ()) if part else record,
            [*keys.split(), *WHERE_USED.get(part, ())],
        )
    messages = (note["message"] for notes in record["notes"].values() for note in notes)
    yield "kind of field", _kinds(messages), (*KINDS, "option")
    if (model := record["model"]) is None:
        yield "source of imputations", [record["source"]], SOURCES
        return
    yield "family", model["families_used"].values(), (*FAMILIES, "hazard")
    yield "class of priors", model["priors"], PRIOR_CLASSES
    yield "option", model["form"], (*FORM, "outcome_prior")
    yield "option", model["settings"], SETTINGS


def _kinds(messages: Iterable[Any]) -> Iterator[str]:
    """A field of an unknown kind might be one that ``min_count`` must withhold."""
    for part in (part for message in messages for part in message or () if isinstance(part, dict)):
        yield from [part["kind"]] if "kind" in part else _kinds(part.values())
