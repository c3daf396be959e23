"""The sections on the curves, the followers, the weights, the balance and the gaps."""

import math
from collections.abc import Iterator

import numpy as np

from bayes_psmi.estimation.longitudinal.draws import QUANTILES
from bayes_psmi.messages.numbers import on_scale, sentence_case
from bayes_psmi.reporting.content import Block, Paragraph, Picture, Table
from bayes_psmi.reporting.longitudinal import plots, words
from bayes_psmi.reporting.longitudinal.plots import count_cell
from bayes_psmi.reporting.request import LongRequest
from bayes_psmi.tables.journal_table import Row
from bayes_psmi.tables.small_counts import WITHHELD

_TERMS_PER_PAGE = 20
_SHOWN = {"1st percentile": 0.01, "Median": 0.5, "99th percentile": 0.99, "Maximum": 1.0}


def _heading(request: LongRequest) -> str:
    return sentence_case(request.labels.column(request.study.period))


def _withheld(request: LongRequest) -> str:
    return " Figures that could give away a small count are left out." * bool(request.small)


def curves(request: LongRequest) -> Iterator[Block]:
    if not request.study.kind.is_censored:
        return
    if request.few_outcomes:
        yield Paragraph("The curves are withheld, because they would give away a small count.")
        return
    source = "from the marginal structural model" if request.estimator.model else "weighted"
    legend = (
        f"Risks by the end of each period, {source}, with pointwise {request.interval}s."
        + request.if_imputed(" They are pooled over the imputations.")
        + " A follower is still at risk, and has had the strategy's treatment throughout."
    )
    if request.estimator.model is None and not request.estimator.is_product_limit:
        legend += " Each period's risk is a weighted mean of its own, so a curve can fall."
    if request.small:
        legend += (
            " Straight lines join periods between which a strategy's followers have at least "
            f"{request.small.least} events, or none."
        )
    yield Picture("Risk under each strategy", plots.draw_risks(request), legend)


def followers_and_weights(request: LongRequest) -> Iterator[Block]:
    legend = (
        "Few followers, or an effective sample size far below their number, mean that the data say "
        f"little about a strategy. {_whose_weights(request)}"
    )
    figure = plots.draw_positivity(request)
    yield Picture("Followers and weights by period", figure, legend + _withheld(request))
    yield _followers(request)
    yield _weights(request)


def _followers(request: LongRequest) -> Table:
    def cell(count: float, size: float) -> str:
        return count_cell(count) + f" ({size:,.0f})" * bool(size > 0)

    each = zip(request.followers.T, request.effective_followers.T, strict=True)
    rows = [
        Row(period, [count_cell(everyone), *map(cell, *pair)])
        for period, everyone, pair in zip(request.periods, request.at_risk, each, strict=True)
    ]
    return request.table(
        "Followers of each strategy by period, with their effective sample size",
        [_heading(request), "In follow-up", *request.study.exposure.regimes],
        rows,
        "A follower has had the strategy's treatment in every period so far. A person can follow "
        "several strategies, or none. The effective sample size is in brackets"
        + f"{', unless it is withheld' * bool(request.small)}."
        + request.if_imputed(" Figures are means over the imputations."),
    )


def _whose_weights(request: LongRequest) -> str:
    whose = "everyone in follow-up" if request.estimator.model else "those who follow any strategy"
    kind = "stabilised" if request.study.exposure.given.numerator else "unstabilised"
    capped = ", after capping" * (request.analysis.options.truncate is not None)
    return f"The weights are the {kind} ones of {whose}{capped}."


def _weights(request: LongRequest) -> Table:
    (means, found), is_empty = request.weights, np.isnan(request.mean("mean_weight"))
    figures = np.column_stack([means, found[:, [QUANTILES.index(q) for q in _SHOWN.values()]]])
    rows = [
        Row(
            period,
            ["-" if empty else WITHHELD if math.isnan(x) else on_scale([x], x)[0] for x in own],
        )
        for period, own, empty in zip(request.periods, figures, is_empty, strict=True)
    ]
    header = [_heading(request), "Mean", *_SHOWN]
    if request.estimator.model is not None:
        sizes = request.mean("weight_effective_size")
        sizes[np.isnan(request.at_risk) | request.small.each(sizes)] = np.nan
        rows = [Row(x.label, [*x.cells, count_cell(n)]) for x, n in zip(rows, sizes, strict=True)]
        header.append("Effective sample size")
    return request.table(
        "Distribution of the weights by period",
        header,
        rows,
        _whose_weights(request)
        + request.if_imputed(" Each figure is averaged over the imputations."),
    )


def balance(request: LongRequest) -> Iterator[Block]:
    if not (terms := list(request.analysis.draws.indexes["balance_term"])):
        return
    how = (
        "The treated are compared with the untreated, among those who could have had either "
        "treatment in the period, under the weights of that period's decision alone. Under 10% is "
        "usually accepted, but chance alone exceeds that in a period with few people."
        + request.if_imputed(" Figures are means over the imputations.")
    )
    legend = f"{how} A blank cell has nothing to compare."
    legend += f" {request.small.footnote}" * bool(request.hidden_balance.any())
    starts = range(0, len(terms), _TERMS_PER_PAGE)
    for k, start in enumerate(starts, 1):
        figure = plots.draw_balance(request, slice(start, start + _TERMS_PER_PAGE))
        part = f" ({k} of {len(starts)})" * (len(starts) > 1)
        yield Picture(f"Balance of each term by period{part}", figure, legend)
    rows = []
    for period, before, after, hidden in zip(
        request.periods, *request.imbalance, request.hidden_balance, strict=True
    ):
        if hidden.all():
            rows.append(Row(period, [WITHHELD] * 3))
        elif not np.isnan(after).all():
            worst = request.labels.coefficient(terms[np.nanargmax(after)])
            rows.append(Row(period, [*(f"{np.nanmax(x):.1f}" for x in (before, after)), worst]))
    if rows:
        yield request.table(
            "Largest absolute standardised difference by period",
            [_heading(request), "Before (%)", "After (%)", "Largest after weighting"],
            rows,
            "Periods with nothing to compare are left out." * (len(rows) < len(request.periods)),
            "It is the largest of those that the figure shows."
            * bool(request.hidden_balance.any()),
        )


def missing_values(request: LongRequest) -> Iterator[Block]:
    if request.study.lacking:
        yield Paragraph(" ".join(filter(None, words.missing_data(request))))
        legend = (
            "Each cell is the percentage of those in follow-up who lack the value. Periods after "
            "an event or a loss to follow-up are not gaps, but skipped visits are. A column that "
            "never changes is shown in the first period alone. On the right are all of a column's "
            "missing values."
        )
        hides = any(request.gaps_by_period(name)[2].any() for name in request.study.lacking)
        legend += f" {request.small.footnote}" * hides
        yield Picture("Missing values by period", plots.draw_gaps(request), legend)
