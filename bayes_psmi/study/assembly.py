"""From a table and the roles of its columns to a checked study."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.conditions import Condition, condition_variables
from bayes_psmi.formula.design import Design
from bayes_psmi.formula.domain_column import DomainColumn
from bayes_psmi.formula.parser import parse_formula
from bayes_psmi.formula.redundancy import independent_design, redundant_term
from bayes_psmi.formula.terms import main_effect
from bayes_psmi.messages import Note, say
from bayes_psmi.messages.errors import within
from bayes_psmi.numerics.arrays import Array, one_blas_thread
from bayes_psmi.outcomes import read_outcome
from bayes_psmi.outcomes.base import Outcome as Kind
from bayes_psmi.outcomes.base import OutcomeRequest
from bayes_psmi.study.applicability import apply_condition, check_gates, without_restated_levels
from bayes_psmi.study.cluster_level import is_shared, share_values
from bayes_psmi.study.codings import coded_one, gap_doubts
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.known_limits import Bounds, with_bounds
from bayes_psmi.study.reading import read_columns
from bayes_psmi.study.roles import check_outcome_in_arms, refuse_identifiers
from bayes_psmi.study.sampling_design import SamplingDesign
from bayes_psmi.study.secondary import (
    IN_SECONDARY,
    Outcome,
    check_shared_status,
    columns_of,
    follow_up_of,
)
from bayes_psmi.study.survey import check_arms
from bayes_psmi.study.table import StudyTable
from bayes_psmi.treatments import Given, read_treatment


@dataclass(frozen=True)
class Roles:
    """The options of ``Study`` apart from the sampling design, with their names checked."""

    treatment: str
    outcome: str
    confounders: tuple[str, ...]
    formula: str | None
    auxiliary: tuple[str, ...]
    treated: Any
    event: Any
    time: str | None
    censored: Any
    entry: str | None
    person_time: str | float | None
    bounds: Bounds
    applies: dict[str, str]
    detection_limits: tuple[str, ...]
    secondary: dict[str, Outcome]
    compared: Given
    selecting: tuple[str, ...] = ()

    @property
    def primary(self) -> Outcome:
        options = {
            name: getattr(self, name) for name in ("event", "time", "censored", "person_time")
        }
        return Outcome(self.outcome, **options)

    @property
    def responses(self) -> list[str]:
        """The columns of all the outcomes, with their times."""
        outcomes = (self.primary, *self.secondary.values())
        return [name for each in outcomes for name in (each.column, *follow_up_of(each))]

    @property
    def gates(self) -> list[str]:
        return [gate for text in self.applies.values() for gate in condition_variables(text)]

    @property
    def needed(self) -> list[str]:
        """The columns that become the study's own."""
        names = (self.treatment, *self.responses, *self.confounders, *self.auxiliary)
        return list(dict.fromkeys([*names, *self.gates, *self.selecting]))


