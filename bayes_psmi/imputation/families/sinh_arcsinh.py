"""Regression with skewed or heavy-tailed residuals, whose spread has a regression of its own.

With ``r = (y - eta[0]) / (sigma exp(eta[1]))``, the deviate
``sinh(exp(-tails) asinh(r) - skew)`` is standard normal (Jones and Pewsey 2009). That is the normal
distribution when ``skew``, ``tails`` and ``eta[1]`` are zero, where their priors are centred.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from bayes_psmi.imputation.families.base import (
    CompiledLikelihood,
    FittedFamily,
    GaussianLikelihood,
    ObservedData,
    flattened,
)
from bayes_psmi.imputation.families.normal import HALF_LOG_2PI, NormalResiduals, normal
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.compiled import Matrix, Out, OutMatrix, Vector, Whole, compiled, inlined
from bayes_psmi.numerics.elementary import exp, log, normal_tail

FAR = 1e4
"""Stands for infinity at the open end of an interval, on a scale whose SD is about 1."""

_SIDES = np.array([[-1.0], [1.0]])
_PEAK = math.exp(-HALF_LOG_2PI)


@inlined
def _asinh(x: float, root: float) -> float:
    """``root`` is ``sqrt(1 + x^2)``."""
    return math.copysign(log(abs(x) + root), x)


@compiled
def _deviates(y: Vector, eta: Matrix, scales: Vector, pieces: OutMatrix) -> None:
    """The precision, ``r``, ``sqrt(1 + r^2)``, ``exp(-tails) asinh(r)``, the deviate, its cosh.

    Short loops let the processor work on many rows at a time, where a long one would stall it.
    """
    mean, spread, skew, weight = eta[0], eta[1], scales[1], math.exp(-scales[2])
    precision, r, root, inverse = pieces[0], pieces[1], pieces[2], 1 / scales[0]
    angle, deviate, cosh = pieces[3], pieces[4], pieces[5]
    for i in range(y.size):
        precision[i] = exp(-spread[i]) * inverse
    for i in range(y.size):
        r[i] = (y[i] - mean[i]) * precision[i]
        root[i] = math.sqrt(1 + r[i] * r[i])
    for i in range(y.size):
        angle[i] = weight * _asinh(r[i], root[i])
    for i in range(y.size):
        half = 0.5 * exp(angle[i] - skew)
        deviate[i], cosh[i] = half - 0.25 / half, half + 0.25 / half


@compiled
def _from_deviates(deviate: Vector, eta: Matrix, scales: Vector, y: Out) -> None:
    mean, spread, sigma, skew, weight = eta[0], eta[1], scales[0], scales[1], math.exp(scales[2])
    for i in range(y.size):
        y[i] = (_asinh(deviate[i], math.sqrt(1 + deviate[i] * deviate[i])) + skew) * weight
    for i in range(y.size):
        y[i] = mean[i] + 0.5 * sigma * (exp(spread[i] + y[i]) - exp(spread[i] - y[i]))


@compiled
def _spread_out(y: Vector, eta: Matrix, ties: Matrix) -> tuple[Array, Array, Array, int]:
    """The rows that are not ties and then those that are, with the number of the first.

    Their values and linear predictors are in that order, at the ties' lows and again at the highs.
    """
    which, order, count = np.zeros(y.size, np.intp), np.empty(y.size + 1, np.intp), 0
    for k in range(ties.shape[1]):
        tie = ties[0, k]
        for i in range(y.size):
            which[i] += k + 1 if y[i] == tie else 0
    for i in range(y.size):
        order[count] = i
        count += which[i] == 0
    points = count
    for i in range(y.size):
        order[count] = i
        count += which[i] != 0
    values, moved = np.empty(2 * count - points), np.empty((2, 2 * count - points))
    for j in range(points):
        at = np.uintp(order[j])
        values[j], moved[0, j], moved[1, j] = y[at], eta[0, at], eta[1, at]
    for j in range(points, count):
        at, high = np.uintp(order[j]), j + count - points
        values[j], values[high] = ties[1, which[at] - 1], ties[2, which[at] - 1]
        moved[0, j] = moved[0, high] = eta[0, at]
        moved[1, j] = moved[1, high] = eta[1, at]
    return order[:count], values, moved, points


@inlined
def _intervals(low: Array, high: Array, density: Array) -> None:
    """The log probabilities between deviates, which are replaced by its slopes in them.

    Each is taken in the tail in which it does not cancel, and apart from that tail's height.
    """
    near, far = np.empty(low.size), np.empty(low.size)
    for i in range(low.size):
        near[i] = normal_tail(abs(max(low[i], -high[i])))
    for i in range(low.size):
        far[i] = normal_tail(max(high[i], -low[i]))
    for i in range(low.size):
        a, b = max(low[i], -high[i]), max(high[i], -low[i])
        density[i] = -0.5 * a * a if a > 0 else 0.0
        at_a, at_b = exp(-0.5 * a * a - density[i]), exp(-0.5 * b * b - density[i])
        near[i] = (near[i] if a > 0 else 1 - near[i] * at_a) - far[i] * at_b
        is_upper, peak = high[i] > -low[i], _PEAK / near[i]
        low[i], high[i] = -peak * (at_a if is_upper else at_b), peak * (at_b if is_upper else at_a)
    for i in range(low.size):
        density[i] += log(near[i])


@compiled
def _rows(order: Whole, points: int, pieces: OutMatrix, scales: Vector, rows: OutMatrix) -> Array:
    """From what ``_spread_out`` and ``_deviates`` give. Returns the derivatives in the scales."""
    precision, r, root = pieces[0], pieces[1], pieces[2]
    angle, slope, cosh = pieces[3], pieces[4], pieces[5]
    count, density, weight = order.size, np.empty(order.size), math.exp(-scales[2])
    constant = scales[2] + HALF_LOG_2PI
    for i in range(points):
        density[i] = log(precision[i] * cosh[i] / root[i]) - 0.5 * slope[i] * slope[i] - constant
    for i in range(points):
        slope[i] = slope[i] / (cosh[i] * cosh[i]) - slope[i]
    _intervals(slope[points:count], slope[count:], density[points:])
    by_sigma, by_skew, by_tails = -1.0 * points, 0.0, -1.0 * points
    for i in range(r.size):
        by_angle, inverse = slope[i] * cosh[i], 1 / root[i]
        against_r = ((r[i] * inverse if i < points else 0.0) - weight * by_angle) * inverse
        by_sigma, by_skew = by_sigma + against_r * r[i], by_skew - by_angle
        by_tails -= by_angle * angle[i]
        precision[i], r[i] = against_r * precision[i], against_r * r[i]
    for j in range(points):
        at = np.uintp(order[j])
        rows[0, at], rows[1, at], rows[2, at] = density[j], precision[j], r[j] - 1
    for j in range(points, count):
        at, high = np.uintp(order[j]), j + count - points
        rows[0, at], rows[1, at] = density[j], precision[j] + precision[high]
        rows[2, at] = r[j] + r[high]
    by_scale = np.empty(3)
    by_scale[0], by_scale[1], by_scale[2] = by_sigma, by_skew, by_tails
    return by_scale


@dataclass(frozen=True, eq=False)
class SinhArcsinh(CompiledLikelihood, GaussianLikelihood):
    """A value that equals one of ``ties`` stands for its interval, ``lows`` to ``highs``."""

    ties: Array = field(default_factory=lambda: np.empty(0))
    lows: Array = field(default_factory=lambda: np.empty(0))
    highs: Array = field(default_factory=lambda: np.empty(0))

    predictors = 2
    varying_spread = True
    scale_name = "sigma"
    scales = 1
    shapes: ClassVar[tuple[str, ...]] = ("skew", "tails")

    def distribution(self, pm: Any, name: str, eta: Any, scales: Any, **options: Any) -> Any:
        from bayes_psmi.imputation.families import pymc_distributions as custom

        ties = (self.ties, self.lows, self.highs) if "observed" in options else None
        parameters = (eta[0], scales[0] * pm.math.exp(eta[1]), scales[1], scales[2])
        return pm.CustomDist(
            name,
            *parameters,
            logp=partial(custom.sinh_arcsinh_log_density, ties=ties),
            random=partial(custom.sinh_arcsinh_random, ties=ties),
            class_name="SinhArcsinh",
            **options,
        )

    @cached_property
    def _table(self) -> Array:
        return np.array([self.ties, self.lows, self.highs])

    def by_row(self, y: Array, eta: Array, scales: Array, slopes: bool) -> tuple[Array, Array]:
        order, values, eta, points = _spread_out(y, eta, self._table)
        pieces, rows = np.empty((6, values.size)), np.empty((3, y.size))
        _deviates(values, eta, scales, pieces)
        return rows, _rows(order, points, pieces, scales, rows)

    def to_deviate(self, y: Array, eta: Array, scales: Array) -> Array:
        y, eta, shape = flattened(y, eta)
        _deviates(y, eta, scales, pieces := np.empty((6, y.size)))
        return pieces[4].reshape(shape)

    def from_deviate(self, deviate: Array, eta: Array, scales: Array) -> Array:
        deviate, eta, shape = flattened(deviate, eta)
        _from_deviates(deviate, eta, scales, y := np.empty(deviate.size))
        return y.reshape(shape)

    def spread(self, eta: Array, scales: Array) -> Array:
        """Half the width of the middle 68%, which is the SD of a normal."""
        low, high = self.from_deviate(_SIDES, eta, scales)
        return (high - low) / 2


class TiedNormal(NormalResiduals, SinhArcsinh):
    """With its shape held at the normal's."""

    shapes = ()

    def distribution(self, pm: Any, name: str, eta: Any, scales: Any, **options: Any) -> Any:
        return SinhArcsinh.distribution(self, pm, name, eta, [scales, *np.zeros(2)], **options)

    def by_row(self, y: Array, eta: Array, scales: Array, slopes: bool) -> tuple[Array, Array]:
        rows, by_scale = super().by_row(y, eta, np.array([scales[0], 0, 0]), slopes)
        return rows, by_scale[:1]


def sinh_arcsinh(data: ObservedData) -> FittedFamily:
    fitted = normal(data)
    words, (own,) = "linear with sinh-arcsinh errors", fitted.parts
    part = replace(own, likelihood=SinhArcsinh(), description="sinh-arcsinh", in_words=words)
    return replace(fitted, parts=(part,))
