"""The time at which risks and restricted means are taken.

``times`` holds, for each regime, the sorted times of the rows that are known to follow it.
"""

import math
from collections.abc import Iterator, Mapping

from bayes_psmi.messages import Note, chained, doubt, mention, number, refusal, remark, say, voiced
from bayes_psmi.numerics.arrays import Array

_SHARE, _FEW = 0.1, 10
"""A curve is commonly ended where a tenth of the rows are left, since it is noisy after that."""


def default_horizon(times: Mapping[str, Array]) -> float:
    """The latest time at which each arm has a tenth of its rows at risk, and ten if it is large.

    It is not rounded, since the result would then depend on the units of time.
    """
    ends = []
    for own in times.values():
        left = max(math.ceil(_SHARE * own.size), min(_FEW, math.ceil(own.size / 2)))
        ends.append(float(own[-left]))
    return min(ends) or float(min(own[-1] for own in times.values()))


def check_horizon(name: str, times: Mapping[str, Array], horizon: float, option: str) -> None:
    """Refuse a time to which some arm was not followed. ``name`` is the column of times."""
    for arm, own in sorted(times.items(), key=lambda item: item[1][-1]):
        if not own[-1]:
            raise refusal(
                "{time=name} is 0 in every {arm} row, so they were not followed.",
                name=name,
                arm=arm,
            )
        if horizon > own[-1]:
            raise refusal(
                "{given} is past the follow-up of the {arm} arm, whose last {name:column} is "
                "{last:figure}. Choose an earlier time, in the same units.",
                given=mention(option, number(horizon)),
                arm=arm,
                name=name,
                last=own[-1],
            )


def horizon_notes(times: Mapping[str, Array], horizon: float, *, chosen: bool) -> Iterator[Note]:
    left = {arm: int((own >= horizon).sum()) for arm, own in times.items()}
    if chosen:
        each = (say("{n:count} {arm}", n=n, arm=arm) for arm, n in left.items())
        yield remark(
            "default_horizon",
            "No horizon was given, so it is {horizon:number}, when {left} rows are still at "
            "risk.{remedy}",
            horizon=horizon,
            left=chained(each, ", ", " and "),
            remedy=voiced(" Set your own with {horizon=}.", reader=""),
        )
    arm = min(left, key=left.__getitem__)
    if left[arm] < _FEW:
        yield doubt(
            "few_at_risk",
            "At the horizon of {horizon:number}, the {arm} arm has only {n:count|row} still at "
            "risk, so the risks and their intervals are unreliable. Choose an earlier horizon.",
            horizon=horizon,
            arm=arm,
            n=left[arm],
        )
