"""Regression with skewed or heavy-tailed residuals, whose spread has a regression of its own.

With ``r = (y - eta[0]) / (sigma exp(eta[1]))``, the deviate
``sinh(exp(-tails) asinh(r) - skew)`` is standard normal (Jones and Pewsey 2009). That is the normal
distribution when ``skew``, ``tails`` and ``eta[1]`` are zero, where their priors are centred.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from bayes_psmi.imputation.families.base import (
    FittedFamily,
    GaussianLikelihood,
    Gradient,
    ObservedData,
)
from bayes_psmi.imputation.families.normal import HALF_LOG_2PI, log_between, normal
from bayes_psmi.numerics.arrays import Array

FAR = 1e4
"""Stands for infinity at the open end of an interval, on a scale whose SD is about 1."""

_LOG_2 = np.log(2)
_SIDES = np.array([[-1.0], [1.0]])


class _Response(NamedTuple):
    """``values`` has the ``points``, which are not ties, then the ties' lows, then their highs.

    ``rows`` gives the row of each, and ``places`` gives each row's first place among them.
    """

    values: Array
    points: int
    rows: Array
    places: Array


class _Pieces(NamedTuple):
    """The residual, ``sqrt(1 + r^2)``, ``exp(-tails) asinh(r)``, the deviate and its cosh."""

    r: Array
    root: Array
    angle: Array
    deviate: Array
    cosh: Array


def _asinh(x: Array) -> tuple[Array, Array]:
    """With ``sqrt(1 + x^2)``. Without AVX-512, NumPy's own takes longer than the two together."""
    root = np.sqrt(x * x + 1.0)
    return np.copysign(np.log(np.abs(x) + root), x), root


def _halves(angle: Array, shift: float = 0.0) -> tuple[Array, Array]:
    """Their difference is ``sinh(angle - shift)``, and their sum is its cosh."""
    half = np.exp(angle - (shift + _LOG_2))
    return half, 0.25 / half


def _pieces(y: Array, mean: Array, precision: Array, scales: Array) -> _Pieces:
    r = (y - mean) * precision
    angle, root = _asinh(r)
    angle *= np.exp(-scales[2])
    half, inverse = _halves(angle, scales[1])
    return _Pieces(r, root, angle, half - inverse, half + inverse)


def _precision(eta: Array, scales: Array) -> tuple[Array, Array]:
    """One over the residuals' scale, and its log."""
    log = -np.log(scales[0]) - eta[1]
    return np.exp(log), log


def _log_density(p: _Pieces, log_precision: Array, scales: Array, at: Any = ...) -> Array:
    """Of values that are not ties: the deviate's density, times its slope in the value."""
    deviate, density = p.deviate[at], np.log(p.cosh[at] / p.root[at])
    density += log_precision[at] - (scales[2] + HALF_LOG_2PI)
    density -= 0.5 * deviate * deviate
    return density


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

    def _is_tie(self, y: Array) -> Array:
        return np.logical_or.reduce(y == self.ties[:, None])

    def _ends(self, ties: Array) -> Array:
        return self._intervals.take(self.ties.searchsorted(ties), axis=1)

    @cached_property
    def _intervals(self) -> Array:
        return np.array([self.lows, self.highs])

    def log_density(self, y: Array, eta: Array, scales: Array) -> Array:
        mean, (precision, log_precision) = eta[0], _precision(eta, scales)
        density = _log_density(_pieces(y, mean, precision, scales), log_precision, scales)
        if not self.ties.size:
            return density
        shape = density.shape
        if y.shape != shape[-1:] or mean.shape != shape:
            each = (y, mean, precision, density)
            y, mean, precision, density = (x.flatten() for x in np.broadcast_arrays(*each))
        rows = self._is_tie(y).nonzero()[0]
        if rows.size:
            ends = self._ends(y[rows]).reshape(2, *[1] * (mean.ndim - 1), -1)
            p = _pieces(ends, mean.take(rows, -1), precision.take(rows, -1), scales)
            density[..., rows] = log_between(p.deviate[0], p.deviate[1])
        return density.reshape(shape)

    def prepared(self, y: Array) -> _Response:
        is_tie = self._is_tie(y)
        points, ties = (~is_tie).nonzero()[0], is_tie.nonzero()[0]
        rows, places = np.concatenate([points, ties, ties]), np.empty(y.size, np.intp)
        places[rows[: y.size]] = np.arange(y.size)
        values = np.concatenate([y[points], self._ends(y[ties]).ravel()])
        return _Response(values, points.size, rows, places)

    def gradient(self, y: _Response, eta: Array, scales: Array) -> Gradient:
        (values, count, rows, places), size = y, eta.shape[1]
        points, has_ties = slice(count), count < size
        eta = eta.take(rows, axis=1) if has_ties else eta
        precision, log_precision = _precision(eta, scales)
        p = _pieces(values, eta[0], precision, scales)
        total, by_angle = _log_density(p, log_precision, scales, points).sum(), np.empty(rows.size)
        np.multiply(p.deviate[points], 1.0 / p.cosh[points] - p.cosh[points], out=by_angle[points])
        if has_ties:
            deviates, heights = p.deviate[count:].reshape(2, -1), by_angle[count:].reshape(2, -1)
            log_p = log_between(deviates[0], deviates[1])
            np.exp(-0.5 * deviates * deviates - (HALF_LOG_2PI + log_p), out=heights)
            by_angle[count:] *= p.cosh[count:]
            by_angle[count:size] *= -1.0
            total += log_p.sum()
        against_r, by_eta = by_angle * -np.exp(-scales[2]), np.empty((2, rows.size))
        against_r[points] += p.r[points] / p.root[points]
        against_r /= p.root
        np.multiply(against_r, precision, out=by_eta[0])
        np.multiply(against_r, p.r, out=by_eta[1])
        by_eta[1, points] -= 1.0
        by_scale = np.array([by_eta[1].sum(), -by_angle.sum(), -count - by_angle.dot(p.angle)])
        if has_ties:
            by_eta[:, count:size] += by_eta[:, size:]
            by_eta = by_eta.take(places, axis=1)
        return total, by_eta, by_scale

    def to_deviate(self, y: Array, eta: Array, scales: Array) -> Array:
        return _pieces(y, eta[0], _precision(eta, scales)[0], scales).deviate

    def from_deviate(self, deviate: Array, eta: Array, scales: Array) -> Array:
        r = np.subtract(*_halves((_asinh(deviate)[0] + scales[1]) * np.exp(scales[2])))
        return eta[0] + scales[0] * np.exp(eta[1]) * r

    def spread(self, eta: Array, scales: Array) -> Array:
        """Half the width of the middle 68%, which is the SD of a normal."""
        low, high = self.from_deviate(_SIDES, eta, scales)
        return (high - low) / 2


def sinh_arcsinh(data: ObservedData) -> FittedFamily:
    fitted = normal(data)
    words, (own,) = "linear with sinh-arcsinh errors", fitted.parts
    part = replace(own, likelihood=SinhArcsinh(), description="sinh-arcsinh", in_words=words)
    return replace(fitted, parts=(part,))
