"""Spline and polynomial bases, fixed once from the observed values of a column."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bayes_psmi.formula.expressions import UnsupportedTermError
from bayes_psmi.messages import say
from bayes_psmi.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Spline:
    """Piecewise polynomials on the observed range, continued as straight lines beyond it.

    They are held as combinations of truncated powers, which NumPy and PyTensor evaluate alike.
    """

    low: float
    width: float
    degree: int
    knots: Array
    weights: Array
    slopes: Array

    @property
    def size(self) -> int:
        return len(self.weights)

    def __call__(self, x: Any, xp: Any) -> list[Any]:
        u = (x - self.low) / self.width
        inside = xp.minimum(xp.maximum(u, 0.0), 1.0)
        beyond = [xp.minimum(u, 0.0), xp.maximum(u - 1.0, 0.0)]
        pieces = xp.stack([*_powers(inside, self.degree, self.knots, xp), *beyond])
        basis = xp.tensordot(np.hstack([self.weights, self.slopes]), pieces, axes=1)
        return [basis[j] for j in range(self.size)]


@dataclass(frozen=True)
class Polynomial:
    """Powers 1 to ``size`` of ``(x - centre) / scale``."""

    centre: float
    scale: float
    size: int

    def __call__(self, x: Any, xp: Any) -> list[Any]:
        u = (x - self.centre) / self.scale
        return [u**power for power in range(1, self.size + 1)]


class Basis(Protocol):
    """Makes ``size`` columns from one, with the array functions of the namespace ``xp``."""

    @property
    def size(self) -> int: ...

    def __call__(self, x: Any, xp: Any) -> list[Any]: ...


def _powers(u: Any, degree: int, knots: Array, xp: Any) -> list[Any]:
    plain = [xp.ones_like(u), *(u**power for power in range(1, degree + 1))]
    return plain + [xp.maximum(u - knot, 0.0) ** degree for knot in knots]


def _whole(option: str, value: object, least: int, most: int = 20) -> int:
    if not isinstance(value, int) or not least <= value <= most:
        raise UnsupportedTermError(f"{option} must be a whole number from {least} to {most}")
    return value


_AS_SAVED: ContextVar[bool] = ContextVar("as_saved", default=False)


@contextmanager
def as_saved() -> Iterator[None]:
    """For rebuilding a saved study: in format 1, knots overrule a ``df`` that contradicts them."""
    token = _AS_SAVED.set(True)
    try:
        yield
    finally:
        _AS_SAVED.reset(token)


def _check_agreement(df: int | None, knots: Sequence[float] | None, extra: int) -> None:
    """Refuse a ``df`` that is not the one that the knots give, ``extra`` more than their number."""
    if _AS_SAVED.get():
        return
    if df is not None and knots is not None and df != (implied := np.size(knots) + extra):
        raise UnsupportedTermError(
            f"its knots give df={implied}, not {df}; give df or knots, not both"
        )


def _interior(x: Array, count: int, knots: Sequence[float] | None) -> Array:
    """Interior knots on a scale where ``x`` runs from 0 to 1; by default at its quantiles."""
    if knots is None:
        placed = np.quantile(x, np.linspace(0, 1, count + 2)[1:-1])
    else:
        placed = np.sort(np.atleast_1d(np.asarray(knots, dtype=float)))
    edges = np.concatenate([[x.min()], placed, [x.max()]])
    if not (np.diff(edges) > 0).all():
        why = say(
            "its knots ({knots:figure}) must differ and lie inside the observed range, "
            "{range:figure}; lower df, or give knots=[...]",
            knots=", ".join(f"{knot:g}" for knot in placed),
            range=f"{x.min():g} to {x.max():g}",
        )
        raise UnsupportedTermError(why)
    return (placed - x.min()) / np.ptp(x)


def _spline(x: Array, degree: int, knots: Array, curves: Any) -> Spline:
    """Re-express SciPy's curves; the first is left out because all of them sum to 1."""
    edges = np.concatenate([[0.0], knots, [1.0]])
    grid = np.linspace(edges[:-1], edges[1:], 2 * degree + 2).ravel()
    powers = np.stack(_powers(grid, degree, knots, np), axis=1)
    weights = np.linalg.lstsq(powers, curves(grid), rcond=1e-15)[0].T
    slopes = curves([0.0, 1.0], 1).T
    return Spline(float(x.min()), float(np.ptp(x)), degree, knots, weights[1:], slopes[1:])


def b_spline(
    x: Array, df: int | None = None, knots: Sequence[float] | None = None, degree: int = 3
) -> Spline:
    """B-splines with ``df`` columns, as R's ``bs``."""
    from scipy.interpolate import BSpline

    degree = _whole("degree", degree, 1, 3)
    _check_agreement(df, knots, degree)
    inner = _interior(x, _whole("df", degree if df is None else df, degree) - degree, knots)
    padded = np.concatenate([np.zeros(degree + 1), inner, np.ones(degree + 1)])
    return _spline(x, degree, inner, BSpline(padded, np.eye(inner.size + degree + 1), degree))


def natural_spline(x: Array, df: int | None = None, knots: Sequence[float] | None = None) -> Spline:
    """Natural cubic splines with ``df`` columns, spanning the same curves as R's ``ns``."""
    from scipy.interpolate import CubicSpline

    _check_agreement(df, knots, 1)
    inner = _interior(x, _whole("df", df, 1) - 1 if knots is None else 0, knots)
    edges = np.concatenate([[0.0], inner, [1.0]])
    return _spline(x, 3, inner, CubicSpline(edges, np.eye(edges.size), bc_type="natural"))


def regression_spline(
    x: Array, df: int | None = None, knots: Sequence[float] | None = None
) -> Spline:
    """Natural cubic splines with ``df`` knots among the distinct values, as patsy's ``cr``."""
    _check_agreement(df, knots, 2)
    return natural_spline(np.unique(x), _whole("df", df, 2) - 1 if knots is None else None, knots)


def polynomial(x: Array, degree: int = 1) -> Polynomial:
    """Powers of the standardised column, spanning the same curves as R's ``poly``."""
    return Polynomial(float(x.mean()), float(x.std(ddof=1)) or 1.0, _whole("degree", degree, 1, 8))


BASES: dict[str, Callable[..., Basis]] = {
    "bs": b_spline,
    "ns": natural_spline,
    "cr": regression_spline,
    "poly": polynomial,
    "scale": lambda x: polynomial(x),
    "center": lambda x: Polynomial(float(x.mean()), 1.0, 1),
}
