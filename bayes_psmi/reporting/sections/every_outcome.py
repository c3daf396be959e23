"""The effects on all of a study's outcomes, in one table and one plot."""

from collections.abc import Iterator, Mapping

import numpy as np

from bayes_psmi.effects.measures import measure_of
from bayes_psmi.messages import joined
from bayes_psmi.messages.numbers import sentence_case
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.outcomes.time_to_event import TimeToEvent
from bayes_psmi.reporting.content import Block, Bullets, Picture, Section, Table, Verdict
from bayes_psmi.reporting.request import Request
from bayes_psmi.reporting.sections.comparisons import comparison_pictures, own_warnings
from bayes_psmi.reporting.targets import ABRIDGED, is_abridged, tabulated
from bayes_psmi.reporting.wording import note
from bayes_psmi.results.comparison import Comparison
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.tables.journal_table import Row
from bayes_psmi.tables.small_counts import WITHHELD

_TITLE = "Effects on all outcomes"


def all_outcomes(request: Request) -> Iterator[Block]:
    if request.outcomes:
        yield Section(_TITLE, list(_blocks(request)))


def _blocks(request: Request) -> Iterator[Block]:
    blank = [""] * (len(request.arms) + 3)
    rows, views, own, failures = [], dict[str, Request](), [], []
    for label, (result, afresh, reason) in request.outcomes.items():
        name = _name(request, label)
        if result is None:
            assert reason is not None
            rows.append(Row(f"{name}: not estimated", blank))
            failures.append(f"{name} could not be estimated. {note(reason, request)}")
            continue
        view = request.beside(result)
        rows.append(Row(f"{name}: {view.labels.subject.removeprefix('the ')}", blank))
        rows += [*_counts(view, _is_nearly_another(request, view)), *_effects(view)]
        views[name] = view
        if afresh:
            own.append(
                f"{name} has its own {joined(afresh)}, because its follow-up or its events do not "
                "suit the times of the main analysis."
            )
    is_timed = any(view.study.kind.is_censored for view in views.values())
    header = ["Outcome", *request.treatment.arms, "Estimate", request.interval, "P value"]
    table = request.table(
        _TITLE,
        header,
        rows,
        "Counts are unweighted, and of what was observed."
        + " They include the unmatched." * (request.matched is not None)
        + request.if_imputed(" The other figures are pooled over the same imputations.")
        + " The counts leave out those whose treatment is missing."
        * (request.study.treatment in request.study.lacking)
        + request.eligibility_footnote
        + (
            " Risks and restricted means are up to each outcome's horizon, and hazard ratios over "
            "all follow-up. Restricted means are in the units of the outcome's time."
        )
        * is_timed
        + " Intervals and p values are not adjusted for the number of outcomes.",
        " ".join(own),
        ABRIDGED * is_abridged(request),
    )
    yield from [table] if request.treatment.is_two_sided else _halves(request, table)
    if failures:
        yield Bullets(failures)
    if warnings := own_warnings(views):
        yield Verdict("Do not rely on an effect before dealing with its warnings:", warnings)
    yield from _plots(request, views)


def _halves(request: Request, table: Table) -> Iterator[Table]:
    """The arms' columns and the effects' columns apart, since together they are too wide."""
    count = len(request.arms)
    by_group = f"All outcomes in each {request.treatment.group}"
    for caption, kept in ((by_group, slice(count)), (_TITLE, slice(count, None))):
        rows = [
            row._replace(cells=row.cells[kept])
            for row in table.rows
            if any(row.cells[kept]) or not row.indented
        ]
        yield Table(caption, [table.header[0], *table.header[1:][kept]], rows, table.footnotes)


def _name(request: Request, label: str) -> str:
    is_primary = label not in request.study.secondary
    return f"{request.labels.column(label)} (primary)" if is_primary else label


def _counts(view: Request, hides_events: bool) -> Iterator[Row]:
    """Each arm's events, out of those whose outcome was observed, and its events by the horizon."""
    kind, options = view.study.kind, view.analysis.options
    each = [list(kind.counts(arm, options.horizon, options.start).values()) for arm in view.arms]
    observed, *counts = np.transpose(each)
    hidden = view.hides_denominators or view.few_outcomes or hides_events

    def row(label: str, cells: list[str], hide: bool) -> Row:
        return Row(label, [*([WITHHELD] * len(cells) if hide else cells), "", "", ""], True)

    if kind.events() is None:
        yield row("Participants observed", [f"{n:,}" for n in observed], hidden)
        return
    events = counts[0]
    cells = [f"{x:,}/{n:,}" for x, n in zip(events, observed, strict=True)]
    yield row("Events/participants", cells, hidden)
    if options.horizon is not None:
        label = "Events by the horizon" if options.start is None else "Events from start to horizon"
        hidden |= view.small.any(events - counts[-1])
        yield row(label, [f"{n:,}" for n in counts[-1]], hidden)


def _is_nearly_another(request: Request, view: Request) -> bool:
    """Whether its events, such as a composite's, are those of another outcome but for a few.

    The table of observed outcomes shows the reported one, so it is the other that is withheld.
    """
    if view.result is request.result:
        return False
    results = (each.result for each in request.outcomes.values())
    others = [x for result in results if result not in (None, view.result) for x in _events(result)]
    return any(
        request.small.any(np.nansum(np.abs(events - other)[arm]))
        for events in _events(view.result)
        for other in others
        for arm in view.arms
    )


def _events(result: Result | None) -> list[Array]:
    """Each row's events, for each count of them that the table shows."""
    analysis = analysis_of(result)
    kind, options = analysis.study.kind, analysis.options
    found = [] if (events := kind.events()) is None else [events]
    if isinstance(kind, TimeToEvent) and options.horizon is not None:
        found.append(1.0 * kind.during(options.start, options.horizon))
    return found


def _effects(view: Request) -> Iterator[Row]:
    main, blank = view.analysis.effects(), [""] * len(view.arms)
    own = [label for label in view.study.printed if not measure_of(label).is_effect]
    if view.study.exposure.is_quantity:
        each = own + tabulated(view)
    else:
        levels = [view.effect_cells(label, main.loc[label])[0] for label in own]
        name = f"{sentence_case(view.study.kind.noun)} after {view.adjusting}"
        yield Row(name, [*levels, "", "", ""], indented=True)
        each = tabulated(view)
    for label in each:
        cells = [*blank, *view.effect_cells(label, main.loc[label])]
        yield Row(sentence_case(view.treatment.title(label)), cells, indented=True)


def _plots(request: Request, views: Mapping[str, Request]) -> Iterator[Picture]:
    comparison = Comparison({name: view.result for name, view in views.items()}, ())
    legend = "The filled square is the main result."
    if any(view.study.kind.is_censored for view in views.values()):
        legend += " Risks are up to the horizons in the table."
    return comparison_pictures(request, _TITLE, comparison, views, legend)
