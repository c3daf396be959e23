"""Each sensitivity analysis: its verdict, its table and its plot, on one page."""

from collections.abc import Iterator

from bayes_psmi.reporting.content import Block, Bullets, Paragraph, Picture, Section
from bayes_psmi.reporting.finding_words import replacements
from bayes_psmi.reporting.request import Request
from bayes_psmi.reporting.sections.comparisons import alternative_analyses
from bayes_psmi.reporting.sensitivity_plots import draw_sensitivity
from bayes_psmi.reporting.wording import note, plain
from bayes_psmi.sensitivity.confounding import WITHHELD_E_VALUE, EValue
from bayes_psmi.sensitivity.finding import Finding
from bayes_psmi.tables.journal_table import Row


def sensitivity_analyses(request: Request) -> Iterator[Block]:
    yield from alternative_analyses(request)
    for finding in request.findings:
        title = plain(finding._title, request)
        yield Section(title, list(_analysis(request, finding, title)), together=True)


def _analysis(request: Request, finding: Finding, title: str) -> Iterator[Block]:
    if isinstance(finding, EValue) and request.few_outcomes:
        yield Paragraph(WITHHELD_E_VALUE)
        return
    words, frame = replacements(finding), finding._leading_rows(request.decimals)
    yield Paragraph(plain(finding._verdict_with(request.decimals), request, words))
    # The main result's own warnings are at the top of the report.
    if notes := sorted(finding._notes, key=lambda each: not each.warning):
        yield Bullets([note(each, request, words) for each in notes])
    if "Contrast" in frame:
        frame["Contrast"] = frame["Contrast"].map(request.treatment.relabelled)
    rows = [Row(words.get(first, first), cells) for first, *cells in frame.to_numpy().tolist()]
    yield request.table(title, list(frame.columns), rows, finding._footnote)
    shown = finding._measure if isinstance(finding, EValue) else next(iter(request.study.targets))
    legend = f"The plot is of {request.treatment.compared(shown)}. The table has every contrast."
    has_others = len(request.study.exposure.contrasts) > 1
    yield Picture(title, draw_sensitivity(finding, request), legend * has_others)