def assemble(
    frame: pd.DataFrame,
    roles: Roles,
    sampling: SamplingDesign,
    decided: Sequence[Note],
    unread: Mapping[str, Array] | None = None,
    shared: Collection[str] | None = None,
) -> StudyData:
    """The study, with the notes on how it was read. Gaps that a rule fills are filled in ``frame``.

    For a survey's domain, ``unread`` marks the cells of ``frame`` that are not the user's. If it
    holds stand-ins, the columns that are ``shared`` within clusters cannot be told from it.
    """
    treatment, outcome, entry = roles.treatment, roles.outcome, roles.entry
    from_file = frame.attrs.get("bayes_psmi", {})
    columns, notes = read_columns(frame, roles.needed, roles.detection_limits)

    def marked(name: str) -> Column:
        if unread is None:
            return columns[name]
        cells = unread.get(name, np.zeros(len(frame), bool))
        return DomainColumn.of(columns[name], sampling.counted, cells)

    columns |= {name: marked(name) for name in columns}
    refuse_identifiers(columns[name] for name in (*roles.confounders, *roles.auxiliary))
    notes += gap_doubts(from_file, columns)
    if (clusters := sampling.clusters) is not None:
        # An outcome may differ by chance, and these others say something of each row.
        outcomes = {outcome, *(each.column for each in roles.secondary.values())}
        own = {*outcomes, *roles.applies, *roles.gates, *roles.detection_limits}
        found = [name for name, c in columns.items() if shared is None and is_shared(c, clusters)]
        sampling = replace(sampling, shared=frozenset(shared or found))
        filled = [name for name in found if name not in own]
        decided = [*decided, *share_values(filled, clusters, frame, columns)]
    treated = roles.treated
    if isinstance(roles.compared, str):
        treated = coded_one(from_file, columns[treatment], treated, notes)
    exposure = read_treatment(roles.compared, columns[treatment], treated, sampling.counted)
    notes += exposure.notes()
    columns[treatment] = exposure.column
    entered = None if entry is None else read_columns(frame, [entry])[0][entry]
    is_timed = any(each.time for each in (roles.primary, *roles.secondary.values()))

    def read(given: Outcome, notes: list[Note]) -> Kind:
        event = given.event
        if given.censored is None:
            event = coded_one(from_file, columns[given.column], event, notes)
        times = given.time, given.censored, given.person_time
        own = entered if given.time or not is_timed else None
        kind = read_outcome(
            OutcomeRequest(columns, given.column, event, frame.index, sampling.counted, *times, own)
        )
        notes += kind.notes()
        return kind

    kind, secondary = read(roles.primary, notes), dict[str, Kind]()
    notes += decided
    check_arms(sampling, exposure)
    check_outcome_in_arms(exposure, kind.column)
    for label, given in roles.secondary.items():
        noted: list[Note] = []
        with within(IN_SECONDARY, label=label):
            secondary[label] = read(given, noted)
            check_outcome_in_arms(exposure, secondary[label].column)
        fresh = [note for note in noted if note not in notes]
        notes += [replace(x, message=say(IN_SECONDARY, label=label, why=x.message)) for x in fresh]
    check_shared_status({outcome: kind, **secondary})
    for label, given in reversed(roles.secondary.items()):
        columns |= columns_of(secondary[label], follow_up_of(given))
    columns |= columns_of(kind, follow_up_of(roles.primary))
    conditions: dict[str, Condition] = {}
    for name, text in roles.applies.items():
        check_gates(name, text, columns, roles.confounders, (treatment, *roles.responses))
        conditions[name], noted = apply_condition(name, text, frame, columns, conditions)
        columns[name] = marked(name)
        notes += noted
    for name, pair in roles.bounds.items():
        columns[name] = with_bounds(columns[name], pair, frame.index)
    design, redundant = _score_design(
        roles.confounders, roles.formula, columns, conditions.values()
    )
    analysed = [*columns, *filter(None, [entry, *sampling.arguments.values()])]
    return StudyData(
        treatment=treatment,
        outcome=outcome,
        confounders=roles.confounders,
        formula=roles.formula,
        auxiliary=roles.auxiliary,
        exposure=exposure,
        kind=kind,
        columns=columns,
        design=design,
        conditions=conditions,
        bounds=roles.bounds,
        detection_limits=roles.detection_limits,
        sampling=sampling,
        table=StudyTable.of(frame, analysed),
        secondary=secondary,
        selecting=roles.selecting,
        notes=(*notes, *redundant),
    )


def _score_design(
    confounders: Sequence[str],
    formula: str | None,
    columns: Mapping[str, Column],
    conditions: Iterable[Condition],
) -> tuple[Design, list[Note]]:
    """The design of the propensity score, with a note on each term that is left out."""
    if formula is None:
        terms = [main_effect(columns[name]) for name in confounders]
    else:
        terms = parse_formula(formula).terms(columns)
    notes = [redundant_term(term.label) for term in terms if not term.names]
    with one_blas_thread():
        terms = without_restated_levels(terms, conditions, columns)
        design, redundant = independent_design([term for term in terms if term.names], columns)
    return design, notes + redundant
