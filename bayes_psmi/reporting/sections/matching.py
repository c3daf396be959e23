"""How many were matched, and who was left out."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bayes_psmi.effects.rubin import mean_over_draws
from bayes_psmi.reporting.adjustment_words import mean_count
from bayes_psmi.reporting.content import Block, Paragraph, Table
from bayes_psmi.reporting.request import Request
from bayes_psmi.reporting.sections.cohort import sizes_footnote
from bayes_psmi.tables.journal_table import Row, line_cells, variable_rows
from bayes_psmi.tables.matched import Matched
from bayes_psmi.tables.small_counts import WITHHELD


def who_was_matched(request: Request) -> Iterator[Block]:
    if (matched := request.matched) is None:
        return
    yield _numbers(request, matched)
    if matched.changes_population and request.hides_matched:
        yield Paragraph("The unmatched are not described, because that could give a few away.")
    elif matched.changes_population:
        yield _left_out(request, matched)


def _numbers(request: Request, matched: Matched) -> Table:
    def row(label: str, cells: list[str], hidden: bool = request.hides_matched) -> Row:
        return Row(label, [WITHHELD] * len(cells) if hidden else cells)

    effective = mean_over_draws(request.analysis.draws, "effective_size")
    rows = [
        Row("Participants", list(map(mean_count, request.sizes))),
        row("Unmatched", list(map(mean_count, matched.left))),
        row("Matched", list(map(mean_count, matched.counts))),
    ]
    if request.study.incomplete:
        ranges = [f"{n.min():,.0f} to {n.max():,.0f}" for n in matched.each[0].T]
        rows.append(row("Matched, range over the imputations", ranges, request.hides_matched_range))
    rows.append(row("Effective sample size", [f"{n:,.0f}" for n in effective]))
    return request.table(
        "Numbers matched",
        ["", *request.treatment.arms],
        rows,
        request.if_imputed("Each imputation was matched afresh, and figures are means over them."),
        "Someone who is the match of several others counts once."
        * request.analysis.options.weighting.replace,
        sizes_footnote(request),
    )


def _left_out(request: Request, matched: Matched) -> Table:
    variables = [replace(x.variable, by_median=False) for x in request.baseline.values()]
    sizes = (mean_count(x[matched.target].sum()) for x in (matched.counts, matched.left))
    rows = [Row("Participants", [*sizes, ""])]
    # A mean count can be a fraction of one person.
    cells = partial(line_cells, groups=slice(None), counts=not request.study.incomplete)
    described = matched.against_unmatched(variables)
    for (variable, figures, gaps), whole in zip(described, request.baseline.values(), strict=True):
        lines = [
            [*cells(variable, figures, k), f"{x:.1f}" if np.isfinite(x) else "-"]
            for k, x in enumerate(gaps)
        ]
        rows += variable_rows(request.labels, variable, lines, request.hidden_after(whole))
    among = f" among {request.treatment.population}" * (len(matched.target) == 1)
    how = request.if_imputed("of all the completed data sets together")
    return request.table(
        f"The matched and the unmatched{among}",
        ["Characteristic", "Matched", "Unmatched", "SMD (%)"],
        rows,
        "The effect is estimated for the matched. Figures are unweighted, and "
        f"{how or 'categories are given as n (%)'}. SD, standard deviation; "
        f"{request.treatment.imbalance_key}.",
    )
