"""Questions asked only of some, and sites that never measured a column."""

import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.messages import Message, Note, chained, doubt, remark, say, voiced
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.gates import Closed, Gate, closed_ends
from bayes_psmi.study.sampling_design import Grouping

_CHANCE = 1e-3
"""Of a false alarm in a study whose gaps fall at random, shared among all its pairs of columns."""
_ZERO_CHANCE = 1e-6
"""Stricter, because confounders are related, and a rare condition may just be absent in a group."""
_FEW_LEVELS = 10
"""A number with more values is first tried as a threshold, such as an age, and has no zero test."""
_FLAG = re.compile(r"miss|impute|(^|[\W_])(is)?(na|nan|null|obs|observed|complete)($|[\W_])", re.I)
"""The name of a column that only records where the gaps are, and so does not explain them."""


def skip_doubts(study: StudyData, explained: Collection[str] = ()) -> Iterator[Note]:
    """``explained`` names the columns for which the user has said where they apply."""
    roles = _roles(study)
    used = tuple(dict.fromkeys([*study.modelled.score_variables, *study.auxiliary, *roles]))
    # The gaps of a cluster-level column come in blocks by nature.
    explained = {*explained, *study.sampling.shared}
    columns = [study.columns[n] for n in used if n in study.missing and n not in explained]
    if not columns:
        return
    others = [column for column in study.columns.values() if not study.is_time(column)]
    gates = {column.name: gate for column in others if (gate := Gate.of(column))}
    unobserved = _never_observed(study, columns, gates)
    together: dict[tuple[Closed, bool], list[str]] = {}
    for name, closed in unobserved.items():
        together.setdefault((closed, name in roles), []).append(name)
    clusters = study.sampling.clusters
    for (closed, _), names in together.items():
        if clusters is None or closed.gate != clusters.name:
            yield _describe_unobserved(study, names, closed)
            continue
        yield remark(
            "unobserved_in_clusters",
            "{fact}. The imputations there assume that those clusters differ from the others no "
            "more than clusters usually do.",
            fact=_fact(names, closed),
        )
    covariates = used[:-2]
    yield from _always_zero(
        study,
        [c for c in columns if c.name in covariates and c.name not in unobserved],
        [gate for name, gate in gates.items() if name in covariates and name not in explained],
    )


def _never_observed(
    study: StudyData, columns: Sequence[Column], gates: Mapping[str, Gate]
) -> dict[str, Closed]:
    """For each column that has one, the gate that accounts for most of its gaps."""
    frame = study.table.shared
    chance = _CHANCE / (len(columns) * frame.shape[1])
    observed = {column.name: np.flatnonzero(~np.isnan(column.values)) for column in columns}
    found: dict[str, list[Closed]] = {column.name: [] for column in columns}

    def by_level(gate: Gate, column: Column, *, ordered: bool = False) -> Iterator[Closed]:
        units = _units(study.sampling.clusters, gate, observed[column.name], column.gaps)
        levels = gate.levels_without(*units, chance)
        if levels.size and (not ordered or gate.stand_out(levels, column.gaps)):
            yield gate.closed_at(levels)

    for name, other in study.columns.items():
        gate = gates.get(name)
        is_number = other.levels is None and name not in study.design.categorical
        is_measurement = is_number and (gate is None or len(gate.labels) > _FEW_LEVELS)
        for column in columns:
            # The notes on overlap tell of a confounder that one arm lacks.
            if column is other or (name == study.treatment and column.name in study.confounders):
                continue
            # An end of a cluster-level measurement may be a single cluster, however many its rows.
            if is_measurement and name not in study.sampling.shared:
                found[column.name] += closed_ends(other, observed[column.name], chance / 2)
            # Whole numbers may be the codes of sites, even where they are used as a quantity.
            if gate and (not is_measurement or all(isinstance(x, int) for x in gate.labels)):
                found[column.name] += by_level(gate, column, ordered=is_measurement)
    # A gate within the study is the better explanation, so the others are tried only without one.
    unexplained = [column for column in columns if not found[column.name]]
    for label, cells in frame.items() if unexplained else ():
        is_free = isinstance(label, str) and label not in study.columns and not _FLAG.search(label)
        if is_free and (gate := Gate.of_cells(str(label), cells)):
            for column in unexplained:
                found[column.name] += by_level(gate, column)
    return {name: max(each, key=lambda closed: closed.rows) for name, each in found.items() if each}


