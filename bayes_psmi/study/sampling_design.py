"""How the rows were sampled, which turns influence values into a covariance."""

from dataclasses import dataclass
from typing import Protocol

from bayes_psmi.arrays import Array


class SamplingDesign(Protocol):
    def covariance(self, influence: Array) -> Array:
        """From influence values of shape (parameters, rows)."""

    def degrees_of_freedom(self, parameters: int) -> int:
        """Of an analysis of complete data that fits so many parameters."""


@dataclass(frozen=True)
class IndependentRows:
    """A simple random sample: the covariance is the sum of squares of the influence values."""

    rows: int

    def covariance(self, influence: Array) -> Array:
        return influence @ influence.T

    def degrees_of_freedom(self, parameters: int) -> int:
        return max(self.rows - parameters, 1)
