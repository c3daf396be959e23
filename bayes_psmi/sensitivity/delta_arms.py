"""The rows to which ``arm=`` confines a delta."""

from typing import Any

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.messages import InputError, Message, chained, refusal, say
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.sensitivity.delta_over_time import deciding_rows
from bayes_psmi.treatments.base import Treatment
from bayes_psmi.treatments.dose import DoseResponse
from bayes_psmi.treatments.time_varying import Strategies


def cells_in_arm(imputations: ImputedData, column: Column, arm: Any) -> tuple[Array, Message]:
    """Which cells move in each imputation, and a phrase that says so."""
    study, exposure = imputations.study, imputations.study.exposure
    if arm is None:
        return np.ones(imputations.cells[column.name].shape, dtype=bool), Message()
    if column.name == study.treatment:
        raise InputError("A row without its treatment has no known arm. Leave out arm=.")
    if column.name in study.sampling.shared and study.treatment not in study.sampling.shared:
        raise InputError(
            f"{column.name!r} has one value for each cluster, which the arms share. Leave out arm=."
        )
    position, where = (
        _third(exposure, arm) if isinstance(exposure, DoseResponse) else _level(exposure, arm)
    )
    rows, when = deciding_rows(study, column)
    where += when
    treatments = (values[study.treatment][rows] for values in imputations.each_values())
    chosen = np.array([exposure.followers(z)[position] > 0 for z in treatments])
    if not chosen.any():
        raise refusal(
            "Column {name:column} has no missing values{where}. Choose {other} arm.",
            name=column.name,
            where=where,
            other="the other" if len(exposure.arms) == 2 else "another",
        )
    return chosen, where


def _level(exposure: Treatment, arm: Any) -> tuple[int, Message]:
    name, codes = exposure.column.name, exposure.followers(np.arange(len(exposure.arms))).argmax(1)
    levels = [exposure.column.label(code) for code in codes]
    sides = zip(("treated", "control"), exposure.sides, strict=True)
    words = {word: k for word, k in sides if k is not None}
    # The treatment's own levels come last, and so win if one of them is called "control".
    positions = words | {str(level): k for k, level in enumerate(levels)}
    equal = [k for k, level in enumerate(levels) if np.isscalar(arm) and arm == level]
    if (position := equal[0] if equal else positions.get(str(arm))) is None:
        own, others = (" or ".join(map(repr, each)) for each in (levels, words))
        raise InputError(
            f"arm={arm!r} is not an arm. Give a level of {name!r} ({own})"
            f"{f', or {others}' * bool(others)}."
            + " It goes by the treatment in one period, not by a strategy."
            * isinstance(exposure, Strategies)
        )
    return position, say(" where {z:column} is {x:level|z}", z=name, x=levels[position])


def _third(dose: DoseResponse, arm: Any) -> tuple[int, Message]:
    if not isinstance(arm, str) or arm not in dose.arms:
        raise InputError(
            f"arm={arm!r} is not one of the groups into which the dose divides the rows. Give "
            f"{' or '.join(map(repr, dose.arms))}."
        )
    k = dose.arms.index(arm)
    ends = [say("over {x:figure|g}", x=x) for x in dose.cuts[:k][-1:]]
    ends += [say("at most {x:figure|g}", x=x) for x in dose.cuts[k:][:1]]
    return k, say(" where {z:column} is {x}", z=dose.column.name, x=chained(ends, " and "))
