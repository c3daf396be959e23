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
    for regime, rows in zip(exposure.regimes, follows, strict=True):
        level = z.label(z.values[rows.argmax()])
        arms.append(Arm(regime, rows, say("{z:column} is {level:level|z}", z=z.name, level=level)))
    return arms
