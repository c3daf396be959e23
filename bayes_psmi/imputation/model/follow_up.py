"""The submodels of outcomes with follow-up, whose families are not a matter of choice.

A status has a hazard for each cause, and a count has a negative binomial with an offset. A time
column has the hazard of censoring, since when a row was lost also says something of its gaps.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bayes_psmi.imputation.families.base import FittedFamily, Part, Unchanged
from bayes_psmi.imputation.families.hazard import Hazards, hazard_part
from bayes_psmi.imputation.families.negative_binomial import NegativeBinomial
from bayes_psmi.imputation.model.transitions import FEWEST_ENDS, MultiState, Transition, time_of
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.hazards.risk_sets import RiskSets
from bayes_psmi.outcomes.base import Outcome
from bayes_psmi.treatments.basis import Basis

_EVENTS = np.array([0.0, 1.0])
_SAME = 0.99
"""The correlation from which two columns of follow-up are one, perhaps in other units."""


@dataclass(frozen=True, eq=False)
class FollowUpModel:
    """Each column's family by name and as fitted, and what stands for them as a predictor.

    ``transitions`` holds the hazards of times to an event, by their submodels' labels. Those that
    run from an earlier event have its time as a predictor, which is in ``onsets``.
    """

    families: dict[str, tuple[str, FittedFamily]] = field(default_factory=dict)
    predictors: dict[str, Array] = field(default_factory=dict)
    transitions: dict[str, Transition] = field(default_factory=dict)
    onsets: dict[str, Array] = field(default_factory=dict)


def hazards_model(model: MultiState, *, is_alone: bool) -> FollowUpModel:
    """Unless the study's outcome ``is_alone``, each predictor names its own."""
    transitions, found = [*model.events(), *model.censoring()], FollowUpModel()
    for name in dict.fromkeys(each.column for each in transitions):
        parts = tuple(each.part for each in transitions if each.column == name)
        found.families[name] = "hazard", Hazards(parts, _EVENTS)
    for each in transitions:
        found.transitions[each.column + each.part.suffix] = each
        if each.since is not None:
            found.onsets[each.since] = _centred_ranks(model.onsets[each.since])
    for kind in model.kinds:
        name = kind.column.name
        name += f"={kind.event}" * (kind is not model.statuses[name])
        for words, values in _stand_ins(kind, model.kinds).items():
            if not any(np.array_equal(values, other) for other in found.predictors.values()):
                found.predictors[words if is_alone else f"{words} of {name}"] = values
    return found


def _stand_ins(kind: Outcome, kinds: Sequence[Outcome]) -> dict[str, Array]:
    """White and Royston (2009): the event and the cumulative hazard stand for a time to it."""
    causes = kind.causes
    had_event = causes[kind.event]
    risk_sets = RiskSets.of(time_of(kind), had_event, entry=kind.entered)
    found = {"event": 1.0 * had_event, "cumulative hazard": risk_sets.cumulative_hazard()}
    analysed = [other.event for other in kinds if other.column.name == kind.column.name]
    if competing := [rows for label, rows in causes.items() if label not in analysed]:
        found["competing event"] = 1.0 * np.any(competing, axis=0)
    return found


def _centred_ranks(onsets: Array) -> Array:
    """From -1 to 1 among the rows that have an onset, and 0 in the others."""
    seen = np.sort(onsets[np.isfinite(onsets)])
    ranks = np.searchsorted(seen, onsets) + np.searchsorted(seen, onsets, "right")
    return np.where(np.isfinite(onsets), ranks / seen.size - 1, 0)


def counts_model(
    kind: Outcome, basis: Basis, earlier: Sequence[Outcome], *, is_alone: bool
) -> FollowUpModel:
    """Person-time that is the follow-up of an ``earlier`` outcome is not modelled again."""
    counts, time, lost = kind.column, time_of(kind), kind.censoring_sets
    assert kind.follow_up is not None
    # A row without person-time has no events, whatever its rate.
    offset = np.log(np.maximum(time / time.mean(), 1e-12))
    likelihood = NegativeBinomial(float(counts.observed.mean()))
    part = Part(likelihood, Unchanged(), "negative binomial over the person-time", offset=offset)
    found = FollowUpModel()
    found.families[counts.name] = "negative_binomial", FittedFamily((part,), np.arange(20.0))
    if not np.ptp(time):
        return found
    found.predictors["person-time" + f" of {counts.name}" * (not is_alone)] = time / time.mean()
    others = [time_of(other) for other in earlier if other.follow_up is not None]
    is_known = any(
        np.mean(time == x) > 0.5 or (np.ptp(x) and np.corrcoef(time, x)[0, 1] > _SAME)
        for x in others
    )
    if lost is not None and lost.ends.sum() >= FEWEST_ENDS and not is_known:
        part = hazard_part(lost, " of censoring", basis)
        found.families[kind.follow_up.name] = "hazard", Hazards((part,), _EVENTS)
    return found
