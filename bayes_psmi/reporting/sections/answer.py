"""The estimate with its warnings, and the other methods beside it."""

from collections.abc import Iterator

from bayes_psmi.messages import counted, printable
from bayes_psmi.messages.numbers import sentence_case
from bayes_psmi.outcomes.time_to_event import TimeToEvent
from bayes_psmi.reporting.content import Block, Facts, Paragraph, Picture, Table, Verdict
from bayes_psmi.reporting.estimator_words import approach, units_footnote
from bayes_psmi.reporting.forest import draw_forest
from bayes_psmi.reporting.methods import aim
from bayes_psmi.reporting.request import Request
from bayes_psmi.reporting.wording import effect_cells, note, plain
from bayes_psmi.results.summary import compose
from bayes_psmi.tables.journal_table import Row
from bayes_psmi.tables.small_counts import WITHHELD
from bayes_psmi.tables.term_balance import hidden_coefficients


def main_result(request: Request) -> Iterator[Block]:
    summary = compose(request.analysis)
    yield Paragraph(aim(request))
    yield _estimates(request)
    yield _verdict(request)
    yield Facts(
        [(name, sentence_case(_check(request, name, text))) for name, text in summary.checks]
    )


def _check(request: Request, name: str, text: str) -> str:
    """A check's figures, which are withheld with the level or the term that they may be of."""
    terms = {f"({term})": f"({words})" for term, words in request.labels.coefficients.items()}
    hidden = name == "Balance" and bool(hidden_coefficients(request))
    if name == "Design":
        terms = {f"({column})": f"({words})" for column, words in request.labels.columns.items()}
    elif name == "Hazards":
        time, hidden = request.study.arguments["time"], request.few_outcomes
        terms = {printable(time) + " =": f"{request.labels.column(time)} ="}
    return (note if hidden else plain)(text, request, terms)


def _estimates(request: Request) -> Table:
    rows, kind, main = [], request.study.kind, request.result.summary().loc["MIte"]
    for measure in kind.printed:
        # A difference and a ratio together give each arm's risk, and so its events.
        hidden = request.few_outcomes and measure != kind.measures[0]
        cells = [WITHHELD] * 3 if hidden else effect_cells(main.loc[measure])
        rows.append(Row(sentence_case(kind.title(measure)), cells))
    pooled = f"Estimates are pooled over {len(request.analysis.imputations):,} imputations."
    return request.table(
        f"Estimated effect, after {approach(request)}",
        ["Measure", "Estimate", request.interval, "P value"],
        rows,
        units_footnote(request),
        request.if_imputed(pooled),
    )


def _verdict(request: Request) -> Verdict:
    if warnings := [note(text, request) for text in request.result.warnings]:
        these = (
            "this warning" if len(warnings) == 1 else f"these {counted(len(warnings), 'warning')}"
        )
        return Verdict(f"Do not rely on this result before dealing with {these}:", warnings)
    also = request.if_imputed(", and that values are missing at random")
    if isinstance(request.study.kind, TimeToEvent):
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
