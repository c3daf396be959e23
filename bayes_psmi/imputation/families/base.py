"""What every family provides.

A ``FittedFamily`` is one or two ``Part``s whose decoded values multiply to the column. A part is a
regression, with a ``Likelihood`` on the scale of its ``Coding``.
"""

import operator
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, ClassVar, Protocol

import numpy as np

from bayes_psmi.messages import say
from bayes_psmi.numerics.arrays import Array, running_sums

Gradient = tuple[float, Array, Array]
"""A summed log-likelihood, and its derivatives in ``eta``, the logs of the scales, and shapes."""

NO_SCALES = np.empty(0)


class UnsuitableFamilyError(Exception):
    """Why a family cannot describe a column, as ``say`` takes it. The caller adds their names."""

    def __init__(self, template: str, **fields: Any) -> None:
        self.reason = say(template, **fields)


class Likelihood(ABC):
    """``eta`` holds linear predictors, shape (predictors, ..., rows); ``scales`` holds the rest.

    Those are the positive ``scales``, followed by any ``shapes`` and ``vectors``, which have either
    sign. With ``varying_spread``, the last linear predictor is for the log of the residual SD. With
    ``takes_arm``, the treatment's code follows the linear predictors in ``eta``.
    """

    dtype: ClassVar[type] = float
    scale_name: ClassVar[str] = ""
    shapes: ClassVar[tuple[str, ...]] = ()
    varying_spread: ClassVar[bool] = False
    takes_arm: ClassVar[bool] = False
    whole: ClassVar[bool] = False

    @property
    def predictors(self) -> int:
        return 1

    @property
    def scales(self) -> int:
        return 0

    @property
    def vectors(self) -> dict[str, list[str]]:
        """Further parameters that have the coefficients' prior, with their elements' labels."""
        return {}

    @property
    def means(self) -> int:
        """The number of linear predictors that are for the location."""
        return self.predictors - self.varying_spread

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


class CompiledLikelihood(Likelihood):
    """One compiled loop gives both the density and its derivatives."""

    @abstractmethod
    def by_row(self, y: Array, eta: Array, scales: Array, slopes: bool) -> tuple[Array, Array]:
        """For contiguous arrays: a matrix, and the derivatives in the scales.

        The matrix has the log densities in its first row, and their derivatives in ``eta`` below.
        No derivative need be right unless the ``slopes`` are asked for.
        """

    def log_density(self, y: Array, eta: Array, scales: Array) -> Array:
        y, flat, shape = flattened(y, eta, self.dtype)
        return self.by_row(y, flat, scales, False)[0][0].reshape(shape)

    def gradient(self, y: Array, eta: Array, scales: Array) -> Gradient:
        y, eta = np.ascontiguousarray(y, self.dtype), np.ascontiguousarray(eta)
        rows, by_scale = self.by_row(y, eta, scales, True)
        return np.add.reduce(rows[0]), rows[1:], by_scale


def flattened(y: Array, eta: Array, dtype: type = float) -> tuple[Array, Array, tuple[int, ...]]:
    """Values and linear predictors with one axis for the rows, and the shape that they share."""
    shape = eta.shape[1:]
    if y.shape != shape:
        shape = np.broadcast(y, eta[0]).shape
        y, given = np.empty(shape, dtype), y
        y[...] = given
        if eta.shape[1:] != shape:
            eta = np.array([np.broadcast_to(each, shape) for each in eta])
    flat = np.ascontiguousarray(eta, float).reshape(len(eta), y.size)
    return np.ascontiguousarray(y, dtype).ravel(), flat, shape


class FiniteLikelihood(CompiledLikelihood):
    """A likelihood on the codes 0 to ``levels - 1``, whose cells can be summed out."""

    levels: int

    @abstractmethod
    def probabilities(self, eta: Array, scales: Array) -> Array:
        """Shape (levels, rows)."""

    @abstractmethod
    def summed_gradient(self, downstream: Array, eta: Array, scales: Array) -> Gradient:
        """As ``gradient``, for the row likelihood ``sum_k P(k) downstream[k]``."""

    def draw(self, eta: Array, scales: Array, rng: np.random.Generator) -> Array:
        return categorical_draw(self.probabilities(eta, scales), rng).astype(self.dtype)


class UnboundedLikelihood(Likelihood):
    """A likelihood with too many values to list."""

    @abstractmethod
    def spread(self, eta: Array, scales: Array) -> Array:
        """Each row's standard deviation."""


