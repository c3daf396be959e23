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

    @staticmethod
    def imbalance(mean: Array, square: Array, sizes: Array, binary: Array) -> Array:
        """The standardised difference, ``100 (m1 - m0) / sqrt((s1^2 + s0^2) / 2)``, signed.

        A binary column has the variance ``p (1 - p)``. Others have the unbiased one, which is the
        usual sample variance when the weights are equal.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            unbiased = (sizes / (sizes - 1))[..., None, :]
            correction = np.where(np.asarray(binary)[:, None], 1.0, unbiased)
            spread = np.sqrt((np.maximum(square - mean**2, 0) * correction).mean(axis=-1))
            difference = mean[..., 0] - mean[..., 1]
            alike = np.abs(difference) <= 1e-12 * np.abs(mean).max(axis=-1)
            return np.where(alike, 0.0, 100 * difference / spread)

    def basis(self, z: Any) -> Any:
        """Centred, so that a term's main effect is the mean of its effects in the two arms."""
        return z - 0.5

    def describe(self) -> str:
        return f"{self.column.label(1)!r} against {self.column.label(0)!r}"
