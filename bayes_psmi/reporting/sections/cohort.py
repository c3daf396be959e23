"""Who was studied."""

from collections.abc import Iterator

from bayes_psmi.reporting.cohort_words import possibly_eligible
from bayes_psmi.reporting.content import Block
from bayes_psmi.reporting.request import Request
from bayes_psmi.tables.journal_table import (
    stage_header,
    stage_rows,
)


def arms_footnote(request: Request) -> str:
    if request.study.exposure.is_quantity:
        return (
            f"The groups divide {request.labels.noun(request.study.treatment)} into thirds, as "
            "nearly as ties allow. They only describe the data: the analysis uses the dose itself. "
        )
    if not request.treatment.is_two_sided:
        return ""
    treated, control = (request.labels.having(request.study.treatment, code) for code in (1, 0))
    return f"The treated are those with {treated}, and the controls those with {control}. "


def sizes_footnote(request: Request) -> str:
    """Why the arms are larger than in a table of what was observed."""
    study = request.study
    if study.treatment not in study.lacking:
        return ""
    some = (
        "some" if request.hides_missing(study.treatment) else f"{study.lacking[study.treatment]:,}"
    )
    return (
        f"The treatment was imputed for {some} of the participants, so the "
        f"{request.treatment.group}s' sizes are means "
        "over the imputations, and exceed the numbers recorded in each."
    )


def baseline(request: Request) -> Iterator[Block]:
    by_median = any(each.variable.by_median for each in request.baseline.values())
    when = (request.unadjusted, f"after {request.adjusting}")
    counts = "n (weighted %)" if request.is_weighted else "n (%)"
    after = "weighted percentages"
    if request.matched is not None and request.matched.is_in_pairs:
        after = counts
    elif request.matched is not None:
        after = "n (weighted %). Counts are of the matched, and all other figures use their weights"
    for stage, levels in enumerate((counts, after)):
        yield request.table(
            f"Baseline characteristics {when[stage]}",
            ["Characteristic", *stage_header(request, stage)],
            stage_rows(request, request.baseline, stage),
            f"{arms_footnote(request)}Categories are given as {levels}."
            + request.if_imputed(
                " Figures are of observed and imputed values together, averaged over the "
                "imputations, with counts rounded."
            )
            + " IQR, interquartile range;" * by_median
            + f" SD, standard deviation; {request.treatment.imbalance_key}.",
            sizes_footnote(request),
            possibly_eligible(request) * (stage == 0),
            "The weights include the sampling weights." * request.is_weighted
            if stage
            else request.sampling_footnote,
        )
