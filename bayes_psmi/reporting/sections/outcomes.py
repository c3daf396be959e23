"""What happened in each arm: the events, the follow-up and the survival curves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayes_psmi.messages.numbers import count_and_percent, on_scale
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.reporting.content import Block, Paragraph, Picture
from bayes_psmi.reporting.request import Request
from bayes_psmi.reporting.sections.every_outcome import all_outcomes
from bayes_psmi.reporting.survival import draw_survival
from bayes_psmi.tables.describe import Variable, summarise
from bayes_psmi.tables.journal_table import Row, line_cells, variable_rows
from bayes_psmi.tables.small_counts import WITHHELD


def outcomes(request: Request) -> Iterator[Block]:
    """Observed outcomes only, in the rows whose treatment is known."""
    study = request.study
    kind, groups = study.kind, np.array([np.any(request.arms, axis=0), *request.arms])
    gaps, followed = study.outcome in study.lacking, kind.follow_up is not None
    yield request.table(
        f"Observed outcomes{' and follow-up' * followed}, {request.unadjusted}",
        ["", "Overall", *request.treatment.arms],
        list(events_and_follow_up(request, groups)),
        "Nothing in this table is imputed." * bool(study.incomplete)
        + " It leaves out those whose treatment is missing." * (study.treatment in study.lacking)
        + " Percentages are of those whose outcome was observed."
        * (gaps and kind.event is not None and not followed)
        + " Follow-up is of those whose outcome was observed." * (gaps and followed)
        + request.eligibility_footnote,
        kind.observed_footnote,
        request.sampling_footnote,
    )
    if kind.is_censored and not study.exposure.is_quantity:
        yield _curves(request)
    yield from all_outcomes(request)


def events_and_follow_up(request: Request, groups: Array) -> Iterator[Row]:
    """The rows of the table of outcomes. ``groups`` marks the rows of each of its columns."""
    study, kind = request.study, request.study.kind
    observed = groups & ~np.isnan(kind.column.values)

    def counts(label: str, members: Array, hidden: bool) -> Row:
        return _row(label, [f"{n:,}" for n in members.sum(axis=1)], hidden)

    yield counts("Participants", groups, request.hides_missing(study.treatment))
    if study.outcome in study.lacking:
        yield counts(
            "Outcome observed", observed, request.hides_denominators or request.few_outcomes
        )
    if kind.statuses:
        yield from _statuses(request, groups)
    elif kind.follow_up is not None and (events := kind.events()) is not None:
        totals = observed @ np.nan_to_num(events)
        yield _row("Events", [f"{n:,.0f}" for n in totals], request.few_outcomes)
    else:
        yield from _plain_outcome(request, groups)
    if kind.follow_up is not None:
        yield from _follow_up(request, observed)


def _row(label: str, cells: list[str], hidden: bool) -> Row:
    return Row(label, [WITHHELD] * len(cells) if hidden else cells)


def _plain_outcome(request: Request, groups: Array) -> Iterator[Row]:
    study, labels = request.study, request.labels
    variable = request.variable(study.outcome)
    figures = summarise(variable, variable.column.values, groups, study.sampling.weights)
    if study.kind.event is None:
        cells = line_cells(variable, figures, 0, slice(None))
        yield from variable_rows(labels, variable, [cells], np.array([request.few_outcomes]))
        return
    events = [
        f"{count:,.0f}" if request.hides_denominators else count_and_percent(count, share)
        for count, share in zip(figures.count[1], figures.mean[1], strict=True)
    ]
    yield _row(f"Events ({labels.equals(study.outcome, 1)})", events, request.few_outcomes)


def _statuses(request: Request, groups: Array) -> Iterator[Row]:
    kind = request.study.kind
    variable = request.variable(kind.column.name)
    assert variable.codes is not None
    figures = summarise(variable, kind.column.values, groups, request.study.sampling.weights)
    levels = [kind.column.label(code) for code in variable.codes]
    is_event = np.array([level == kind.event for level in levels])
    hidden = request.small.hidden_rows(figures.count, is_event & request.few_outcomes)
    for level, role in kind.statuses.items():
        if level not in levels:
            yield Row(role, [count_and_percent(0, 0)] * len(groups))
            continue
        line = levels.index(level)
        cells = line_cells(variable, figures, line, slice(None))
        if request.hides_denominators:
            cells = [f"{count:,.0f}" for count in figures.count[line]]
        name = request.labels.equals(kind.column.name, variable.codes[line])
        yield _row(
            role if name.casefold() == role.casefold() else f"{role} ({name})", cells, hidden[line]
        )


def _follow_up(request: Request, observed: Array) -> Iterator[Row]:
    kind, weights = request.study.kind, request.study.sampling.weights
    time, events, durations = kind.follow_up, kind.events(), kind.durations
    assert time is not None
    assert events is not None
    assert durations is not None
    name, time = request.labels.column(time.name), replace(time, values=durations)
    # With the same time for everyone, person-time is a count of people.
    uncounted = request.hides_denominators or (
        request.few_outcomes and not np.ptp(durations[request.study.counted])
    )
    totals = observed @ time.values
    yield _row(f"Total follow-up ({name})", on_scale(totals.tolist(), totals.min()), uncounted)
    variable = Variable(time, None, by_median=True)
    figures = summarise(variable, time.values, observed, weights)
    yield Row(f"Follow-up ({name}), median (IQR)", line_cells(variable, figures, 0, slice(None)))
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = observed @ (weights * np.nan_to_num(events)) / (observed @ (weights * time.values))
    # A rate times the follow-up is the number of events.
    hidden = uncounted or (request.hides_outcome_totals if kind.statuses else request.few_outcomes)
    yield _row(f"Events per unit of follow-up ({name})", on_scale(rates, rates[0]), hidden)


def _curves(request: Request) -> Block:
    kind = request.study.kind
    if request.few_outcomes:
        return Paragraph("The curves are withheld, because they would give away a small count.")
    curve = "Aalen-Johansen" if kind.competing else "Kaplan-Meier"
    legend = (
        f"Weighted {curve} curves up to the horizon, with pointwise {request.interval}s. "
        + request.words.curves
        + request.if_imputed(" The curves are pooled over the imputations.")
        + request.if_imputed(f" Their intervals are by Rubin's rules{request.words.caveat}.")
        * bool(request.words.caveat)
    )
    if request.analysis.options.estimator.has_outcome_model:
        legend += " They are not augmented, so they need not end at the doubly robust risks."
    if request.small:
        legend += (
            f" Straight lines join times between which each arm has at least {request.small.least} "
            "events, or none."
        )
    caption = "Cumulative incidence" if kind.competing else "Survival"
    return Picture(
        f"{caption} in each arm, after {request.adjusting}", draw_survival(request), legend
    )
