"""How each person's follow-up ends: with an event, with the study, or by dropout."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import read_column
from bayes_psmi.columns.partial import PartialColumn
from bayes_psmi.columns.two_levels import labels_of, truth
from bayes_psmi.messages import Note, doubt, refusal, remark, say
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.panel import Panel
from bayes_psmi.outcomes import read_outcome
from bayes_psmi.outcomes.base import Outcome, OutcomeRequest
from bayes_psmi.outcomes.by_period import EventByPeriod
from bayes_psmi.study.assembly import Roles
from bayes_psmi.study.codings import coded_one
from bayes_psmi.study.longitudinal.rows import refuse
from bayes_psmi.study.reading import series_of


class Loss(NamedTuple):
    """A way to be lost: the rows ``at_risk`` of it, and those in which it happened.

    It hides the outcome of that same period, or else, with a ``delay`` of 1, only later ones.
    """

    at_risk: Array
    lost: Array
    delay: int


@dataclass(frozen=True, eq=False)
class Endings:
    """``assessed`` marks the rows that have an outcome, even a missing one that is to be imputed.

    ``unexplained`` counts those who end early without an event and without any of the ``losses``.
    """

    assessed: Array
    losses: dict[str, Loss]
    unexplained: int

    @property
    def lost(self) -> int:
        return sum(int(loss.lost.sum()) for loss in self.losses.values())


def read_endings(
    frame: pd.DataFrame, panel: Panel, roles: Roles, flags: str | None
) -> tuple[Outcome, Endings, list[Note]]:
    seen = series_of(frame, roles.outcome).notna().to_numpy()
    flagged = None if flags is None else _flagged(frame, panel, flags)
    is_early = panel.is_last & (panel.position < panel.periods - 1)
    read = _final_outcome if roles.time is None else _events
    kind, assessed, losses, notes = read(frame, panel, roles, seen, is_early, flagged)
    losses = {name: loss for name, loss in losses.items() if loss.lost.any()}
    is_open = is_early & (kind.codes == 0 if isinstance(kind, EventByPeriod) else False)
    for loss in losses.values():
        is_open &= ~loss.lost
    return kind, Endings(assessed, losses, int(is_open.sum())), [*notes, *kind.notes()]


Read = tuple[Outcome, Array, dict[str, Loss], list[Note]]


def _request(frame: pd.DataFrame, roles: Roles, rows: Array, notes: list[Note]) -> OutcomeRequest:
    """The outcome, as it is in those rows."""
    column, noticed = read_column(roles.outcome, frame[roles.outcome][rows])
    notes += noticed
    event = roles.event
    if roles.censored is None:
        event = coded_one(frame.attrs.get("bayes_psmi", {}), column, event, notes)
    columns = {roles.outcome: PartialColumn.of(column, rows, len(frame))}
    return OutcomeRequest(
        columns, roles.outcome, event, frame.index, rows, roles.time, roles.censored
    )


def _events(
    frame: pd.DataFrame,
    panel: Panel,
    roles: Roles,
    seen: Array,
    early: Array,
    flagged: Array | None,
) -> Read:
    notes: list[Note] = []
    kind, name = EventByPeriod.claim(_request(frame, roles, seen, notes)), roles.outcome
    refuse(
        frame,
        (panel.lagged(panel.running(kind.codes > 0)) > 0) & (seen | panel.is_last),
        say("Follow-up goes on after the event that {name:column} records", name=name),
        say(
            "A person's rows must end with their event. If the column holds their final status in "
            "every row, keep it in the last row alone, and put no event in the others."
        ),
    )
    if unseen := np.count_nonzero(~seen & ~panel.is_last):
        words = (
            "{name:column} is missing in {n:count|row} of people who were seen again later, and "
        )
        words += "is taken to be no event there."
        notes.append(remark("status_between_visits", words, name=name, n=unseen))
    during = ~seen & panel.is_last
    if during.any():
        words = (
            "{name:column} is missing in the last row of {n:count} of the people. They count as "
        )
        words += "lost during that period, before its outcome."
        notes.append(remark("lost_during_period", words, name=name, n=during.sum()))
    at_risk = ~during & (kind.codes == 0)
    if flagged is None:
        after = Loss(at_risk & (panel.position < panel.periods - 1), at_risk & early, 1)
    else:
        after = Loss(at_risk, at_risk & flagged, 1)
    losses = {"loss": Loss(np.ones(panel.rows, bool), during, 0), "dropout": after}
    return kind, ~during, losses, notes


def _final_outcome(
    frame: pd.DataFrame,
    panel: Panel,
    roles: Roles,
    seen: Array,
    early: Array,
    flagged: Array | None,
) -> Read:
    notes: list[Note] = []
    lost = early & (~seen if flagged is None else ~seen | flagged)
    assessed = panel.is_last & ~lost
    if not (seen & assessed).any():
        raise refusal(
            "The outcome {name:column} is read from each person's last row, and is missing in all "
            "of those.",
            name=roles.outcome,
        )
    kind = read_outcome(_request(frame, roles, assessed, notes))
    notes += _final_notes(frame[roles.outcome], panel, assessed, lost & seen, early)
    return kind, assessed, {"dropout": Loss(~assessed, lost, 1)}, notes


def _final_notes(
    series: pd.Series, panel: Panel, assessed: Array, unused: Array, early: Array
) -> Iterator[Note]:
    name, seen = series.name, series.notna().to_numpy()
    if sooner := np.count_nonzero(assessed & early):
        yield doubt(
            "early_outcome",
            "For {n:count} of the people, {name:column} is read from a row before the last period, "
            "since their rows end there. If they dropped out, set it to missing or mark them with "
            "{dropout=}. If it is an event that ends follow-up, name the period's column in "
            "{time=}.",
            n=sooner,
            name=name,
        )
    if unused.any():
        words = (
            "The outcome {name:column} is not used for {n:count} of the people, who dropped out."
        )
        yield remark("outcome_of_dropouts", words, name=name, n=unused.sum())
    if elsewhere := np.count_nonzero(panel.any(seen) & (~seen & assessed)[panel.lasts]):
        yield doubt(
            "outcome_not_in_last_row",
            "For {n:count} of the people, {name:column} is missing in the last row, where it is "
            "imputed, although an earlier row has a value. If that is the final outcome, move it "
            "to the last row.",
            n=elsewhere,
            name=name,
        )


def _flagged(frame: pd.DataFrame, panel: Panel, name: str) -> Array:
    column = read_column(name, series_of(frame, name))[0]
    truths = [truth(label) for label in labels_of(column)]
    if None in truths:
        raise refusal("{dropout=} names {name:column}, which must hold only 0 and 1.", name=name)
    flagged = np.isin(column.values, np.unique(column.observed)[np.array(truths) == 1])
    refuse(
        frame,
        flagged & ~panel.is_last,
        say("Follow-up goes on after the dropout that {name:column} records", name=name),
        say("Mark a dropout in the person's last row alone."),
    )
    return flagged
