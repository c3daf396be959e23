"""The table of the report's sections for a treatment that varies over time, in order."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from bayes_psmi.formula.design import INTERCEPT
from bayes_psmi.messages import joined
from bayes_psmi.messages.numbers import Decimals
from bayes_psmi.messages.references import cite, cited_in
from bayes_psmi.reporting.adjustment_words import mean_count
from bayes_psmi.reporting.cohort_words import possibly_eligible
from bayes_psmi.reporting.content import Block, Bullets, Paragraph, Picture
from bayes_psmi.reporting.longitudinal import by_period, words
from bayes_psmi.reporting.request import LongRequest
from bayes_psmi.reporting.sections import answer, missing, participants, record, sensitivity
from bayes_psmi.tables.journal_table import Row, stage_header, stage_rows
from bayes_psmi.tables.small_counts import WITHHELD

_LARGEST_LOG_ODDS = 20
_METHODS = {
    "g-formula": "The g-formula simulates each strategy from the imputation model. It rests on the "
    "models for the confounders and the outcome, while weighting rests on those for the treatment "
    "and for loss to follow-up. It is usually the more precise. If the two differ by more than "
    "chance, at least one of those models is wrong, or a strategy has too few followers. Their "
    "agreement says nothing about unmeasured confounding, which biases both.",
    "LOCF": "Carrying the last value forward (LOCF) is right only when values go unrecorded "
    "because they have not changed, and imputation is then biased. If values are missing at "
    f"random, it is LOCF that is biased {cite('gaps over time')}. Judge which holds by how the "
    "data were recorded.",
    "CC": "The complete cases (CC) are the people without a gap in any period that the estimate "
    "needs. Those with short follow-up are likelier to be among them, so this "
    "estimate is nearly always biased.",
    "crude": "The crude estimate uses no weights, and so does not allow for confounding that the "
    "weights remove.",
}


def protocol(request: LongRequest) -> Iterator[Block]:
    rows = [Row(name, [" ".join(part(request))]) for name, part in words.PROTOCOL.items()]
    yield request.table(
        "Protocol of the target trial, as emulated", ["Component", "This study"], rows
    )


def flow(request: LongRequest) -> Iterator[Block]:
    ends = {way: WITHHELD if math.isnan(n) else mean_count(n) for way, n in request.endings.items()}
    diagram, *others = participants.flow(request, ends)
    assert isinstance(diagram, Picture)
    legend = f"The last boxes show how follow-up ended, over all {len(request.periods)} periods."
    yield replace(diagram, legend=f"{legend} {diagram.legend}".strip())
    yield from others


def baseline(request: LongRequest) -> Iterator[Block]:
    header, rows = stage_header(request, 0), stage_rows(request, request.baseline, 0)
    by_median = any(each.variable.by_median for each in request.baseline.values())
    key = " IQR, interquartile range;" * by_median + " SD, standard deviation"
    same = [request.labels.noun(x) for x in request.study.confounders if x not in request.baseline]
    if request.shows_arms:
        groups = "People are divided by their treatment in that period."
        key += f"; {request.treatment.imbalance_key}"
    else:
        header, rows = header[:2], [row._replace(cells=row.cells[:2]) for row in rows]
        groups = "Too few were treated, or untreated, in that period to be described apart."
    yield request.table(
        f"Characteristics in the first period ({words.period(request, 0)}), before weighting",
        ["Characteristic", *header],
        rows,
        f"{groups} Categories are given as n (%)."
        + request.if_imputed(
            " Figures are of observed and imputed values together, averaged over the imputations, "
            "with counts rounded."
        )
        + f"{key}.",
        f"Left out, as the same for everyone in that period: {joined(same)}." if same else "",
        possibly_eligible(request),
    )


def structural_model(request: LongRequest) -> Iterator[Block]:
    if request.estimator.model is None:
        return
    kind, table, is_hidden = (
        request.study.kind,
        request.result.model_coefficients(),
        request.hides_model,
    )
    limits = table[["estimate", "lower", "upper"]].dropna()
    logs = Decimals.of((row for _, row in table.dropna().iterrows()), digits=request.digits)
    header, scale = ["Term", "Coefficient", "Standard error"], "differences in the mean"
    shown, decimals = limits, logs
    if is_logistic := kind.regression_family == "binomial":
        is_ratio = (limits.abs() < _LARGEST_LOG_ODDS).all(axis=1) & (limits.index != INTERCEPT)
        shown, header = limits[is_ratio].map(np.exp), [*header, "Odds ratio"]
        decimals = Decimals.of((row for _, row in shown.iterrows()), "ratio", request.digits)
        scale = "log odds ratios" + " of the event in a period" * kind.is_censored
    figures, rows = dict(shown.iterrows()), []
    for term, row in table.iterrows():
        cells = ["-"] * 2
        if term in limits.index:
            cells = [*map(logs.for_row(row).number, row[["estimate", "se"]])]
        cells += (decimals.cells(figures[term]) if term in figures else ["-"] * 2)[
            not is_logistic :
        ]
        label = request.labels.coefficient(str(term))
        rows.append(Row(label, [WITHHELD] * len(cells) if is_hidden else cells))
    yield request.table(
        f"Coefficients of the weighted {words.model_name(request)}",
        [*header, request.interval],
        rows,
        f"Apart from the intercept, they are {scale}, for one unit of a quantity, or for a level "
        "against the level that is not listed."
        + request.if_imputed(" They are pooled by Rubin's rules."),
        "A term without a coefficient could not be estimated." * (len(limits) < len(table)),
    )


def comparison(request: LongRequest) -> Iterator[Block]:
    legend = (
        "The filled square is the main result. The others are for comparison only, and any that "
        "could not be computed is left out."
    )
    yield from answer.method_pictures(request, legend)
    shown = words.compared(request) | ({"LOCF"} if request.study.incomplete else set())
    if texts := [text for name, text in _METHODS.items() if name in shown]:
        yield Bullets(texts)


def seed_and_versions(request: LongRequest) -> Iterator[Block]:
    given = request.study.exposure.given
    formulas = {"numerator": given.numerator, "structural model": given.model}
    return record.seed_and_versions(
        request, [(f"Formula of the {name}", x) for name, x in formulas.items() if x is not None]
    )


LONG_SECTIONS: dict[str, Callable[[LongRequest], Iterable[Block]]] = {
    "Main result": answer.main_result,
    "The target trial": protocol,
    "Participants": flow,
    "Baseline characteristics": baseline,
    "Risk over time": by_period.curves,
    "Marginal structural model": structural_model,
    "Followers and weights": by_period.followers_and_weights,
    "Balance": by_period.balance,
    "Missing values": by_period.missing_values,
    "Imputations": missing.imputations,
    "Comparison of methods": comparison,
    "Sensitivity analyses": sensitivity.sensitivity_analyses,
    "Methods": lambda request: map(Paragraph, words.methods_text(request)),
    "References": lambda request: [Bullets(cited_in(" ".join(words.methods_text(request))))],
    "Notes": record.notes,
    "Seed and versions": seed_and_versions,
}
