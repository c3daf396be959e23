"""The estimate with its warnings, and the other methods beside it."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from bayes_psmi.checks.weights import mean_imbalance
from bayes_psmi.effects.measures import measure_name, measure_of
from bayes_psmi.effects.rubin import mean_over_draws
from bayes_psmi.messages import counted, joined
from bayes_psmi.messages.numbers import p_value_cell, sentence_case
from bayes_psmi.reporting.cohort_words import aim
from bayes_psmi.reporting.content import Block, Facts, Paragraph, Picture, Table, Verdict
from bayes_psmi.reporting.dose_plots import draw_dose
from bayes_psmi.reporting.estimator_words import approach, joint_null
from bayes_psmi.reporting.forest import draw_contrasts, draw_forest, method_names
from bayes_psmi.reporting.request import Request
from bayes_psmi.reporting.sections.pages import contrast_pages
from bayes_psmi.reporting.targets import by_measure, shown_effects
from bayes_psmi.reporting.weighting_plots import balance_lines
from bayes_psmi.reporting.wording import note, plain
from bayes_psmi.results.longitudinal import assumptions, long_estimator
from bayes_psmi.results.summary import check_lines
from bayes_psmi.results.together import simultaneous_summary
from bayes_psmi.tables.journal_table import Row
from bayes_psmi.tables.printout import hidden_lines
from bayes_psmi.tables.small_counts import WITHHELD


def main_result(request: Request) -> Iterator[Block]:
    yield Paragraph(aim(request))
    lead, *others = _parts(request)
    yield _estimates(request, "Estimated effect", lead)
    yield _verdict(request)
    hidden, lines = hidden_lines(request), check_lines(request.analysis, request.labels)
    said = {name: (note if name in hidden else plain)(x, request) for name, x in lines.items()}
    # The table has the joint test.
    said.pop("Joint test", None)
    if not long_estimator(request.analysis):
        if "Balance" in said and "Balance" not in hidden:
            said["Balance"] += _largest_in_table(request)
        if not request.treatment.is_two_sided:
            said["Weights"] = _effective_sizes(request)
    yield Facts([(name, sentence_case(text)) for name, text in said.items()])
    yield from _picture(request)
    for labels in others:
        yield _estimates(request, "Other measures of the effect", labels)


def _parts(request: Request) -> list[list[str]]:
    """The targets of each table. With several contrasts, the leading measure has its own."""
    printed, first = request.study.printed, ("mu", request.study.kind.measures[0])
    if len(request.study.exposure.contrasts) == 1:
        return [printed]
    lead = [label for label in printed if measure_name(label) in first]
    return [x for x in (lead, [label for label in printed if label not in lead]) if x]


def _effective_sizes(request: Request) -> str:
    effective = mean_over_draws(request.analysis.draws, "effective_size")
    each = zip(effective, request.sizes, request.treatment.arms, strict=True)
    return "effective sample size " + "; ".join(f"{e:,.0f} of {n:,.0f} ({x})" for e, n, x in each)


def _picture(request: Request) -> Iterator[Block]:
    if request.study.exposure.is_quantity and request.few_outcomes:
        yield Paragraph("The curve is withheld, because it could give away a small count.")
    elif request.study.exposure.is_quantity:
        legend = (
            f"The curve is a weighted regression on {request.treatment.curve}."
            + request.if_imputed(" It is pooled over the imputations.")
            + " Below it are the observed doses, unweighted. The end bars include any beyond."
        )
        if request.small:
            legend += (
                f" Bars of fewer than {request.small.least} people are merged with neighbours."
            )
        yield Picture("Dose-response curve", draw_dose(request), legend)
    elif len(effects := shown_effects(request, request.study.kind.measures[0])) > 1:
        legend = "Each interval holds for its own contrast."
        yield Picture("Effect of each contrast", draw_contrasts(request, effects), legend)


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


def _estimates(request: Request, caption: str, labels: list[str]) -> Table:
    header, footnote = ["Measure", "Estimate", request.interval, "P value"], ""
    if len(request.study.exposure.contrasts) > 1:
        header += ["Simultaneous interval", "Adjusted p value"]
        footnote = (
            "Simultaneous intervals and adjusted p values hold for all the contrasts of a measure "
            "together. "
        )
    if null := joint_null(request):
        footnote += f"The joint test is {null}."
    pooled = f"Estimates are pooled over {len(request.analysis.imputations):,} imputations."
    if request.study.arm_scale is not None:
        kind = request.study.kind
        pooled += (
            f" The {kind.noun}s are pooled on a transformed scale, so their difference and ratio "
            "can "
            "depart slightly from those given."
        )
    return request.table(
        f"{caption}, {'by' if long_estimator(request.analysis) else 'after'} {approach(request)}",
        header,
        list(_rows(request, labels, len(header) - 1)),
        request.study.kind.units(request.prose),
        footnote.strip(),
        request.if_imputed(pooled),
    )


def _rows(request: Request, labels: list[str], width: int) -> Iterator[Row]:
    main, names = request.analysis.effects(), request.treatment
    if names.is_two_sided:
        for label in labels:
            yield Row(
                sentence_case(names.title(label)), request.effect_cells(label, main.loc[label])
            )
        return

    def row(label: str, cells: list[str], *, indented: bool = True) -> Row:
        return Row(label, [*cells, *[""] * width][:width], indented)

    together, tests = simultaneous_summary(request.analysis), request.result.joint_test()
    for measure, own in by_measure(labels).items():
        yield row(sentence_case(names.measure(own[0])), [], indented=False)
        is_effect = measure_of(measure).is_effect
        for label in own:
            cells = request.effect_cells(label, main.loc[label])
            cells += request.effect_cells(label, together.loc[label])[1:] if is_effect else []
            yield row(names.compared(label), cells)
        if is_effect and joint_null(request):
            p_value = p_value_cell(tests["p_value"][measure]) or "-"
            is_hidden = measure in request.hidden_measures
            yield row("Joint test", ["", "", WITHHELD if is_hidden else p_value])


def _verdict(request: Request) -> Verdict:
    if warnings := [note(each, request) for each in request.analysis.notes if each.warning]:
        these = (
            "this warning" if len(warnings) == 1 else f"these {counted(len(warnings), 'warning')}"
        )
        return Verdict(f"Do not rely on this result before dealing with {these}:", warnings)
    if over_time := long_estimator(request.analysis):
        assumed = assumptions(over_time) + ["values missing at random"] * bool(
            request.study.incomplete
        )
        return Verdict(f"No check failed. The result assumes {joined(assumed)}.")
    also = request.if_imputed(", and that values are missing at random")
    if request.study.kind.is_censored:
        modelled = " and the terms of its model" * (request.analysis.options.censoring is not None)
        given = f"the {request.treatment.regime}{modelled}"
        also = f",{' and' * (not also)} that censoring depends only on {given}{also}"
    curve = " and a curve of the right shape" * request.study.exposure.is_quantity
    return Verdict(f"No check failed. The result assumes no unmeasured confounding{curve}{also}.")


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
    yield from method_pictures(request, legend)


def method_pictures(request: Request, legend: str) -> Iterator[Picture]:
    if request.small:
        legend += " An estimate that could give away a small count is left out."
    rows = len(method_names(request))
    yield from contrast_pages(
        request,
        "Estimates by method",
        partial(draw_forest, request),
        legend,
        rows,
        shown_effects(request),
    )
