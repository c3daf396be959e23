"""Regression with skewed or heavy-tailed residuals, whose spread has a regression of its own.

With ``r = (y - eta[0]) / (sigma exp(eta[1]))``, the deviate
``sinh(exp(-tails) asinh(r) - skew)`` is standard normal (Jones and Pewsey 2009). That is the normal
distribution when ``skew``, ``tails`` and ``eta[1]`` are zero, where their priors are centred.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.families.base import (
    FittedFamily,
    GaussianLikelihood,
    Gradient,
    ObservedData,
)
from bayes_psmi.imputation.families.normal import HALF_LOG_2PI, log_between, normal

FAR = 1e4
"""Stands for infinity at the open end of an interval, on a scale whose SD is about 1."""

_SIDES = np.array([[-1.0], [1.0]])


class _Response(NamedTuple):
    """``values`` has each tie's lower end in its place, and the upper ends after the last row.

    ``ends`` holds the positions of both, and ``is_point`` is 0 there.
    """

    values: Array
    ends: Array
    is_point: Array


class _Pieces(NamedTuple):
    """The residual, ``sqrt(1 + r^2)``, ``exp(-tails) asinh(r)``, the deviate and its cosh."""

    r: Array
    root: Array
    angle: Array
    deviate: Array
    cosh: Array


def _pieces(y: Array, mean: Array, precision: Array, scales: Array) -> _Pieces:
    r = (y - mean) * precision
    root = np.sqrt(1 + r * r)
    angle = np.arcsinh(r) * np.exp(-scales[2])
    half = 0.5 * np.exp(angle - scales[1])
    inverse = 0.25 / half
    return _Pieces(r, root, angle, half - inverse, half + inverse)


def _log_density(p: _Pieces, precision: Array, scales: Array) -> Array:
    """Of values that are not ties: the deviate's density, times its slope in the value."""
    return np.log(p.cosh / p.root * precision) - 0.5 * p.deviate**2 - (scales[2] + HALF_LOG_2PI)


@dataclass(frozen=True, eq=False)
class SinhArcsinh(GaussianLikelihood):
    """A value that equals one of ``ties`` stands for its interval, ``lows`` to ``highs``."""

    ties: Array = field(default_factory=lambda: np.empty(0))
    lows: Array = field(default_factory=lambda: np.empty(0))
    highs: Array = field(default_factory=lambda: np.empty(0))

    predictors = 2
    varying_spread = True
    scale_name = "sigma"
    scales = 1
    shapes = ("skew", "tails")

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

    def _tied(self, y: Array) -> tuple[Array, Array]:
        """The positions in a flat ``y`` that are ties, and the ends of their intervals."""
        rows = (y == self.ties[:, None]).any(axis=0).nonzero()[0]
        return rows, self._intervals.take(self.ties.searchsorted(y[rows]), axis=1)

    @cached_property
    def _intervals(self) -> Array:
        return np.array([self.lows, self.highs])

    def log_density(self, y: Array, eta: Array, scales: Array) -> Array:
        mean, precision = eta[0], np.exp(-eta[1]) / scales[0]
        density = _log_density(_pieces(y, mean, precision, scales), precision, scales)
        if not self.ties.size:
            return density
        shape = density.shape
        if y.shape != shape[-1:] or mean.shape != shape:
            each = (y, mean, precision, density)
            y, mean, precision, density = (x.flatten() for x in np.broadcast_arrays(*each))
        rows, ends = self._tied(y)
        if rows.size:
            ends = ends.reshape(2, *[1] * (mean.ndim - 1), -1)
            deviates = _pieces(ends, mean[..., rows], precision[..., rows], scales).deviate
            density[..., rows] = log_between(*deviates)
        return density.reshape(shape)

    def prepared(self, y: Array) -> _Response:
        rows, (lows, highs) = self._tied(y)
        values, ends = np.concatenate([y, highs]), np.array([rows, y.size + np.arange(rows.size)])
        values[rows], is_point = lows, np.ones(values.size)
        is_point[ends] = 0
        return _Response(values, ends, is_point)

    def gradient(self, y: _Response, eta: Array, scales: Array) -> Gradient:
        (values, ends, is_point), rows = y, eta.shape[1]
        if ends.size:
            eta = np.concatenate([eta, eta.take(ends[0], axis=1)], axis=1)
        precision = np.exp(-eta[1]) / scales[0]
        p = _pieces(values, eta[0], precision, scales)
        density, by_angle = _log_density(p, precision, scales), p.deviate * (1 / p.cosh - p.cosh)
        if ends.size:
            deviates = p.deviate[ends]
            density[ends[0]] = log_p = log_between(*deviates)
            heights = np.exp(-0.5 * deviates * deviates - (HALF_LOG_2PI + log_p))
            by_angle[ends] = heights * p.cosh[ends] * _SIDES
        against_r = (is_point * p.r / p.root - np.exp(-scales[2]) * by_angle) / p.root
        by_eta = np.array([against_r * precision, against_r * p.r - is_point])
        by_tails = ends.shape[1] - rows - by_angle.dot(p.angle)
        by_scale = np.array([by_eta[1].sum(), -by_angle.sum(), by_tails])
        for each in by_eta if ends.size else ():
            each[ends[0]] += each[rows:]
        return density[:rows].sum(), by_eta[:, :rows], by_scale

    def to_deviate(self, y: Array, eta: Array, scales: Array) -> Array:
        return _pieces(y, eta[0], np.exp(-eta[1]) / scales[0], scales).deviate

    def from_deviate(self, deviate: Array, eta: Array, scales: Array) -> Array:
        r = np.sinh((np.arcsinh(deviate) + scales[1]) * np.exp(scales[2]))
        return eta[0] + scales[0] * np.exp(eta[1]) * r

    def spread(self, eta: Array, scales: Array) -> Array:
        """Half the width of the middle 68%, which is the SD of a normal."""
        low, high = self.from_deviate(_SIDES, eta, scales)
        return (high - low) / 2


def sinh_arcsinh(data: ObservedData) -> FittedFamily:
    fitted = normal(data)
    part = replace(fitted.parts[0], likelihood=SinhArcsinh(), description="sinh-arcsinh")
    return replace(fitted, parts=(part,))
