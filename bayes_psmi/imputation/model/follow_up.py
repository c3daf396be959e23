"""The submodels of an outcome with follow-up, whose families are not a matter of choice.

The status has a hazard for each cause, and a count has a negative binomial with an offset. The time
column has the hazard of censoring, since when a row was lost also says something of its gaps.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.imputation.families.base import FittedFamily, Part, Unchanged
from bayes_psmi.imputation.families.hazard import Hazards, hazard_part
from bayes_psmi.imputation.families.negative_binomial import NegativeBinomial
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.hazards.risk_sets import RiskSets
from bayes_psmi.outcomes.base import Outcome

_FEWEST_ENDS = 10
"""Fewer say too little to repay a submodel of censoring, or one of their own for a cause."""
_EVENTS = np.array([0.0, 1.0])


class FollowUpModel(NamedTuple):
    """Each column's family by name and as fitted, and what stands for them as a predictor."""

    families: dict[str, tuple[str, FittedFamily]]
    predictors: dict[str, Array]


def _competing_parts(
    time: Array, entry: Array | None, causes: Mapping[Any, Array], arms: Array
) -> Iterator[Part]:
    common = [label for label, ends in causes.items() if ends.sum() >= _FEWEST_ENDS]
    rare = [label for label in causes if label not in common]
    for labels in filter(None, [*([label] for label in common), rare]):
        text, ends = " or ".join(map(str, labels)), np.any([causes[x] for x in labels], axis=0)
        part = hazard_part(RiskSets.of(time, ends, entry=entry), " of a competing event", arms)
        yield replace(part, suffix=f"={text}", tag=f"cause_{text}")


def _hazards(kind: Outcome, time: Array, arms: Array) -> FollowUpModel:
    competing = dict(kind.causes)
    _, had_event = competing.popitem()
    risk_sets = RiskSets.of(time, had_event, entry=kind.entered)
    parts = (
        *_competing_parts(time, kind.entered, competing, arms),
        hazard_part(risk_sets, "", arms),
    )
    # White and Royston (2009): the event and the cumulative hazard stand for a survival outcome.
    predictors = {"event": 1.0 * had_event, "cumulative hazard": risk_sets.cumulative_hazard()}
    if competing:
        predictors["competing event"] = 1.0 * np.any(list(competing.values()), axis=0)
    return FollowUpModel({kind.column.name: ("hazard", Hazards(parts, _EVENTS))}, predictors)


def _counts(counts: Column, time: Array) -> FollowUpModel:
    # A row without person-time has no events, whatever its rate.
    offset = np.log(np.maximum(time / time.mean(), 1e-12))
    likelihood = NegativeBinomial(float(counts.observed.mean()))
    part = Part(likelihood, Unchanged(), "negative binomial over the person-time", offset=offset)
    families = {counts.name: ("negative_binomial", FittedFamily((part,), np.arange(20.0)))}
    return FollowUpModel(families, {"person-time": time / time.mean()} if np.ptp(time) else {})


def follow_up_model(kind: Outcome, arms: Array) -> FollowUpModel:
    """Empty for an outcome that has no follow-up."""
    if (time := kind.follow_up) is None:
        return FollowUpModel({}, {})
    model = _hazards(kind, time.values, arms) if kind.causes else _counts(kind.column, time.values)
    if (lost := kind.censoring_sets) is not None and lost.ends.sum() >= _FEWEST_ENDS:
        part = hazard_part(lost, " of censoring", arms)
        model.families[time.name] = "hazard", Hazards((part,), _EVENTS)
    return model
