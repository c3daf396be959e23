"""Answers to the items of the STROBE checklist that concern missing data."""

from collections.abc import Iterator

from bayes_psmi.messages import joined
from bayes_psmi.reporting import cohort_words, methods, paper_methods
from bayes_psmi.reporting.adjustment_words import mean_count
from bayes_psmi.reporting.content import Block, Table
from bayes_psmi.reporting.flow import stages
from bayes_psmi.reporting.request import Request
from bayes_psmi.tables.journal_table import Row
from bayes_psmi.tables.small_counts import WITHHELD


def checklist(request: Request) -> Iterator[Block]:
    rows = [Row(item, [" ".join(filter(None, answer(request)))]) for item, answer in _ITEMS.items()]
    yield Table(
        "Answers to the STROBE items on missing data",
        ["Item", "This study"],
        rows,
        ["Items are numbered as in the STROBE checklist for cohort studies."],
    )


def _handling(request: Request) -> Iterator[str]:
    yield from paper_methods.missing_data(request)
    if request.study.incomplete and request.matched is not None:
        yield f"We matched in each completed data set. {request.words.pooling()}"
    elif request.study.incomplete:
        yield "The effect was estimated in each completed data set, and pooled by Rubin's rules."


def _loss(request: Request) -> Iterator[str]:
    study, censoring = request.study, request.prose.censoring
    if censoring is not None:
        yield f"Those lost were censored, and we weighted for censoring given {censoring}."
    elif study.kind.is_censored:
        by = request.treatment.regime
        yield f"Those lost were censored, which was taken as independent of the outcome by {by}."
    elif study.kind.follow_up is not None:
        yield "Each participant contributed the person-time for which they were followed."
    if study.outcome in study.lacking:
        yield "Missing outcomes were imputed."
    elif study.kind.follow_up is None:
        yield "The outcome was known for every participant who was analysed."


def _sensitivity(request: Request) -> Iterator[str]:
    said = list(paper_methods.sensitivity(request))
    has_cases = request.study.incomplete and "CC" not in request.hidden_methods
    if has_cases and request.result.summary().loc["CC", "estimate"].notna().any():
        said.append("The comparison of methods includes an analysis of the complete cases.")
    yield from said or ["This report has no sensitivity analysis."]


def _numbers(request: Request) -> Iterator[str]:
    if request.study.eligibility is None:
        lead = "We analysed" if request.matched is None else "The cohort had"
        yield f"{lead} {request.study.size:,} participants. [Add any earlier stages.]"
    else:
        first, *_, last = stages(request)
        assessed = "those" if first.remaining == WITHHELD else first.remaining
        mean = ", on average over the imputations" * cohort_words.is_eligibility_imputed(request)
        analysed = " and analysed" * (request.matched is None)
        yield f"Of {assessed} assessed, {last.remaining} were eligible{analysed}{mean}."
    if request.hides_matched:
        yield "The number who were matched and analysed is withheld."
    elif request.matched is not None:
        mean = request.if_imputed(", on average over the imputations")
        yield f"Of those, {mean_count(request.analysed.sum())} were matched and analysed{mean}."


def _reasons(request: Request) -> Iterator[str]:
    if request.study.eligibility is None:
        yield "No eligibility criteria were applied in the analysis. [Add any earlier exclusions.]"
    else:
        yield from cohort_words.criteria(request)
        yield "The flow diagram has the number who left at each."
    if request.matched is not None and request.matched.left.any():
        yield "Those without a match were left out, as the flow diagram shows."


def _gaps(request: Request) -> Iterator[str]:
    if gaps := [methods.with_gaps(request, name) for name in request.study.lacking]:
        yield f"Values were missing for {joined(gaps)}. Other variables had none missing."
        yield cohort_words.possibly_eligible(request)
    else:
        yield "No variable in the analysis had missing values."


_ITEMS = {
    "12(c) Handling of missing data": _handling,
    "12(d) Loss to follow-up": _loss,
    "12(e) Sensitivity analyses": _sensitivity,
    "13(a) Numbers at each stage": _numbers,
    "13(b, c) Reasons for leaving, and flow diagram": _reasons,
    "14(b) Number missing each variable": _gaps,
}
