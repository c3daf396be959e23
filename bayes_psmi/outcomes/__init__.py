"""The table of outcome kinds. A kind owns its measures, estimator, wording and checks."""

from bayes_psmi.columns.two_levels import labels_of
from bayes_psmi.messages import InputError, listing, refusal, say
from bayes_psmi.messages.restrictions import Restriction, Setting
from bayes_psmi.outcomes.base import Outcome, OutcomeRequest
from bayes_psmi.outcomes.binary import Binary
from bayes_psmi.outcomes.continuous import Continuous
from bayes_psmi.outcomes.rate import Rate
from bayes_psmi.outcomes.time_to_event import TimeToEvent

OUTCOME_KINDS: tuple[type[Outcome], ...] = (TimeToEvent, Rate, Binary, Continuous)
"""The first kind that claims an outcome has it."""
ONE_FOLLOW_UP = Restriction(
    Setting("time"),
    (Setting("person_time"),),
    "the outcome is either a time to an event or a count",
    say("Give one of them."),
)


def read_outcome(request: OutcomeRequest) -> Outcome:
    """The outcome as one of ``OUTCOME_KINDS``. One that no kind claims is refused."""
    if request.censored is not None and request.time is None:
        raise refusal("{censored=} is for a time to an event. Name the times with {time=}.")
    if request.entry is not None and request.time is None:
        raise refusal(
            "{entry=} is for a time to an event. Name the times of exit with {time=}. For a rate, "
            "give exit minus entry as {person_time=}."
        )
    for kind in OUTCOME_KINDS:
        if (outcome := kind.claim(request)) is not None:
            return outcome
    labels = labels_of(request.column)
    if len(labels) == 1:
        raise InputError(
            f"Outcome {request.outcome!r} is {labels[0]!r} in every observed row, so there is no "
            "effect to estimate. Check the column and the selection of rows."
        )
    raise refusal(
        "Outcome {name:column} has {n:number} levels ({levels:text}). Recode it into two levels, "
        "or give it as numbers, without {event=}, for a mean difference. If it is the status at "
        "the end of follow-up, name the column of times with {time=}.",
        name=request.outcome,
        n=len(labels),
        levels=listing(labels),
    )
