"""Which levels of a status column mean censored, the event of interest, and competing events."""

from typing import Any

from pandas.api import types

from bayes_psmi.columns.column import Column
from bayes_psmi.columns.two_levels import labels_of, same_label, truth
from bayes_psmi.messages import InputError, listing, mention, refusal

_MOST_LEVELS = 30


def read_status(column: Column, event: Any, censored: Any) -> tuple[Any, tuple[Any, ...]]:
    """The label of the event, and those of censoring, which need not occur in the column."""
    labels = labels_of(column)
    levels = f"Outcome {column.name!r} has the level{'s' * (len(labels) > 1)} {listing(labels)}"
    if len(labels) > _MOST_LEVELS:
        raise refusal(
            "Outcome {name:column} has {n:count} different values. With {time=}, the outcome is "
            "the status, such as 1 for the event and 0 for censored. Check that the two columns "
            "have not changed places.",
            name=column.name,
            n=len(labels),
        )

    def among(option: str, chosen: Any) -> Any:
        found = [label for label in labels if same_label(label, chosen)]
        # Nobody may have been censored, but any other label that is absent is likely a slip.
        if len(found) != 1 and not (option == "censored" and truth(chosen) == 0 and not noes):
            raise refusal(
                "{levels:text}, and {given} is not one of them.",
                levels=levels,
                given=mention(option, repr(chosen)),
            )
        return found[0] if found else 0

    if event is None and len(labels) == 1 and truth(labels[0]) is None and censored is None:
        raise refusal(
            "{levels:text} alone. If everyone had the event, say so with {event=only}. Otherwise "
            "there are no events: check the column and the rows.",
            levels=levels,
            only=labels[0],
        )
    noes = [label for label in labels if truth(label) == 0]
    if event is not None:
        event = among("event", event)
    if censored is not None:
        given = list(censored) if types.is_list_like(censored) else [censored]
        if not given:
            raise refusal("{censored=} is empty. Name the levels that mean censored.")
        lost = tuple(dict.fromkeys(among("censored", each) for each in given))
    elif len(others := [x for x in labels if event is None or x != event]) <= 1 and (
        event is not None or not noes
    ):
        lost = (others[0] if others and event is not None else 0 if event != 0 else 1,)
    elif len(noes) == 1 and noes[0] != event:
        lost = (noes[0],)
    else:
        raise refusal(
            "{levels:text}. Say which means censored, with {censored=}, and which is the event of "
            "interest, with {event=}. Any other level is a competing event. Several levels may "
            "mean censored: list them all.",
            levels=levels,
        )
    causes = [label for label in labels if label not in lost]
    if not causes:
        raise InputError(f"{levels}, so there are no events. Check the column and the rows.")
    if event is None and len(causes) > 1:
        raise refusal(
            "{levels:text}. Say which is the event of interest, as in {event=first}. The others, "
            "apart from censoring, are then competing events.",
            levels=levels,
            first=causes[0],
        )
    if event in lost:
        raise refusal("{event=} and {censored=} are both {both!r}. They must differ.", both=event)
    return causes[0] if event is None else event, lost
