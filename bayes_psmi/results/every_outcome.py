"""The effect on each of a study's outcomes, with the options of one result."""

import warnings
from typing import Any, NamedTuple

from bayes_psmi.messages import AnalysisWarning, InputError, Message
from bayes_psmi.messages.errors import message_of
from bayes_psmi.results.result import Result, analysis_of


class Estimated(NamedTuple):
    """A ``result``, and the options for times that it could not keep; or else why there is none."""

    result: Result | None
    own: tuple[str, ...] = ()
    reason: Message | None = None


def every_outcome(result: Result) -> dict[str, Estimated]:
    """By label. Their warnings are not raised, but stay on each result for whoever shows it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AnalysisWarning)
        return {
            label: Estimated(result) if label == result.outcome else _other(result, label)
            for label in analysis_of(result).study.outcomes
        }


def _other(result: Result, label: str) -> Estimated:
    """With the same horizon and start, unless the follow-up or the events do not reach them."""
    analysis = analysis_of(result)
    options, study = analysis.options_with({"outcome": label}), analysis.study.focused(label)
    given = [name for name in ("horizon", "start") if getattr(options, name) is not None]
    *_, events = study.kind.counts(study.counted, options.horizon, options.start).values()
    for dropped in range(int(options.horizon is not None and not events), len(given) + 1):
        afresh: dict[str, Any] = dict.fromkeys(given[:dropped])
        try:
            return Estimated(result.reestimate(outcome=label, **afresh), tuple(afresh))
        except InputError as error:
            reason = message_of(error)
    return Estimated(None, reason=reason)
