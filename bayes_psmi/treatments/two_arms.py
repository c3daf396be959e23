"""A treatment with two levels, given once."""

from typing import Any

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.columns.two_levels import as_treatment
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.treatments.base import Treatment


class TwoArms(Treatment):
    """The column is coded 0/1, with the ``levels`` (control, treated)."""

    kind = "two_arms"
    regimes = contrast = ("treated", "control")

    @classmethod
    def of(cls, column: Column, treated: Any) -> "TwoArms":
        return cls(as_treatment(column, treated))

    def followers(self, z: Array) -> Array:
        return np.array([z, 1 - z])

    def basis(self, z: Any) -> Any:
        """Centred, so that a term's main effect is the mean of its effects in the two arms."""
        return z - 0.5

    def describe(self) -> str:
        return f"{self.column.label(1)!r} against {self.column.label(0)!r}"
