"""What was missing, for whom, and what was imputed."""

from collections.abc import Iterator

import numpy as np

from bayes_psmi.messages import joined
from bayes_psmi.messages.numbers import FEW_ROWS
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.moments import standardised_differences
from bayes_psmi.reporting.chains import can_rank, plot_rank, plot_trace, traceable
from bayes_psmi.reporting.cohort_words import possibly_eligible
from bayes_psmi.reporting.content import Block, Paragraph, Picture, Table
from bayes_psmi.reporting.imputed_values import can_show, draw_imputations
from bayes_psmi.reporting.missingness import draw_missingness, has_rare_patterns
from bayes_psmi.reporting.request import Request
from bayes_psmi.reporting.sampling_words import convergence
from bayes_psmi.tables.describe import summarise
from bayes_psmi.tables.journal_table import Row, line_cells, participants, variable_rows

_PANELS_PER_PAGE = 6


def missing_values(request: Request) -> Iterator[Block]:
    if not (
        request.analysis.imputations.cells
        and request.study.lacking.keys() & set(request.study.incomplete)
    ):
        return
    legend = "Each column is a pattern, with its number of participants above it."
    if has_rare_patterns(request):
        legend = (
            "Each column is a pattern, the commonest first. Rare patterns are left out, and the "
            f"others' counts would give them away. {request.small.footnote}"
        )
    legend = (
        f"On the right are each variable's missing values. {legend} {possibly_eligible(request)}"
    )
    yield Picture("Patterns of missing values", draw_missingness(request), legend.strip())
    if request.hides_complete:
        yield Paragraph(
            "Participants with complete and incomplete data are not compared, because their "
            f"numbers would give away a count below {request.small.least}."
        )
    elif request.incomplete.any():
        yield complete_against_incomplete(request)


def complete_against_incomplete(request: Request) -> Table:
    study, groups = request.study, np.array([request.complete, request.incomplete])
    rows = [Row(participants(request), [*(f"{size:,}" for size in groups.sum(axis=1)), ""])]
    for name in (study.treatment, study.outcome, *study.confounders):
        rows += _compared(request, name, groups)
    return request.table(
        "Participants with complete and incomplete data",
        ["Characteristic", "Complete", "Incomplete", "SMD (%)"],
        rows,
        "A complete participant has the treatment, the outcome and every confounder in the score"
        f"{', and all that decides eligibility' * bool(study.selecting)}. "
        "Each variable is described where it was observed, with categories as n (%). SMD, absolute "
        "standardised mean difference. Large differences suggest that values are not missing "
        "completely at random, but cannot show whether they are missing at random.",
        possibly_eligible(request),
        request.sampling_footnote,
    )


def _compared(request: Request, name: str, groups: Array) -> Iterator[Row]:
    variable = request.variable(name)
    x, base = variable.column.values, request.study.sampling.weights
    figures, lines = summarise(variable, x, groups, base), variable.lines(x)
    weights, binary = (
        base * request.study.counted * ~np.isnan(x),
        [variable.codes is not None] * len(lines),
    )
    both = np.array([request.complete, ~request.complete]) * weights
    differences = standardised_differences(lines, both, np.array(binary), [(0, 1)])[0]
    cells = [
        [*line_cells(variable, figures, k, slice(None)), f"{abs(value):.1f}".replace("nan", "-")]
        for k, value in enumerate(differences)
    ]
    hidden = request.small.hidden_rows(figures.count, _hidden_elsewhere(request, name))
    # The levels' counts add up to the number observed.
    hidden |= variable.codes is not None and request.hides_missing(name)
    return variable_rows(request.labels, variable, cells, hidden)


def _hidden_elsewhere(request: Request, name: str) -> Array | None:
    if name in request.baseline:
        return request.hidden_lines(request.baseline[name])
    if name == request.study.outcome and request.variable(name).codes is not None:
        return np.array(request.hides_outcome_totals)
    if name == request.study.outcome and request.study.kind.events() is not None:
        # A mean count, times the number of participants, is their number of events.
        few = request.few_outcomes_in(request.complete, request.incomplete)
        return np.array(few or request.hides_outcome_totals)
    return None


def imputations(request: Request) -> Iterator[Block]:
    imputed, lacking = request.analysis.imputations, request.study.lacking
    gaps = {name: lacking[name] for name in imputed.cells if name in lacking}
    # The distribution of a few cells would describe those rows.
    enough = [
        name
        for name, count in gaps.items()
        if min(count, request.rows_of(name).sum() - count) >= FEW_ROWS
    ]
    shown = [name for name in enough if can_show(request, name)]
    legend = (
        "They may rightly differ where values are missing at random. Look for imputations that "
        "are implausible."
    )
    if request.small:
        legend += f" Bars of fewer than {request.small.least} people are merged with neighbours."
    for start in range(0, len(shown), _PANELS_PER_PAGE):
        figure = draw_imputations(request, shown[start : start + _PANELS_PER_PAGE])
        yield Picture("Observed and imputed values", figure, legend)
    if left := [request.labels.noun(name) for name in gaps if name not in shown]:
        yield Paragraph(
            f"Not plotted, because a plot would describe too few people: {joined(left)}."
        )
    if account := " ".join(convergence(request)):
        yield Paragraph(account)
    if imputed.source.has_chains and traceable(request.result):
        legend = "Each line is a chain of imputations. They should overlap, without trends."
        yield Picture("The estimate in each imputation", plot_trace(request.result), legend)
        if can_rank(request.result):
            legend = (
                "Each line compares a chain's ranks with evenly spread ones. Chains that agree, "
                "and whose draws are independent, stay within the shaded envelope."
            )
            yield Picture("Ranks of the estimate in each chain", plot_rank(request.result), legend)
