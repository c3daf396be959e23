"""The table of the report's sections, in order. One that yields nothing is left out."""

from collections.abc import Callable, Iterable

from bayes_psmi.reporting.content import Block
from bayes_psmi.reporting.request import Request
from bayes_psmi.reporting.sections import (
    answer,
    cohort,
    matching,
    missing,
    outcomes,
    participants,
    record,
    regressions,
    sensitivity,
    strobe,
    subgroups,
    weighting,
)

SECTIONS: dict[str, Callable[[Request], Iterable[Block]]] = {
    "Main result": answer.main_result,
    "Participants": participants.flow,
    "Matching": matching.who_was_matched,
    "Baseline characteristics": cohort.baseline,
    "Outcomes in each {group}": outcomes.outcomes,
    "Balance and overlap": weighting.balance_and_overlap,
    "{score} propensity score": weighting.weights_and_score,
    "Missing values": missing.missing_values,
    "Imputations": missing.imputations,
    "Comparison of methods": answer.comparison,
    "Subgroups": subgroups.subgroup_analyses,
    "Regressions": regressions.regressions,
    "Sensitivity analyses": sensitivity.sensitivity_analyses,
    "Methods": record.methods,
    "Supplementary methods": record.supplement,
    "STROBE items on missing data": strobe.checklist,
    "References": record.references,
    "Notes": record.notes,
    "Seed and versions": record.seed_and_versions,
}
