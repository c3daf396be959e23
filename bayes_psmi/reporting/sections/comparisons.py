"""Alternative analyses: what each estimated, their effects, and their warnings."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from bayes_psmi.effects.measures import contrast_name
from bayes_psmi.effects.rubin import mean_over_draws
from bayes_psmi.messages.errors import within
from bayes_psmi.messages.numbers import sentence_case
from bayes_psmi.reporting.content import Block, Bullets, Paragraph, Picture, Section, Table, Verdict
from bayes_psmi.reporting.forest import draw_comparison, entry_label
from bayes_psmi.reporting.request import Request
from bayes_psmi.reporting.targets import ABRIDGED, basic_effects, is_abridged, tabulated
from bayes_psmi.reporting.wording import note
from bayes_psmi.results.comparison import Comparison
from bayes_psmi.results.longitudinal import how_estimated, long_estimator
from bayes_psmi.tables.journal_table import Row
from bayes_psmi.tables.small_counts import WITHHELD
from bayes_psmi.tables.view import View

_MOST_ROWS = 9
"""In a panel, for a figure of several panels to fit a page."""


def alternative_analyses(request: Request) -> Iterator[Block]:
    for k, comparison in enumerate(request.comparisons, 1):
        part = f" ({k} of {len(request.comparisons)})" * (len(request.comparisons) > 1)
        yield Section(f"Alternative analyses{part}", list(_blocks(request, comparison)))


def own_warnings(views: Mapping[str, View]) -> list[str]:
    """Each warning once, after the names of the analyses that it applies to."""
    holders: dict[str, dict[str, None]] = {}
    for name, view in views.items():
        for each in view.analysis.notes:
            if each.warning:
                holders.setdefault(note(each, view), {})[name] = None
    return [f"{', '.join(names)}: {text}" for text, names in holders.items()]


def _blocks(request: Request, comparison: Comparison) -> Iterator[Block]:
    views = {}
    for name, result in comparison._results.items():
        with within("In the analysis {name!r}: {why}", name=name):
            views[name] = request.beside(result)
    yield _questions(request, views)
    if comparison._differences:
        others = {
            repr(name): f"'{label}'"
            for view in views.values()
            for name, label in view.labels.columns.items()
        }
        for view in views.values():
            criteria = view.study.eligibility.criteria if view.study.eligibility else {}
            others |= {text: view.labels.condition(text) for text in criteria.values()}
        yield Paragraph("The analyses differ in more than their methods.")
        yield Bullets([note(each, request, others) for each in comparison._differences])
    rows = []
    for title, every in comparison._by_measure({k: v.labels for k, v in views.items()}).items():
        entries = [x for x in every if x.measure in tabulated(views[x.name])]
        rows += [Row(sentence_case(title), ["", "", ""])] * bool(entries)
        rows += [
            Row(
                entry_label(each, views[each.name]),
                views[each.name].effect_cells(each.measure, each.row),
                indented=True,
            )
            for each in entries
        ]
    yield request.table(
        "Effects in the alternative analyses",
        [
            "Measure and analysis",
            "Estimate",
            sentence_case(f"{comparison._level}confidence interval"),
            "P value",
        ],
        rows,
        "Hazard ratios are over all follow-up, and restricted means are in the units of the time."
        * any("HR" in view.study.kind.measures for view in views.values()),
        ABRIDGED * any(map(is_abridged, views.values())),
    )
    if warnings := own_warnings(views):
        yield Verdict("Do not rely on an analysis before dealing with its warnings:", warnings)
    marked = any(result is request.result for result in comparison._results.values())
    legend = "The filled square is the main result." * marked
    yield from comparison_pictures(
        request, "Effects in the alternative analyses", comparison, views, legend
    )


def comparison_pictures(
    request: Request, caption: str, comparison: Comparison, views: Mapping[str, View], legend: str
) -> Iterator[Picture]:
    """One figure or, if it would be too long for a page, one for each basic contrast."""
    draw = partial(draw_comparison, comparison, views, main=request.result)
    contrasts = [list(view.study.exposure.contrasts) for view in (request, *views.values())]
    if len(contrasts[0]) * len(views) <= _MOST_ROWS or any(x != contrasts[0] for x in contrasts):
        yield Picture(caption, draw(), legend)
        return
    effects = basic_effects(request)
    if len(effects) < len(contrasts[0]):
        legend += " The other contrasts are in the table."
    for label in effects:
        own = draw(contrast=contrast_name(label)) if contrast_name(label) else draw()
        yield Picture(
            f"{caption}: {request.treatment.compared(label)}".removesuffix(": "), own, legend
        )


def _questions(request: Request, views: Mapping[str, View]) -> Table:
    # Two cohorts that differ by a few people would give their number away.
    sizes = np.array([mean_over_draws(result.draws, "size").sum() for result in request.results])
    rows = []
    for name, view in views.items():
        options, size = view.analysis.options, view.sizes.sum()
        is_hidden = not np.isclose(size, sizes[0], rtol=1e-12) and request.small.any(
            np.abs(sizes - size)
        )
        method = options.estimator.adjective + options.adjustment.name
        if over_time := long_estimator(view.analysis):
            method = how_estimated(over_time)
        if options.truncate is not None:
            method += f", capped at the {options.truncate:g} quantile"
        method += ", with censoring weights" * (options.censoring is not None and not over_time)
        texts = (view.labels.subject, view.population, method)
        cells = [sentence_case(text.removeprefix("the ")) for text in texts]
        count = f"{size:,.0f}"
        if view.matched is not None and not view.hides_matched:
            count += f" ({view.analysed.sum():,.0f} matched)"
        rows.append(Row(name, [*cells, WITHHELD if is_hidden else count]))
    return request.table(
        "What each analysis estimates",
        ["Analysis", "Outcome", "Target population", "Method", "Participants"],
        rows,
    )
