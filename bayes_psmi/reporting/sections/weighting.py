"""Whether the weights worked, how they are spread, and the score that they came from."""

import math
from collections.abc import Iterator

import numpy as np

from bayes_psmi.adjustment.learned_words import NAMES
from bayes_psmi.effects.rubin import mean_over_draws
from bayes_psmi.formula.design import INTERCEPT
from bayes_psmi.messages.numbers import Decimals, on_scale
from bayes_psmi.numerics.arrays import one_blas_thread
from bayes_psmi.reporting.adjustment_words import mean_count
from bayes_psmi.reporting.content import Block, Paragraph, Picture, Table
from bayes_psmi.reporting.overlap import draw_overlap
from bayes_psmi.reporting.request import Request
from bayes_psmi.reporting.sections.cohort import sizes_footnote
from bayes_psmi.reporting.weighting_plots import balance_pages
from bayes_psmi.reporting.wording import note
from bayes_psmi.tables.describe import quantiles
from bayes_psmi.tables.journal_table import Row
from bayes_psmi.tables.small_counts import WITHHELD
from bayes_psmi.tables.term_balance import hidden_coefficients

_PAGE_INCHES = 7.2
_QUANTILES = {
    "Minimum": 0.0,
    "1st percentile": 0.01,
    "25th percentile": 0.25,
    "Median": 0.5,
    "75th percentile": 0.75,
    "99th percentile": 0.99,
    "Maximum": 1.0,
}
_LEARNERS = {"glm": "Regression", "lasso": "Lasso", "forest": "Forest", "boosting": "Boosting"}
_LARGEST_LOG_ODDS = 20
"""An odds ratio beyond this, either way, has too many digits to print."""


def balance_and_overlap(request: Request) -> Iterator[Block]:
    pages, adjustment = balance_pages(request, _PAGE_INCHES), request.analysis.options.adjustment
    legend = "The confounders come first, and then any other terms of the propensity score."
    if adjustment.balances:
        legend += (
            " These weights are fitted to balance the means of those, so squares and products of "
            "deviations from the mean, which they are not fitted to, are shown too."
        )
    legend += request.words.balance_legend + request.if_imputed(
        " Points are means over the imputations."
    )
    legend += " Levels that are withheld from the baseline table are left out." * bool(
        request.small
    )
    for k, page in enumerate(pages, 1):
        part = f" ({k} of {len(pages)})" * (len(pages) > 1)
        yield Picture(f"Balance before and after {request.adjusting}{part}", page, legend)
    caption, legend = (
        "Overlap of the propensity scores",
        f"After {request.adjusting}, the arms should mirror each other.",
    )
    if request.study.exposure.is_quantity:
        caption, legend = (
            "Overlap of the doses, and the weights",
            (
                "Participants are grouped by the dose that their confounders predict. Before "
                "weighting, each group should span the doses compared. After it, the groups should "
                "be alike."
            ),
        )
    elif not request.treatment.is_two_sided:
        legend = (
            "Each row is the probability of one arm, and each line is of those who were in an arm. "
            "After weighting, the lines should coincide."
        )
    legend += request.words.score_legend
    legend += request.if_imputed(" Bars are averaged over the imputations.")
    if request.small:
        legend += f" Bars of fewer than {request.small.least} people are merged with neighbours."
    yield Picture(caption, draw_overlap(request), legend)


def weights_and_score(request: Request) -> Iterator[Block]:
    if request.words.has_weights:
        yield weights_table(request)
    if not request.words.has_coefficients:
        yield from _learned(request)
        return
    aliased = [each for each in request.analysis.notes if each.code == "aliased_terms"]
    yield Paragraph(note(aliased[0], request)) if aliased else coefficients_table(request)


def _learned(request: Request) -> Iterator[Block]:
    draws, given = request.analysis.draws, request.analysis.options.weighting
    count = float(mean_over_draws(draws, "capped"))
    bounded = "Nobody's score was so low."
    if request.small.any(count, request.sizes.sum() - count):
        bounded = "The number that were raised is withheld."
    elif count:
        mean = request.if_imputed(" on average over the imputations")
        bounded = f"The number that were raised{mean} was {mean_count(count)}."
    bound = f"{request.words.brief()} {bounded}" if given.bound else "They were not bounded."
    yield Paragraph(
        f"The scores came from {NAMES[given.learner]}, fitted afresh for each fold, so they have "
        f"no single set of coefficients. {bound}"
    )
    if given.learner == "stack":
        models = ["Propensity score", *(f"Outcome: {arm}" for arm in request.treatment.arms)]
        each = zip(models, mean_over_draws(draws, "learner_weight"), strict=True)
        yield request.table(
            "Weight of each learner in the stack",
            ["Model", *(_LEARNERS[name] for name in draws.indexes["learner"])],
            [Row(model, [f"{x:.2f}" for x in weights]) for model, weights in each],
            f"Weights are means over the folds{request.if_imputed(' and the imputations')}. Those "
            "of "
            "a model add up to 1 before rounding.",
        )


