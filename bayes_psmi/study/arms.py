"""The rows that are known to follow each regime, for the checks that compare them."""

from typing import NamedTuple

import numpy as np

from bayes_psmi.messages import Message, say
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.treatments.base import Treatment


class Arm(NamedTuple):
    """``rows`` is false where the treatment is missing. ``where`` reads "'qsmk' is 1"."""

    regime: str
    rows: Array
    where: Message


def arms_of(exposure: Treatment) -> list[Arm]:
    """In the order of the regimes."""
    z, arms = exposure.column, []
    follows = (exposure.followers(np.nan_to_num(z.values)) == 1) & ~np.isnan(z.values)
    for regime, rows in zip(exposure.arms, follows, strict=True):
        where = say("{z:column} is {x:level|z}", z=z.name, x=z.label(z.values[rows.argmax()]))
        if exposure.is_quantity:
            ends = z.values[rows].min(), z.values[rows].max()
            where = say("{z:column} is {x[0]:figure} to {x[1]:figure}", z=z.name, x=ends)
        arms.append(Arm(regime, rows, where))
    return arms
