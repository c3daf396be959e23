"""A survey's domain: the rows with a sampling weight above 0.

The domain is read and checked alone, so it decides the arms, the outcome's kind and the notes. The
other rows stay in the sampling design. Their values are read only if there is something to impute.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_psmi.columns.two_levels import labels_of
from bayes_psmi.messages import Note, remark
from bayes_psmi.messages.errors import within
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.study.assembly import Roles, assemble
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.doubts import data_doubts
from bayes_psmi.study.eligibility import Eligibility, check_imputable, eligibility_notes
from bayes_psmi.study.reading import BY_DOMAIN, read_columns, series_of
from bayes_psmi.study.sampling_design import SamplingDesign
from bayes_psmi.study.secondary import as_read, follow_up_of
from bayes_psmi.study.survey import check_arms, read_design
from bayes_psmi.study.table import StudyTable
from bayes_psmi.treatments import as_given
from bayes_psmi.treatments.two_arms import TwoArms

IN_DOMAIN = "Among the rows with a sampling weight above 0: {why}"
_OF_IMPUTATION = ("cluster_level_column", "imputed_by_cluster")
"""The notes that are about all the rows that are imputed together."""


def read_eligible(
    frame: pd.DataFrame,
    roles: Roles,
    design: Mapping[str, str | None],
    eligibility: Eligibility | None,
) -> StudyData:
    """The study of the rows that pass the settled criteria. A survey keeps the others too."""
    names = design["cluster"], design["strata"], design["sampling_weights"]
    if eligibility is None:
        return read_study(frame, roles, *read_design(frame, *names, np.zeros(len(frame), bool)))
    outcomes = (roles.primary, *roles.secondary.values())
    never = {name: "part of the sampling design" for name in names if name}
    never |= {name: "a time" for each in outcomes for name in follow_up_of(each)}
    never |= {each.column: "a status" for each in outcomes if each.time}
    never |= {roles.treatment: "the treatment"} | ({roles.entry: "a time"} if roles.entry else {})
    check_imputable(eligibility, never)
    frame, out = frame.take(eligibility.rows).copy(), ~eligibility.passed[eligibility.rows]
    selecting = tuple(name for name in eligibility.selecting if name not in never)
    roles = replace(roles, selecting=selecting)
    study = read_study(frame, roles, *read_design(frame, *names, out))
    times = {name for each in outcomes for name in follow_up_of(each)}
    notes = eligibility_notes(eligibility, {each.column for each in outcomes}, times, roles.entry)
    return replace(study, eligibility=eligibility, notes=(*notes, *study.notes))


def read_study(
    frame: pd.DataFrame, roles: Roles, sampling: SamplingDesign, decided: list[Note]
) -> StudyData:
    """The study with its notes, which include those that were ``decided`` about the design."""
    counted = sampling.counted
    if counted.all() or not BY_DOMAIN.get():
        study = assemble(frame, roles, sampling, decided)
        return replace(study, notes=(*study.notes, *data_doubts(study)))
    cells = {name: series_of(frame, name) for name in roles.needed}
    _check_both_arms(frame, roles, sampling)
    with within(IN_DOMAIN):
        domain = assemble(frame[counted].copy(), roles, sampling.domain(), decided)
    notes = [*domain.notes, *data_doubts(domain)]
    roles = replace(
        roles, compared=as_given(domain.exposure), treated=domain.treated, event=domain.kind.event
    )
    roles = replace(roles, secondary={x: as_read(kind) for x, kind in domain.secondary.items()})
    if domain.arguments["censored"] is not None:
        roles = replace(roles, censored=domain.arguments["censored"])
    if domain.incomplete or roles.detection_limits:
        unread, read = _other_levels(cells, domain, counted), frame.copy(deep=False)
        for name, rows in unread.items():
            read[name] = cells[name].mask(rows)
        study = assemble(read, roles, sampling, [], unread)
        notes = [note for note in notes if note.code not in _OF_IMPUTATION]
        notes += [note for note in study.notes if note.code in _OF_IMPUTATION]
        notes += _set_aside(unread) if study.incomplete else ()
    else:
        unread, read = dict.fromkeys(cells, ~counted), with_stand_ins(frame, counted)
        study = assemble(read, roles, sampling, [], unread, domain.sampling.shared)
        study = replace(study, design=domain.design)
    for name in {*roles.applies, *study.sampling.shared}:
        frame[name] = _merged(cells[name], read[name], unread.get(name, np.zeros_like(counted)))
    table = StudyTable.of(frame, study.table.analysed)
    return replace(study, table=table, notes=tuple(notes), by_domain=True)


def with_stand_ins(frame: pd.DataFrame, counted: Array) -> pd.DataFrame:
    """With copies of the domain's rows in place of the others, which no sum gives any weight."""
    source = np.arange(counted.size)
    source[~counted] = np.resize(source[counted], np.count_nonzero(~counted))
    return frame.take(source).set_axis(frame.index)


def _check_both_arms(frame: pd.DataFrame, roles: Roles, sampling: SamplingDesign) -> None:
    """An arm that has rows but no weight is a fault of the weights, and is named as one."""
    name = roles.treatment
    if (
        roles.compared == name
        and frame[name].nunique() == 2
        and frame[name][sampling.counted].nunique() == 1
    ):
        column = read_columns(frame, [name])[0][name]
        check_arms(sampling, TwoArms.of(column, labels_of(column)[1]))


def _other_levels(
    cells: Mapping[str, pd.Series], domain: StudyData, counted: Array
) -> dict[str, Array]:
    """The cells with a treatment, or a level of the outcome, that the domain does not have.

    The outcome under a third treatment says nothing of either arm, so it is set aside too.
    """

    def others(name: str) -> Array:
        return (cells[name].notna() & ~cells[name].isin(cells[name][counted].unique())).to_numpy()

    third = others(domain.treatment) & (not domain.exposure.is_quantity)
    found = {domain.treatment: third}
    for kind in domain.outcomes.values():
        found[kind.column.name] = third if kind.event is None else third | others(kind.column.name)
    return {name: rows for name, rows in found.items() if rows.any()}


def _set_aside(unread: Mapping[str, Array]) -> Iterable[Note]:
    return [
        remark(
            "levels_outside_domain",
            "The imputation model does not use {name:column} in {n:count|row} with a sampling "
            "weight of 0, whose treatment or outcome has a level that no row with a weight has.",
            name=name,
            n=rows.sum(),
        )
        for name, rows in unread.items()
    ]


def _merged(given: pd.Series, filled: pd.Series, unread: Array) -> pd.Series:
    """A column whose gaps were filled by a rule, with the user's cells where it was not read."""
    if not unread.any():
        return filled
    return filled.mask(unread, given.astype(filled.dtype).array)
