"""The submodels of an outcome with follow-up, whose families are not a matter of choice.

The status has a hazard for each cause, and a count has a negative binomial with an offset. The time
column has the hazard of censoring, since when a row was lost also says something of its gaps.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayes_psmi.imputation.families.base import FittedFamily, Part, Unchanged
from bayes_psmi.imputation.families.hazard import Hazards, hazard_part
from bayes_psmi.imputation.families.negative_binomial import NegativeBinomial
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.hazards.risk_sets import RiskSets
from bayes_psmi.outcomes.base import Outcome
from bayes_psmi.outcomes.rate import Rate
from bayes_psmi.outcomes.time_to_event import TimeToEvent

_FEWEST_ENDS = 10
"""Fewer say too little to repay a submodel of censoring, or one of their own for a cause."""
_EVENTS = np.array([0.0, 1.0])


class FollowUpModel(NamedTuple):
    """Each column's family by name and as fitted, and what stands for them as a predictor."""

    families: dict[str, tuple[str, FittedFamily]]
    predictors: dict[str, Array]


def _censoring(name: str, risk_sets: RiskSets, arms: Array) -> dict[str, tuple[str, FittedFamily]]:
    if risk_sets.ends.sum() < _FEWEST_ENDS:
        return {}
    part = hazard_part(risk_sets, " of censoring", arms)
    return {name: ("hazard", Hazards((part,), _EVENTS))}


def _competing_parts(kind: TimeToEvent, arms: Array) -> Iterator[Part]:
    common = [label for label in kind.competing if kind.has([label]).sum() >= _FEWEST_ENDS]
    rare = [label for label in kind.competing if label not in common]
    for labels in filter(None, [*([label] for label in common), rare]):
        text = " or ".join(map(str, labels))
        risk_sets = RiskSets.of(kind.time.values, kind.has(labels))
        part = hazard_part(risk_sets, " of a competing event", arms)
        yield replace(part, suffix=f"={text}", tag=f"cause_{text}")


def _time_to_event(kind: TimeToEvent, arms: Array) -> FollowUpModel:
    risk_sets = RiskSets.of(kind.time.values, kind.had_event)
    parts = (*_competing_parts(kind, arms), hazard_part(risk_sets, "", arms))
    families = {kind.column.name: ("hazard", Hazards(parts, _EVENTS))}
    # White and Royston (2009): the event and the cumulative hazard stand for a survival outcome.
    predictors = {"event": kind.events(), "cumulative hazard": risk_sets.cumulative_hazard()}
    if kind.competing:
        predictors["competing event"] = 1.0 * kind.has(kind.competing)
    return FollowUpModel(
        families | _censoring(kind.time.name, kind.censoring_sets, arms), predictors
    )


def _rate(kind: Rate, arms: Array) -> FollowUpModel:
    counts, time = kind.column, kind.person_time.values
    # A row without person-time has no events, whatever its rate.
    offset = np.log(np.maximum(time / time.mean(), 1e-12))
    likelihood = NegativeBinomial(float(counts.observed.mean()))
    part = Part(likelihood, Unchanged(), "negative binomial over the person-time", offset=offset)
    families = {counts.name: ("negative_binomial", FittedFamily((part,), np.arange(20.0)))}
    if not np.ptp(time):
        return FollowUpModel(families, {})
    # Where no row has two events, the event may be what ended the follow-up.
    by_event = (counts.values > 0) & (counts.observed.max() == 1)
    ends = RiskSets.of(time, (time < time.max()) & ~by_event, first=by_event)
    families |= _censoring(kind.person_time.name, ends, arms)
    return FollowUpModel(families, {"person-time": time / time.mean()})


_MODELS: dict[type, Callable[[Any, Array], FollowUpModel]] = {
    TimeToEvent: _time_to_event,
    Rate: _rate,
}


def follow_up_model(kind: Outcome, arms: Array) -> FollowUpModel:
    """Empty for an outcome that has no follow-up."""
    return _MODELS[type(kind)](kind, arms) if type(kind) in _MODELS else FollowUpModel({}, {})
