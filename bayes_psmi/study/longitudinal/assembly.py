"""From a long table and the roles of its columns to a checked study."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import Column
from bayes_psmi.columns.two_levels import as_binary, labels_of
from bayes_psmi.formula.design import Design
from bayes_psmi.formula.history import Histories
from bayes_psmi.formula.redundancy import independent_design, redundant_term
from bayes_psmi.messages import Note, announce, doubt, mention, refusal
from bayes_psmi.numerics.arrays import one_blas_thread
from bayes_psmi.numerics.panel import Panel
from bayes_psmi.study.assembly import Roles
from bayes_psmi.study.codings import coded_one, gap_doubts, lone_values, status_notes
from bayes_psmi.study.eligibility import Eligibility, check_imputable, eligibility_notes, screen
from bayes_psmi.study.known_limits import with_bounds
from bayes_psmi.study.longitudinal.covariates import (
    Timing,
    absorbing_levels,
    carried_notes,
    settled_treatment,
)
from bayes_psmi.study.longitudinal.data import (
    AtBaseline,
    LongData,
    as_formula,
    named_in,
    read_terms,
    readable,
)
from bayes_psmi.study.longitudinal.endings import read_endings
from bayes_psmi.study.longitudinal.rows import Grid, Visits, check_last_statuses, without_blank_ends
from bayes_psmi.study.outliers import outlier_doubts
from bayes_psmi.study.reading import read_columns
from bayes_psmi.study.roles import check_roles
from bayes_psmi.study.sampling_design import SamplingDesign
from bayes_psmi.study.table import StudyTable
from bayes_psmi.treatments.time_varying import Strategies, TimeVarying

_NO_DESIGN = dict.fromkeys(["cluster", "strata", "sampling_weights"])
_OF_STRATEGIES = ("absorbing_treatment", "treatment_codes", "strategy_rule")


def refuse_unsupported(options: Mapping[str, Any]) -> None:
    """The options of ``Study`` that long data cannot have."""
    for name, value in options.items():
        if value is not None and (np.isscalar(value) or len(value)):
            why = "The person is the cluster. " * (name == "cluster")
            raise refusal(
                "{option} cannot be used with a treatment that varies over time. {why}Leave it "
                "out.",
                option=mention(name),
                why=why,
            )


def long_confounders(
    given: Any, compared: TimeVarying, outcome: str, frame: pd.DataFrame
) -> tuple[str, tuple[str, ...]]:
    """The formula, and the columns in it apart from the treatment and the period."""
    formula = as_formula(given, frame.columns)
    if outcome in [*(names := named_in(formula)), *compared._conditions()]:
        raise refusal(
            "The outcome {name:column} cannot be in the confounders or a strategy. If its earlier "
            "measurements matter, add a column that holds, in each row, the one from before that "
            "period's treatment.",
            name=outcome,
        )
    return formula, tuple(x for x in names if x not in (compared.column, compared.period))


def read_long(given: pd.DataFrame, roles: Roles, eligible: Any) -> LongData:
    compared, treatment = roles.compared, roles.treatment
    assert isinstance(compared, TimeVarying)
    assert roles.formula is not None
    person, period = compared.person, compared.period
    if roles.time not in (None, period):
        raise refusal(
            "With a treatment that varies over time, {time=} names the period's column, "
            "{period:column}, and the outcome says whether the event occurred in each period.",
            period=period,
        )
    ruled = [x for x in compared._conditions() if x not in (treatment, period)]
    covariates = list(dict.fromkeys([*roles.confounders, *ruled]))
    keys = {"the person": [person], "the period": [period], "the treatment": [treatment]}
    keys |= {"the outcome": [roles.outcome], "the dropout": list(filter(None, [compared.dropout]))}
    check_roles(keys | {"a confounder": list(dict.fromkeys([*covariates, *roles.auxiliary]))})
    visits = Visits.of(given, person, period)
    screened = screen(visits.frame.take(visits.as_panel.firsts), eligible, (), _NO_DESIGN)
    if screened is not None:
        never = {name: role for role, names in keys.items() for name in names}
        check_imputable(screened, never)
        covariates += [x for x in screened.selecting if x not in (*never, *covariates)]
        visits = visits.take(screened.passed[visits.person])
    others = list(dict.fromkeys([*covariates, *roles.auxiliary]))
    visits, notes = without_blank_ends(visits, [treatment, roles.outcome, *others])
    grid = Grid.of(visits, person, period)
    if roles.time is not None:
        check_last_statuses(visits, roles.outcome)
    (frame, added), panel = grid.table(visits, person, period), grid.panel
    kind, endings, ended = read_endings(frame, panel, roles, compared.dropout)
    columns, noticed = read_columns(frame, [treatment, *others])
    from_file = given.attrs.get("bayes_psmi", {})
    notes += [*added, *noticed, *gap_doubts(from_file, columns | {roles.outcome: kind.column})]
    timing = Timing(clocks={period: grid.periods - grid.periods[0]})
    notes += timing.read(others, panel, frame, columns)
    measured = (x for x in others if x not in (*timing.baseline, *timing.clocks))
    notes += carried_notes((columns[name] for name in measured), panel)
    column = _two_levels(
        columns[treatment], coded_one(from_file, columns[treatment], roles.treated, notes)
    )
    absorbing = absorbing_levels(column, panel)
    columns[treatment], settled = settled_treatment(column, absorbing, panel, frame)
    columns |= {period: Column(period, grid.periods[panel.position]), roles.outcome: kind.column}
    for name, pair in roles.bounds.items():
        columns[name] = with_bounds(columns[name], pair, frame.index)
    kind = replace(kind, column=columns[roles.outcome], under="under")
    known = readable(columns, treatment)
    exposure = Strategies.of(columns[treatment], compared, absorbing, panel, known)
    design, histories, redundant = _treatment_design(roles.formula, known, panel, treatment)
    eligibility = None
    if screened is not None:
        own = {each.name: getattr(screened, each.name) for each in fields(Eligibility)}
        eligibility = AtBaseline(**own, firsts=panel.firsts)
        notes[:0] = eligibility_notes(eligibility, {roles.outcome}, (), None)
    study = LongData(
        treatment=treatment,
        outcome=roles.outcome,
        confounders=roles.confounders,
        formula=roles.formula,
        auxiliary=roles.auxiliary,
        exposure=exposure,
        kind=kind,
        columns=columns,
        design=design,
        conditions={},
        bounds=roles.bounds,
        detection_limits=(),
        sampling=SamplingDesign(np.ones(panel.rows)),
        table=StudyTable.of(frame, [person, *columns, *keys["the dropout"]]),
        notes=(*notes, *exposure.notes(), *settled, *ended, *redundant),
        eligibility=eligibility,
        selecting=tuple(x for x in (screened.selecting if screened else ()) if x in covariates),
        histories=histories,
        periods=grid.periods,
        timing=timing,
        endings=endings,
        modelled_columns=tuple(covariates),
        given=given,
    )
    doubts = (
        *_unadjusted_start(study),
        *lone_values(columns),
        *status_notes(study),
        *outlier_doubts(_described(study)),
    )
    return replace(study, notes=(*study.notes, *doubts))


def with_strategies(study: LongData, changes: Mapping[str, Any]) -> LongData:
    """The same study, with other values of the settings that have no part in the imputations."""
    old = study.exposure
    compared = replace(old.given, **changes)
    for name in compared._conditions():
        if name not in (study.treatment, study.period, *study.modelled_columns):
            raise refusal(
                "A strategy's condition names {name:column}, which is not among the study's "
                "confounders. Analyse again with these strategies.",
                name=name,
            )
    known = readable(study.columns, study.treatment)
    exposure = Strategies.of(old.column, compared, old.absorbing, study.panel, known)
    kept = [note for note in study.notes if note.code not in _OF_STRATEGIES]
    return replace(study, exposure=exposure, notes=(*kept, *announce(exposure.notes())))


def _unadjusted_start(study: LongData) -> Iterator[Note]:
    """Confounders that enter only by their lags, which in the first period are the same for all."""
    named, first = frozenset().union(*study.design.variables), study.panel.firsts
    lagged = study.histories.sources(named) - study.histories.sources(named, present=True)
    z = study.columns[study.treatment].values[first]
    if (
        (names := [x for x in study.confounders if x in lagged])
        and (z == 0).any()
        and (z == 1).any()
    ):
        yield doubt(
            "first_period_unadjusted",
            "The treatment's model has {names:columns} only as a lag, which is 0 in the first "
            "period. So the first treatment is not adjusted for it. If it confounds that treatment "
            "too, move each value to the row of the treatment that follows it, and give the first "
            "row a value from before the start, or else begin a period later.",
            names=names,
        )


def _described(study: LongData) -> LongData:
    """With gaps where a column only repeats itself or holds a stand-in, to search for slips."""
    columns = {
        name: Column(name, np.where(study.rows_of(name), column.values, np.nan), column.levels)
        for name, column in study.columns.items()
        if name != study.period and not (name == study.outcome and study.kind.is_censored)
    }
    return replace(study, columns=columns)


def _two_levels(column: Column, treated: Any) -> Column:
    if len(labels := labels_of(column)) != 2:
        raise refusal(
            "A treatment that varies over time needs two levels, and {name:column} has "
            "{labels:levels|name}. Recode it as treated or not, with unknown values missing.",
            name=column.name,
            labels=labels,
        )
    return as_binary(column, labels, treated, "Treatment", "treated", "is treated")


def _treatment_design(
    formula: str, columns: Mapping[str, Column], panel: Panel, treatment: str
) -> tuple[Design, Histories, list[Note]]:
    """Histories can be collinear in one period and not in another, so each fit judges those."""
    terms, histories, known = read_terms(formula, columns, panel)
    for term in terms:
        if treatment in histories.sources(term.variables, present=True):
            raise refusal(
                "The term {term:column} holds the treatment of the period that it is to predict. "
                "Use the earlier treatment, as in {lag:text} or {total:text}.",
                term=term.label,
                lag=f"lag({treatment})",
                total=f"lag(cumsum({treatment}))",
            )
    notes = [redundant_term(term.label) for term in terms if not term.names]
    terms = [term for term in terms if term.names]
    with one_blas_thread():
        present = [term for term in terms if not term.variables & histories.each.keys()]
        design, redundant = independent_design(present, columns)
    kept = {term.label: term for term in design.terms}
    terms = [kept.get(x.label, x) for x in terms if x.label in kept or x not in present]
    used = histories.sources(name for term in terms for name in term.variables)
    for name in sorted({name for term in present for name in term.variables} - used):
        if columns[name].gaps.size:
            raise refusal(
                "{name:column} has missing values, and says nothing that the other confounders do "
                "not. Leave it out.",
                name=name,
            )
    return Design.of(terms, known), histories, notes + redundant
