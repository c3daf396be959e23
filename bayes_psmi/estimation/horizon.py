"""The time at which risks and restricted means are taken."""

import math
from collections.abc import Iterator

import numpy as np

from bayes_psmi.messages import InputError, Note, counted, number, old_doubt, old_note
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.study.data import StudyData

_SHARE, _FEW = 0.1, 10
"""A curve is commonly ended where a tenth of the rows are left, since it is noisy after that."""


def _arm_times(study: StudyData) -> dict[str, Array]:
    assert study.kind.follow_up is not None
    z, counted = study.columns[study.treatment].values, study.sampling.weights > 0
    arms = {"treated": z == 1, "control": z == 0}
    return {arm: np.sort(study.kind.follow_up.values[rows & counted]) for arm, rows in arms.items()}


def supported_time(study: StudyData) -> float:
    """The latest time to which both arms were followed."""
    return float(min(times[-1] for times in _arm_times(study).values()))


def default_horizon(study: StudyData) -> float:
    """The latest time at which each arm has a tenth of its rows at risk, and ten if it is large.

    It is not rounded, since the result would then depend on the units of time.
    """
    ends = []
    for times in _arm_times(study).values():
        left = max(math.ceil(_SHARE * times.size), min(_FEW, math.ceil(times.size / 2)))
        ends.append(float(times[-left]))
    return min(ends) or supported_time(study)


def check_horizon(study: StudyData, horizon: float, option: str = "horizon") -> None:
    assert study.kind.follow_up is not None
    name = study.kind.follow_up.name
    for arm, times in sorted(_arm_times(study).items(), key=lambda item: item[1][-1]):
        if not times[-1]:
            raise InputError(f"time={name!r} is 0 in every {arm} row, so they were not followed.")
        if horizon > times[-1]:
            raise InputError(
                f"{option}={number(horizon)} is past the follow-up of the {arm} arm, whose last "
                f"{name!r} is {number(times[-1])}. Choose an earlier time, in the same units."
            )


def horizon_notes(study: StudyData, horizon: float, *, chosen: bool) -> Iterator[Note]:
    left = {arm: int((times >= horizon).sum()) for arm, times in _arm_times(study).items()}
    if chosen:
        yield old_note(
            f"No horizon was given, so it is {number(horizon)}, when {left['treated']:,} treated "
            f"and {left['control']:,} control rows are still at risk. Set your own with horizon=."
        )
    arm = min(left, key=left.__getitem__)
    if left[arm] < _FEW:
        yield old_doubt(
            f"At the horizon of {number(horizon)}, the {arm} arm has only "
            f"{counted(left[arm], 'row')} still at risk, so the risks and their intervals are "
            "unreliable. Choose an earlier horizon."
        )
