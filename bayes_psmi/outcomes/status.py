"""Which levels of a status column mean censored, the event of interest, and competing events."""

from typing import Any

from bayes_psmi.columns.column import Column
from bayes_psmi.columns.two_levels import labels_of, same_label, truth
from bayes_psmi.messages import InputError, listing

_MOST_LEVELS = 30


def read_status(column: Column, event: Any, censored: Any) -> tuple[Any, Any]:
    """The labels of the event and of censoring. The second need not occur in the column."""
    labels = labels_of(column)
    levels = f"Outcome {column.name!r} has the level{'s' * (len(labels) > 1)} {listing(labels)}"
    if len(labels) > _MOST_LEVELS:
        raise InputError(
            f"Outcome {column.name!r} has {len(labels):,} different values. With time=, the "
            "outcome is the status, such as 1 for the event and 0 for censored. Check that the "
            "two columns have not changed places."
        )

    def among(option: str, chosen: Any) -> Any:
        found = [label for label in labels if same_label(label, chosen)]
        # Nobody may have been censored, but any other label that is absent is likely a slip.
        if len(found) != 1 and not (option == "censored" and truth(chosen) == 0 and not noes):
            raise InputError(f"{levels}, and {option}={chosen!r} is not one of them.")
        return found[0] if found else 0

    if event is None and len(labels) == 1 and truth(labels[0]) is None and censored is None:
        raise InputError(
            f"{levels} alone. If everyone had the event, say so with event={labels[0]!r}. "
            "Otherwise there are no events: check the column and the rows."
        )
    noes = [label for label in labels if truth(label) == 0]
    if event is not None:
        event = among("event", event)
    if censored is not None:
        censored = among("censored", censored)
    elif len(others := [x for x in labels if event is None or x != event]) <= 1 and (
        event is not None or not noes
    ):
        censored = others[0] if others and event is not None else 0 if event != 0 else 1
    elif len(noes) == 1 and noes[0] != event:
        censored = noes[0]
    else:
        raise InputError(
            f"{levels}. Say which means censored, with censored=, and which is the event of "
            "interest, with event=. Any other level is a competing event."
        )
    causes = [label for label in labels if label != censored]
    if not causes:
        raise InputError(f"{levels}, so there are no events. Check the column and the rows.")
    if event is None and len(causes) > 1:
        raise InputError(
            f"{levels}. Say which is the event of interest, as in event={causes[0]!r}. The "
            "others, apart from censoring, are then competing events."
        )
    if event == censored:
        raise InputError(f"event= and censored= are both {event!r}. They must differ.")
    return causes[0] if event is None else event, censored