def _units(clusters: Grouping | None, gate: Gate, seen: Array, gaps: Array) -> tuple[Array, Array]:
    """The rows with a value and without, or one for each cluster if the gate groups whole ones.

    A cluster that never measured a column is one event, however many rows it has.
    """
    if clusters is None or gate.name == clusters.name:
        return seen, gaps
    first = clusters.first_rows
    if (gate.codes != gate.codes[first][clusters.codes]).any():
        return seen, gaps
    measured = np.bincount(clusters.codes[seen], minlength=clusters.count) > 0
    return first[measured], first[~measured]


def _fact(names: Sequence[str], closed: Closed) -> Message:
    return say(
        "{names} {are} never observed where {closed.gate:column} is {closed.words} "
        "({closed.rows:count} rows)",
        names=chained((say("{name:column}", name=name) for name in names), ", ", " and "),
        are="are" if names[1:] else "is",
        closed=closed,
    )


def _roles(study: StudyData) -> dict[str, str]:
    outcomes = (kind.column.name for kind in study.outcomes.values())
    return {study.treatment: "treatment"} | dict.fromkeys(outcomes, "outcome")


def _describe_unobserved(study: StudyData, names: Sequence[str], closed: Closed) -> Note:
    roles, how = _roles(study), voiced(" with {eligible=}", reader="")
    unmeasured = say(
        "leave out those rows{how}, or report that the imputations extrapolate to them", how=how
    )
    if names[0] in roles:
        remedy = say("Either {unmeasured}.", unmeasured=unmeasured)
    elif role := roles.get(closed.gate):
        remedy = say("Leave out a column that is recorded only as a result of the {x}.", x=role)
    else:
        remedy = say(
            "If {it} does not apply there, as after a skipped question, say where it does with "
            "{option}. If {it} applies but was not measured there, {not_that}leave out the column, "
            "{unmeasured}.",
            it="each" if names[1:] else "it",
            option=_applies(names, closed),
            not_that=voiced("do not use that option: ", reader=""),
            unmeasured=unmeasured,
        )
    return doubt(
        "never_observed",
        "{fact}, so the values imputed there are not supported by any data from such rows. "
        "{remedy}",
        fact=_fact(names, closed),
        remedy=remedy,
    )


def _always_zero(
    study: StudyData, columns: Sequence[Column], gates: Sequence[Gate]
) -> Iterator[Note]:
    """Amounts that are 0 at some level of a gate, where the imputations would have to learn so."""
    nonzero, zero = {}, {}
    for column in columns:
        if column.levels is None and (rows := np.flatnonzero(column.values == 0)).size:
            zero[column.name], nonzero[column.name] = rows, np.flatnonzero(abs(column.values) > 0)
    told: dict[str, str] = {}
    # Smoking is also always 0 where cigarettes are: the column with fewer values is the gate.
    for gate in sorted(gates, key=lambda gate: len(gate.labels)):
        gate_column = study.columns[gate.name]
        if gate_column.levels is None and len(gate.labels) > _FEW_LEVELS:
            continue
        for name in zero:
            if name == gate.name or name in told or told.get(gate.name) == name:
                continue
            levels = gate.levels_without(nonzero[name], zero[name], _ZERO_CHANCE)
            if not levels.size:
                continue
            gaps = study.columns[name].gaps
            # Beside a complete gate the zeros are easily learned, unless most were left blank.
            mostly_blank = gate.count(gaps)[levels].sum() > gate.count(zero[name])[levels].sum()
            if gate_column.gaps.size or mostly_blank:
                told[name] = gate.name
                both = np.count_nonzero(gate.codes[gaps] == 0)
                yield _describe_zero(name, gate.closed_at(levels), int(both))


def _describe_zero(name: str, closed: Closed, both: int) -> Note:
    return doubt(
        "structural_zero",
        "Wherever it is observed, {name:column} is always 0 where {closed.gate:column} is "
        "{closed.words}{together}. The imputation model does not know this rule, so it can impute "
        "pairs that break it, and its chains can get stuck. If the rule always holds, state it "
        "with {option}.",
        name=name,
        closed=closed,
        together=say(", and the two are missing together in {n:count|row}", n=both) * both,
        option=_applies([name], closed),
    )


def _applies(names: Sequence[str], closed: Closed) -> Message:
    """The option as the user would type it."""
    if closed.condition is None:
        return say("{applies=} and a condition on {gate:column}", gate=closed.gate)
    conditions = json.dumps(dict.fromkeys(names, closed.condition), ensure_ascii=False)
    return say("{applies=conditions:text}", conditions=conditions)
