"""The estimate with its warnings, and the other methods beside it."""

from collections.abc import Iterator

import numpy as np

from bayes_psmi.checks.weights import mean_imbalance
from bayes_psmi.effects.rubin import mean_over_draws
from bayes_psmi.messages import counted
from bayes_psmi.messages.numbers import sentence_case
from bayes_psmi.reporting.cohort_words import aim
from bayes_psmi.reporting.content import Block, Facts, Paragraph, Picture, Table, Verdict
from bayes_psmi.reporting.estimator_words import approach
from bayes_psmi.reporting.forest import draw_forest
from bayes_psmi.reporting.request import Request
from bayes_psmi.reporting.weighting_plots import balance_lines
from bayes_psmi.reporting.wording import note, plain
from bayes_psmi.results.summary import check_lines
from bayes_psmi.tables.journal_table import Row
from bayes_psmi.tables.printout import hidden_lines


def main_result(request: Request) -> Iterator[Block]:
    yield Paragraph(aim(request))
    yield _estimates(request)
    yield _verdict(request)
    hidden, lines = hidden_lines(request), check_lines(request.analysis, request.labels)
    said = {name: (note if name in hidden else plain)(x, request) for name, x in lines.items()}
    if "Balance" in said and "Balance" not in hidden:
        said["Balance"] += _largest_in_table(request)
    yield Facts([(name, sentence_case(text)) for name, text in said.items()])


def _largest_in_table(request: Request) -> str:
    """A sentence on the baseline table's largest difference, if it exceeds that of the terms."""
    lines = balance_lines(request)
    after = {x.label: x.differences[:, 1].mean() for x in lines if np.isfinite(x.differences).all()}
    worst = max(after, key=after.__getitem__, default=None)
    if worst is None or request.small.any(
        mean_over_draws(request.analysis.draws, "effective_size")
    ):
        return ""
    if round(after[worst], 1) <= round(mean_imbalance(request.analysis.draws).max(), 1):
        return ""
    return f". The largest in the baseline table is {after[worst]:.1f}% ({worst})"


def _estimates(request: Request) -> Table:
    rows, kind, main = [], request.study.kind, request.result.summary().loc["MIte"]
    for measure in kind.printed:
        cells = request.effect_cells(measure, main.loc[measure])
        rows.append(Row(sentence_case(kind.title(measure)), cells))
    pooled = f"Estimates are pooled over {len(request.analysis.imputations):,} imputations."
    return request.table(
        f"Estimated effect, after {approach(request)}",
        ["Measure", "Estimate", request.interval, "P value"],
        rows,
        kind.units(request.prose),
        request.if_imputed(pooled),
    )


def _verdict(request: Request) -> Verdict:
    if warnings := [note(each, request) for each in request.analysis.notes if each.warning]:
        these = (
            "this warning" if len(warnings) == 1 else f"these {counted(len(warnings), 'warning')}"
        )
        return Verdict(f"Do not rely on this result before dealing with {these}:", warnings)
    also = request.if_imputed(", and that values are missing at random")
    if request.study.kind.is_censored:
        modelled = " and the terms of its model" * (request.analysis.options.censoring is not None)
        also = f",{' and' * (not also)} that censoring depends only on the arm{modelled}{also}"
    return Verdict(f"No check failed. The result assumes no unmeasured confounding{also}.")


def comparison(request: Request) -> Iterator[Block]:
    legend = (
        "The filled square is the main result, in which the effect is estimated in each completed "
        "data set and then pooled (MIte). The others are for comparison only. Averaging the "
        "scores (MIps) or their coefficients (MIpar) is biased even in large samples. Complete "
        "cases (CC) and missingness patterns (MP) rest on other assumptions about the missing "
        "values. A method that could not be computed is left out."
        if request.study.incomplete
        else f"The filled square is the main result, by {approach(request)}."
    )
    legend += " Every method uses the sampling weights." * request.is_weighted
    if request.small:
        legend += " An estimate that could give away a small count is left out."
    yield Picture("Estimates by method", draw_forest(request), legend)
