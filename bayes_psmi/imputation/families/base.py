"""What every family provides.

A ``FittedFamily`` is one or two ``Part``s whose decoded values multiply to the column. A part is a
regression, with a ``Likelihood`` on the scale of its ``Coding``.
"""

import operator
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, ClassVar, Protocol

import numpy as np

from bayes_psmi.arrays import Array

Gradient = tuple[float, Array, Array]
"""A summed log-likelihood, and its derivatives in ``eta`` and in the logs of the scales."""

NO_SCALES = np.empty(0)


class UnsuitableFamilyError(Exception):
    """Why a family cannot describe a column; the caller adds their names."""


class Likelihood(ABC):
    """``eta`` holds linear predictors, shape (predictors, ..., rows); ``scales`` are positive."""

    dtype: ClassVar[type] = float
    scale_name: ClassVar[str] = ""

    @property
    def predictors(self) -> int:
        return 1

    @property
    def scales(self) -> int:
        return 0

    @abstractmethod
    def distribution(self, pm: Any, name: str, eta: Any, scales: Any, **options: Any) -> Any:
        """Add the PyMC variable that defines this likelihood to the current model."""

    @abstractmethod
    def log_density(self, y: Array, eta: Array, scales: Array) -> Array:
        """Each row's log-likelihood, up to a constant."""

    @abstractmethod
    def gradient(self, y: Array, eta: Array, scales: Array) -> Gradient:
        """The sum of ``log_density``, and its derivatives."""

    @abstractmethod
    def draw(self, eta: Array, scales: Array, rng: np.random.Generator) -> Array:
        """One value for each row."""


class FiniteLikelihood(Likelihood):
    """A likelihood on the codes 0 to ``levels - 1``, whose cells can be summed out."""

    levels: int

    @abstractmethod
    def log_probabilities(self, eta: Array, scales: Array) -> Array:
        """Shape (levels, rows)."""

    @abstractmethod
    def summed_gradient(self, downstream: Array, eta: Array, scales: Array) -> Gradient:
        """As ``gradient``, for the row likelihood ``sum_k P(k) downstream[k]``."""

    def draw(self, eta: Array, scales: Array, rng: np.random.Generator) -> Array:
        return categorical_draw(np.exp(self.log_probabilities(eta, scales)), rng).astype(self.dtype)


class UnboundedLikelihood(Likelihood):
    """A likelihood with too many values to list."""

    whole: ClassVar[bool] = False

    @abstractmethod
    def spread(self, eta: Array, scales: Array) -> Array:
        """Each row's standard deviation."""


def categorical_draw(weights: Array, rng: np.random.Generator) -> Array:
    """For each column of ``weights``, a row number with probability in proportion to its weight."""
    cumulative = weights.copy()
    for k in range(1, len(weights)):  # much faster than cumsum down so short an axis
        cumulative[k] += cumulative[k - 1]
    return (cumulative[:-1] <= rng.random(weights.shape[1]) * cumulative[-1]).sum(axis=0)


class Coding(Protocol):
    """The way between a column's values and the scale of a likelihood."""

    def encode(self, values: Array) -> Array:
        """NaN where a row says nothing about this part."""

    def decode(self, y: Any, xp: Any) -> Any: ...


@dataclass(frozen=True, eq=False)
class Codes:
    """Numbers the values of a finite support from 0."""

    support: Array

    def encode(self, values: Array) -> Array:
        return np.searchsorted(self.support, values).astype(float)

    def decode(self, y: Any, xp: Any) -> Any:
        return xp.take(self.support, y.astype("int64"))


class Unchanged:
    def encode(self, values: Array) -> Array:
        return values

    def decode(self, y: Any, xp: Any) -> Any:
        return y.astype("float64")


@dataclass(frozen=True)
class Part:
    """``unit`` is one step of the linear predictor, in the units in which an expert thinks."""

    likelihood: Likelihood
    coding: Coding
    description: str
    suffix: str = ""
    unit: float = 1.0


@dataclass(frozen=True, eq=False)
class FittedFamily:
    """``probes`` are values that span the support; ``rounded`` reports cells as whole numbers."""

    parts: tuple[Part, ...]
    probes: Array
    rounded: bool = False

    def decode(self, ys: Sequence[Any], xp: Any = np) -> Any:
        pairs = zip(self.parts, ys, strict=True)
        return reduce(operator.mul, (part.coding.decode(y, xp) for part, y in pairs))

    def report(self, values: Any, xp: Any = np) -> Any:
        """Cells as they are given to the user. A positive one is never rounded down to zero."""
        if not self.rounded:
            return values
        whole = xp.floor(values + 0.5)
        return whole if self.probes.min() < 0 else xp.maximum(whole, xp.sign(values))


@dataclass(frozen=True, eq=False)
class ObservedData:
    """What a family is fitted to: all observed values, and some of them with their predictors."""

    observed: Array
    categorical: bool
    values: Array
    predictors: Array

    def require_numbers(self) -> None:
        if self.categorical:
            raise UnsuitableFamilyError("it holds categories, or is used as categories in a term")

    @property
    def whole(self) -> bool:
        return bool((self.observed == np.floor(self.observed)).all())

    def positive_part(self) -> "ObservedData":
        kept = self.values > 0
        observed = self.observed[self.observed > 0]
        return ObservedData(observed, self.categorical, self.values[kept], self.predictors[:, kept])