def weights_table(request: Request) -> Table:
    found = []
    with one_blas_thread():
        for data in request.analysis.each_weighted():
            weights, arms = data.weights.values, request.study.exposure.followers(data.z)
            arms = arms * ((data.base if request.matched is None else weights) > 0)
            moments = [(weights[arm > 0].mean(), weights[arm > 0].std(ddof=1)) for arm in arms]
            spread = quantiles(weights, arms, list(_QUANTILES.values()))
            found.append(np.vstack([np.transpose(moments), spread]))
    rows, means = [], np.mean(found, axis=0)
    for name, values in zip(["Mean", "SD", *_QUANTILES], means, strict=True):
        # An extreme weight can be the ratio of two counts, one of them small.
        tail = min(share := _QUANTILES.get(name, 0.5), 1 - share) * request.analysed
        hidden = (tail < request.small.least) & (name in _QUANTILES)
        rows.append(
            Row(name, np.where(hidden, WITHHELD, on_scale(values, means[0].min())).tolist())
        )
    effective = mean_over_draws(request.analysis.draws, "effective_size")
    for name, sizes in (("Participants", request.analysed), ("Effective sample size", effective)):
        rows.append(Row(name, [f"{size:,.0f}" for size in sizes]))
    return request.table(
        "Distribution of the weights",
        ["", *request.treatment.arms],
        rows,
        request.words.weights_shown
        + " They include the sampling weights, scaled to a mean of 1." * request.is_weighted
        + " They do not include the censoring weights, which change with time."
        * (request.analysis.options.censoring is not None)
        + request.if_imputed(" Each figure is averaged over the imputations."),
        sizes_footnote(request),
    )


def coefficients_table(request: Request) -> Table:
    hidden, rows, exposure = hidden_coefficients(request), [], request.study.exposure
    table = request.result.score_coefficients()
    terms, table = table.index.get_level_values(-1), table.reset_index(drop=True)
    limits = table[["estimate", "lower", "upper"]]
    logs = Decimals.of((row for _, row in table.iterrows()), digits=request.digits)
    header, shown, decimals = ["Term", "Coefficient", "Standard error"], limits, logs
    if not exposure.is_quantity:
        shown = limits[(limits.abs() < _LARGEST_LOG_ODDS).all(axis=1) & (terms != INTERCEPT)]
        shown, header = shown.map(math.exp), [*header, "Odds ratio"]
        decimals = Decimals.of((row for _, row in shown.iterrows()), "ratio", request.digits)
    figures, each = dict(shown.iterrows()), len(request.study.design.names)
    (reference, *arms), has_dash = request.treatment.arms, False
    for k, (name, (_, row)) in enumerate(zip(terms, table.iterrows(), strict=True)):
        if exposure.equations and k % each == 0:
            rows.append(Row(f"{arms[k // each]} vs {reference}", [""] * len(header)))
        cells = [*map(logs.for_row(row).number, row[["estimate", "se"]])]
        cells += (decimals.cells(figures[k]) if k in figures else ["-", "-"])[
            exposure.is_quantity :
        ]
        has_dash |= k not in figures and name != INTERCEPT and name not in hidden
        label, cells = (
            request.labels.coefficients[name],
            [WITHHELD] * len(cells) if name in hidden else cells,
        )
        rows.append(Row(label, cells, bool(exposure.equations)))
    return request.table(
        "Coefficients of the propensity score",
        [*header, request.interval],
        rows,
        f"Coefficients are {_scale(request)}. They are for one unit of a quantity, or "
        "for a level against the level that is not listed. The terms of a spline have no meaning "
        "one by one."
        + request.if_imputed(" They are pooled by Rubin's rules.")
        + request.words.score_legend,
        "A dash marks an odds ratio too extreme to print, as when a level occurs in one arm only."
        * has_dash,
    )


def _scale(request: Request) -> str:
    treatment = request.study.treatment
    if request.study.exposure.is_quantity:
        return f"those of a linear regression of {request.labels.noun(treatment)}"
    if request.treatment.is_two_sided:
        return f"on the log odds of {request.labels.having(treatment, 1)}"
    return "on the log odds of each arm against the reference arm"