class GaussianLikelihood(UnboundedLikelihood):
    """A likelihood whose values are a smooth, increasing function of a standard normal deviate."""

    @abstractmethod
    def to_deviate(self, y: Array, eta: Array, scales: Array) -> Array: ...

    @abstractmethod
    def from_deviate(self, deviate: Array, eta: Array, scales: Array) -> Array: ...

    def draw(self, eta: Array, scales: Array, rng: np.random.Generator) -> Array:
        return self.from_deviate(rng.standard_normal(size=(eta.shape[-1],)), eta, scales)


def categorical_draw(weights: Array, rng: np.random.Generator) -> Array:
    """For each column of ``weights``, a row number with probability in proportion to its weight."""
    return categorical_quantile(weights, rng.random(size=(weights.shape[1],)))


def categorical_quantile(weights: Array, places: Array) -> Array:
    """The row at which each column's running share of its weight passes its place, 0 to 1."""
    cumulative = running_sums(weights)
    return (cumulative[:-1] <= places * cumulative[-1]).sum(axis=0)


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


@dataclass(frozen=True, eq=False)
class Part:
    """``unit`` is one step of the linear predictor, in the units in which an expert thinks.

    ``suffix`` follows the column's name in print, and ``tag`` in the names of variables. ``offset``
    is added to the linear predictor. ``response`` replaces the encoded column, where it takes more
    than the column to know it. ``in_words`` is what a paper says in place of ``description``.
    """

    likelihood: Likelihood
    coding: Coding
    description: str
    in_words: str = ""
    suffix: str = ""
    unit: float = 1.0
    tag: str = ""
    offset: Array | None = None
    response: Array | None = None

    @property
    def regression(self) -> str:
        return self.in_words or self.description


class Rounding(Protocol):
    def __call__(self, values: Any, xp: Any) -> Any:
        """Cells as they are given to the user."""


@dataclass(frozen=True)
class Decimals:
    """Rounds to so many ``places``. In a ``positive`` family, no amount is rounded down to zero."""

    places: int
    positive: bool

    def __call__(self, values: Any, xp: Any) -> Any:
        steps = xp.floor(values * 10.0**self.places + 0.5)
        return (xp.maximum(steps, xp.sign(values)) if self.positive else steps) / 10.0**self.places


@dataclass(frozen=True, eq=False)
class NearestObserved:
    """Gives the nearest of the observed values, which keeps a column's rounding and heaping."""

    support: Array

    @cached_property
    def _midpoints(self) -> Array:
        return (self.support[1:] + self.support[:-1]) / 2

    def __call__(self, values: Any, xp: Any) -> Any:
        return xp.take(self.support, xp.searchsorted(self._midpoints, values))


@dataclass(frozen=True, eq=False)
class FittedFamily:
    """``probes`` are values that span the support."""

    parts: tuple[Part, ...]
    probes: Array
    rounding: Rounding | None = None

    def decode(self, ys: Sequence[Any], xp: Any = np) -> Any:
        pairs = zip(self.parts, ys, strict=True)
        return reduce(operator.mul, (part.coding.decode(y, xp) for part, y in pairs))

    def report(self, values: Any, xp: Any = np) -> Any:
        """Cells as they are given to the user."""
        return values if self.rounding is None else self.rounding(values, xp)


@dataclass(frozen=True, eq=False)
class ObservedData:
    """What a family is fitted to: all observed values, and some of them with their predictors.

    Imputations may be rounded to at most ``most_places`` decimals, or not at all if that is None.
    """

    observed: Array
    categorical: bool
    values: Array
    predictors: Array
    most_places: int | None = 0

    @cached_property
    def places(self) -> int | None:
        """The decimals to which the values were recorded, if that rounding can be imitated."""
        if self.most_places is None:
            return None
        if self.whole:
            return 0
        for places in range(1, self.most_places + 1):
            steps = self.observed * 10.0**places
            # The tolerance admits single precision, in which Stata stores most numbers.
            if np.abs(steps - np.round(steps)).max() < min(2e-7 * np.abs(steps).max(), 0.01):
                return places
        return None

    def require_numbers(self) -> None:
        if self.categorical:
            raise UnsuitableFamilyError("it holds categories, or is used as categories in a term")

    @property
    def whole(self) -> bool:
        return bool((self.observed == np.floor(self.observed)).all())

    def positive_part(self) -> "ObservedData":
        kept = self.values > 0
        observed = self.observed[self.observed > 0]
        return replace(
            self, observed=observed, values=self.values[kept], predictors=self.predictors[:, kept]
        )
