"""A study's further outcomes: as the user names them, and as they are read."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

import pandas as pd

from bayes_psmi.columns.column import Column
from bayes_psmi.messages import InputError, refusal
from bayes_psmi.messages.errors import within
from bayes_psmi.messages.restrictions import refuse_clashes
from bayes_psmi.outcomes import ONE_FOLLOW_UP
from bayes_psmi.outcomes.base import Outcome as Kind
from bayes_psmi.outcomes.follow_up import refuse_dates
from bayes_psmi.study.reading import series_of

IN_SECONDARY = "In the secondary outcome {label!r}: {why}"


@dataclass(frozen=True, repr=False)
class Outcome:
    """A secondary outcome, for ``secondary={"Recurrence": bp.Outcome("recur", time="rtime")}``.

    It joins the imputation model as an outcome, so one set of imputations serves every outcome.

    Parameters
    ----------
    column
        The name of its column. Two times to an event may share a status and its times, if they
        differ in their ``event``.
    event, time, censored, person_time
        As in ``Study``, for this outcome alone. The study's ``entry`` holds for every time to an
        event.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> bp.Outcome("death", time="months")
    Outcome('death', time='months')
    """

    column: str
    _: KW_ONLY
    event: Any = None
    time: str | None = None
    censored: Any = None
    person_time: str | float | None = None

    def __post_init__(self) -> None:
        refuse_clashes([ONE_FOLLOW_UP], vars(self))
        for name in (self.column, *[self.time] * (self.time is not None)):
            if not isinstance(name, str):
                raise InputError(f"An outcome's columns are named by text, not by {name!r}.")

    def __repr__(self) -> str:
        given = (f", {name}={x!r}" for name, x in list(vars(self).items())[1:] if x is not None)
        return f"Outcome({self.column!r}{''.join(given)})"


def follow_up_of(outcome: Outcome) -> list[str]:
    """The column of its times or person-time, if it has one."""
    return [name for name in (outcome.time, outcome.person_time) if isinstance(name, str)]


def as_read(kind: Kind) -> Outcome:
    """With the levels that were decided for it spelled out."""
    given = kind.arguments
    return Outcome(kind.column.name, **{f.name: given[f.name] for f in fields(Outcome)[1:]})


def read_secondary(given: Any, primary: Outcome, frame: pd.DataFrame) -> dict[str, Outcome]:
    """Checked as far as their names go. A plain name stands for ``Outcome(name)``."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(
        isinstance(label, str) and label.strip() and isinstance(x, Outcome | str)
        for label, x in given.items()
    ):
        raise refusal(
            "{secondary=} must give each outcome a label, as in {example:text}; not {given!r}.",
            example='{"Recurrence": bp.Outcome("recur", time="rtime")}',
            given=given,
        )
    found = {label: Outcome(x) if isinstance(x, str) else x for label, x in given.items()}
    first = {primary.column: primary}
    for label, outcome in found.items():
        with within(IN_SECONDARY, label=label):
            if label == primary.column:
                raise InputError("The primary outcome goes by that name. Choose another label.")
            series_of(frame, outcome.column)
            for name in follow_up_of(outcome):
                option = "person_time" if outcome.time is None else "time"
                refuse_dates(option, name, series_of(frame, name))
            other = first.setdefault(outcome.column, outcome)
            if other is not outcome and (outcome.time is None or outcome.time != other.time):
                raise refusal(
                    "Column {name:column} is already an outcome. Two outcomes can share a column "
                    "only as different events of one status, with the same {time=}.",
                    name=outcome.column,
                )
    return found


def check_shared_status(kinds: Mapping[str, Kind]) -> None:
    """Outcomes that share a status must be different events, with the same censoring."""
    seen: dict[str, list[Outcome]] = {}
    for label, kind in kinds.items():
        own = as_read(kind)
        for other in seen.setdefault(own.column, []):
            if own.event == other.event or replace(own, event=other.event) != other:
                with within(IN_SECONDARY, label=label):
                    raise refusal(
                        "It shares the status {name:column} with another outcome, so it needs "
                        "another {event=}, and the same {censored=}.",
                        name=own.column,
                    )
        seen[own.column].append(own)


def columns_of(kind: Kind, follow_up: list[str]) -> dict[str, Column]:
    """An outcome's own columns, as it has coded them."""
    times = {} if kind.follow_up is None else dict.fromkeys(follow_up, kind.follow_up)
    return {kind.column.name: kind.column} | times
