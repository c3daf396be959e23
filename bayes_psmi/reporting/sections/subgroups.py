"""Each subgroup analysis: the effects by level, their differences, the test, and the balance."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.effects.measures import measure_of
from bayes_psmi.messages.numbers import p_value_cell, sentence_case
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.reporting.content import Block, Bullets, Paragraph, Section, Table
from bayes_psmi.reporting.forest import draw_subgroups
from bayes_psmi.reporting.request import Request
from bayes_psmi.reporting.sections.pages import contrast_pages
from bayes_psmi.reporting.targets import (
    ABRIDGED,
    basic_effects,
    cell_of,
    is_abridged,
    rows_of,
    tabulated,
)
from bayes_psmi.reporting.wording import note
from bayes_psmi.subgroup_analysis.subgroups import Subgroups
from bayes_psmi.tables.further import hidden_levels
from bayes_psmi.tables.journal_table import Row, stages
from bayes_psmi.tables.small_counts import WITHHELD
from bayes_psmi.tables.term_balance import hidden_coefficients


def subgroup_analyses(request: Request) -> Iterator[Block]:
    for groups in request.subgroups:
        title = f"Effect by {request.labels.column(groups.by)}"
        yield Section(title, list(_analysis(request, groups, title)))


def _analysis(request: Request, groups: Subgroups, title: str) -> Iterator[Block]:
    hidden = hidden_levels(request, groups)
    names = {level: request.labels.level(groups.by, level) for level in groups.levels}
    yield Paragraph(request.treatment.relabelled(groups._test))
    if groups.notes:
        yield Bullets([note(each, request, by=groups.by) for each in groups._notes])
    how = groups._adjusted_by.replace(" ", " were ", 1)
    legend = f"The {how}. The filled square is the main result."
    draw = partial(draw_subgroups, request, groups)
    yield from contrast_pages(request, title, draw, legend, len(names) + 3, basic_effects(request))
    shown = [label for label in tabulated(request) if label not in request.hidden_measures]
    yield request.table(
        title,
        ["Measure and level", "Estimate", request.interval, "P value"],
        [
            *(row for m in shown for row in _effects(request, groups, m, names, hidden)),
            *_joint_tests(request, groups),
        ],
        "Levels are compared with the first that has an estimate: differences by subtraction, and "
        "ratios by division. The test of interaction is of the same effect in all levels.",
        request.study.kind.units(request.prose),
        ABRIDGED * is_abridged(request),
    )
    yield _balance(request, groups, names, hidden)


def _effects(
    request: Request, groups: Subgroups, measure: str, names: Mapping[Any, str], hidden: Array
) -> Iterator[Row]:
    withheld = dict(zip(groups.levels, hidden, strict=True))

    def row(label: str, effect: pd.Series, hide: bool) -> Row:
        cells = [WITHHELD] * 3 if hide else request.effect_cells(measure, effect)
        return Row(label, cells, indented=True)

    yield Row(sentence_case(request.treatment.title(measure)), ["", "", ""])
    summary, differences = (rows_of(x, measure) for x in (groups.summary(), groups.differences()))
    for level, effect in summary.iterrows():
        yield row(names[level], effect, withheld[level])
    how = "divided by" if measure_of(measure).ratio else "minus"
    for level, effect in differences.iterrows():
        first = groups.levels[groups._estimable[0]]
        label = f"{names[level]} {how} {names[first]}"
        yield row(label, effect, withheld[level] or withheld[first])
    p_value = p_value_cell(cell_of(groups.interaction(), measure)["p_value"]) or "-"
    yield Row("Test of interaction", ["", "", p_value], indented=True)


def _joint_tests(request: Request, groups: Subgroups) -> Iterator[Row]:
    if len(request.study.exposure.contrasts) == 1:
        return
    yield Row("Tests of interaction for all the contrasts together", ["", "", ""])
    for measure, p_value in groups.interaction()["p_value"].xs("all", level="contrast").items():
        if measure not in request.hidden_measures:
            title = sentence_case(request.study.kind.title(str(measure)))
            yield Row(title, ["", "", p_value_cell(p_value) or "-"], indented=True)


def _balance(request: Request, groups: Subgroups, names: Mapping[Any, str], hidden: Array) -> Table:
    balance, rows = groups.balance(), []
    balance = balance[~balance.index.isin(hidden_coefficients(request), level="term")]
    second = "effective" if request.matched is None else "matched"
    sizes = groups.sample_size()[["rows", second]].to_numpy().reshape(len(names), -1, 2)
    meaning = "effective sample size" if request.matched is None else "number matched"
    for (level, name), size, hide in zip(names.items(), sizes, hidden, strict=True):
        cells = [f"{n:,.0f} ({used:,.0f})".replace("nan", "-") for n, used in size]
        own = balance[balance.index.isin([level], level="level")].droplevel("level")
        for stage in ("before", "after"):
            if np.isnan(own[stage]).all():
                cells.append("-")
                continue
            largest, term = f"{own[stage].max():.1f}", str(own[stage].idxmax())
            cells.append(largest + f" ({request.labels.coefficients[term]})" * (largest != "0.0"))
        rows.append(Row(name, [WITHHELD] * len(cells) if hide else cells))
    by, heading = request.labels.column(groups.by), request.treatment.imbalance_heading
    heading = heading if heading.isupper() else heading.lower()
    return request.table(
        f"Participants and balance within each level of {by}",
        [
            by,
            *request.treatment.arms,
            *(f"Largest {heading} (%), {x.lower()}" for x in stages(request)),
        ],
        rows,
        f"Each {request.treatment.group} has its unweighted number of participants, with its "
        f"{meaning} in brackets. "
        f"{request.treatment.imbalance_key}, with the term that "
        "has it."
        + request.if_imputed(" Figures are averaged over the imputations.")
        + " Terms that are withheld elsewhere are left out." * bool(hidden_coefficients(request)),
    )
