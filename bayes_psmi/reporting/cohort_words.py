"""The question, who was eligible, and what else was analysed, in the words of a paper."""

from collections.abc import Iterator

from bayes_psmi.messages import joined
from bayes_psmi.messages.numbers import percent
from bayes_psmi.messages.phrases import running
from bayes_psmi.reporting.estimator_words import approach
from bayes_psmi.reporting.request import Request


def is_eligibility_imputed(request: Request) -> bool:
    return (eligibility := request.study.eligibility) is not None and eligibility.is_imputed


def aim(request: Request) -> str:
    """The question, and any change that the adjustment made to its population."""
    labels, estimand = request.labels, request.analysis.options.estimand
    size = f"{request.study.size:,}"
    if is_eligibility_imputed(request):
        size = f"{request.sizes.sum():,.0f} (the mean over the imputations)"
    return (
        f"In a cohort of {size}, we estimated the average effect of {request.treatment.contrast} "
        f"on {labels.subject} in {request.population} ({estimand}), by "
        f"{approach(request)}. {request.words.population()}"
    ).rstrip()


def criteria(request: Request, *, in_full: bool = False) -> Iterator[str]:
    """By their labels and, ``in_full``, with their conditions."""
    if (eligibility := request.study.eligibility) is None:
        return
    named = [
        f"“{label}”" + f" ({request.labels.condition(text)})" * in_full
        for label, text in eligibility.criteria.items()
    ]
    yield f"The eligibility {'criteria were' if named[1:] else 'criterion was'} {joined(named)}."
    if deferred := [f"“{label}”" for label in eligibility.deferred]:
        which = joined(deferred) if named[1:] else "it"
        yield f"We applied {which} after imputing, in each completed data set."


def possibly_eligible(request: Request) -> str:
    """Why counts of observed and missing values are of more people than were analysed."""
    return is_eligibility_imputed(request) * (
        f"Counts of observed and missing values are of the {request.study.size:,} participants "
        "whom the observed values did not exclude."
    )


def incomplete_share(request: Request) -> Iterator[str]:
    if request.hides_complete or not (count := int(request.incomplete.sum())):
        return
    size = request.study.size
    among = f" of the {size:,} possibly eligible" * is_eligibility_imputed(request)
    who = "participant" + "s" * (count > 1 or bool(among))
    yield f"Data were incomplete for {count:,}{among} {who} ({percent(100 * count / size)}%)."


def other_outcomes(request: Request) -> Iterator[str]:
    study, whole = request.study, request.study.whole
    if study.label is not None:
        primary = request.labels.of_whole.outcome(whole.outcome, whole.kind.event)
        yield f"This was a secondary outcome; the primary one was {primary}."
    if others := [running(label) for label in study.secondary if label != study.label]:
        noun = "outcomes were" if others[1:] else "outcome was"
        yield f"The {'other ' * (study.label is not None)}secondary {noun} {joined(others)}."


def alternatives(request: Request) -> Iterator[str]:
    names = [f"“{name}”" for each in request.comparisons for name in each._results]
    if names := list(dict.fromkeys(names)):
        yield f"We compared these analyses: {joined(names)}."
