"""A treatment with two levels, given once."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.columns.two_levels import as_treatment
from bayes_psmi.effects.measures import Measure, Target
from bayes_psmi.messages import printable
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.moments import standardised_differences
from bayes_psmi.treatments.base import Treatment


class TwoArms(Treatment):
    """The column is coded 0/1, with the ``levels`` (control, treated)."""

    kind = "two_arms"
    regimes = ("treated", "control")
    sides = (0, 1)

    @classmethod
    def of(cls, column: Column, treated: Any) -> "TwoArms":
        return cls(as_treatment(column, treated))

    @property
    def contrasts(self) -> dict[str, tuple[str, str]]:
        return {"treated vs control": self.regimes}

    def targets(self, measures: Mapping[str, Measure]) -> dict[str, Target]:
        """There is one contrast, so a measure's name is its label."""
        return {name: Target(measure, self.regimes) for name, measure in measures.items()}

    @property
    def treated(self) -> Any:
        return self.column.label(1)

    @property
    def control(self) -> Any:
        return self.column.label(0)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return [(0, 1)]

    def followers(self, z: Array) -> Array:
        return np.array([z, 1 - z])

    def imbalance(self, x: Array, z: Array, weights: Array, binary: Array) -> Array:
        return standardised_differences(x, self.followers(z) * weights, binary, self.pairs)[0]

    def compared(self) -> str:
        return (
            f" = {self.treated!r}, compared with {printable(self.column.name)} = {self.control!r}"
        )

    def describe(self) -> str:
        return f"{self.treated!r} against {self.control!r}"
