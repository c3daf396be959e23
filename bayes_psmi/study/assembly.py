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
from bayes_psmi.messages import Note
from bayes_psmi.numerics.arrays import Array, one_blas_thread
from bayes_psmi.outcomes import read_outcome
from bayes_psmi.outcomes.base import OutcomeRequest
from bayes_psmi.study.applicability import apply_condition, check_gates, without_restated_levels
from bayes_psmi.study.cluster_level import is_shared, share_values
from bayes_psmi.study.codings import coded_one, gap_doubts
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.known_limits import Bounds, with_bounds
from bayes_psmi.study.reading import read_columns
from bayes_psmi.study.roles import check_outcome_in_arms, refuse_identifiers
from bayes_psmi.study.sampling_design import SamplingDesign
from bayes_psmi.study.survey import check_arms
from bayes_psmi.study.table import StudyTable
from bayes_psmi.treatments.two_arms import TwoArms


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

    @property
    def follow_up(self) -> list[str]:
        return [name for name in (self.time, self.person_time) if isinstance(name, str)]

    @property
    def gates(self) -> list[str]:
        return [gate for text in self.applies.values() for gate in condition_variables(text)]

    @property
    def needed(self) -> list[str]:
        """The columns that become the study's own."""
        names = (self.treatment, self.outcome, *self.follow_up, *self.confounders, *self.auxiliary)
        return list(dict.fromkeys([*names, *self.gates]))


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
        own = {outcome, *roles.applies, *roles.gates, *roles.detection_limits}
        found = [name for name, c in columns.items() if shared is None and is_shared(c, clusters)]
        sampling = replace(sampling, shared=frozenset(shared or found))
        filled = [name for name in found if name not in own]
        decided = [*decided, *share_values(filled, clusters, frame, columns)]
    treated, event = coded_one(from_file, columns[treatment], roles.treated, notes), roles.event
    if roles.censored is None:
        event = coded_one(from_file, columns[outcome], event, notes)
    exposure = TwoArms.of(columns[treatment], treated)
    columns[treatment] = exposure.column
    kind = read_outcome(
        OutcomeRequest(
            columns,
            outcome,
            event,
            frame.index,
            sampling.counted,
            roles.time,
            roles.censored,
            roles.person_time,
            None if entry is None else read_columns(frame, [entry])[0][entry],
        )
    )
    notes += [*kind.notes(), *decided]
    check_arms(sampling, exposure)
    columns[outcome] = kind.column
    if kind.follow_up is not None:
        columns |= dict.fromkeys(roles.follow_up, kind.follow_up)
    check_outcome_in_arms(exposure, kind.column)
    conditions: dict[str, Condition] = {}
    for name, text in roles.applies.items():
        check_gates(name, text, columns, roles.confounders, (treatment, outcome))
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
