"""The curves that the flexible model adds in each numeric confounder, under a shrinking prior.

Without them, a submodel that lacks a curve can only fit the data by moving the missing cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_psmi.formula.design import Design
from bayes_psmi.formula.expressions import Variable
from bayes_psmi.formula.splines import Spline
from bayes_psmi.formula.terms import Numeric, Term
from bayes_psmi.imputation.model.family_choice import used_as_categories
from bayes_psmi.imputation.model.products import is_product
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.compiled import Matrix, Vector, compiled
from bayes_psmi.study.data import StudyData

_KNOT_QUANTILES = (0.05, 0.35, 0.65, 0.95)
"""Harrell's for four knots, which allow a bend and an S."""
_FEWEST_VALUES = 6
_SPIKE = 0.1
"""The share of rows at the smallest value from which that value gets a step of its own."""
_ROWS = 50_000


class _Pieces:
    """Of a flat ``x``: a line, a line beyond the last knot, three cubes, and any step."""

    def __init__(self, knots: Array, spike: float | None) -> None:
        self._first, self._range, self._spike = knots[0], knots[3] - knots[0], spike
        self._at = (knots[:3, None] - self._first) / self._range

    def __call__(self, x: Any, xp: Any) -> Any:
        u = (x[None] - self._first) / self._range
        inside = xp.minimum(u, 1.0)
        hinges = xp.maximum(inside - self._at, 0.0)
        step = [] if self._spike is None else [(x[None] <= self._spike).astype("float64")]
        return xp.concatenate([u, u - inside, hinges * hinges * hinges, *step])

    def mixed(self, weights: Array, x: Any, xp: Any) -> Any:
        if xp is not np:
            return xp.dot(weights, self(x, xp))
        x, weights = np.ascontiguousarray(x, float), np.ascontiguousarray(weights)
        return _mixed(x, self._first, self._range, self._at[:, 0], self._spike or 0.0, weights)


@compiled
def _mixed(
    x: Vector, first: float, span: float, at: Vector, spike: float, weights: Matrix
) -> Array:
    """``weights @ pieces``, in one pass."""
    found = np.empty((len(weights), x.size))
    for j in range(len(weights)):
        w, own = weights[j], found[j]
        line, beyond, a, b, c, step = w[0], w[1], w[2], w[3], w[4], w[5] if w.size > 5 else 0.0
        low, middle, high, inverse = at[0], at[1], at[2], 1 / span
        for i in range(x.size):
            u = (x[i] - first) * inverse
            inside = 1.0 if u > 1 else u
            p, q, r = max(inside - low, 0.0), max(inside - middle, 0.0), max(inside - high, 0.0)
            own[i] = (
                line * u + beyond * (u - inside) + a * p * p * p + b * q * q * q + c * r * r * r
            )
            own[i] += step if x[i] <= spike else 0.0
    return found


def _spline(knots: Array, spike: float | None) -> Array:
    """From those pieces to the line, a restricted cubic spline's curved columns, and any step."""
    at = (knots - knots[0]) / (knots[3] - knots[0])
    matrix = np.zeros((4, 6))
    matrix[0, 0] = matrix[1, 2] = matrix[2, 3] = matrix[3, 5] = 1
    matrix[1:3, 1] = 3 * (1 - at[:2]) * (at[2] - at[:2])
    # This much of the third cube cancels the curvature at the last knot.
    matrix[1:3, 4] = -(1 - at[:2]) / (1 - at[2])
    return matrix[:3, :5] if spike is None else matrix


@dataclass(frozen=True, eq=False)
class Curve:
    """Columns that are uncorrelated with the variable and with each other, the smoothest first."""

    pieces: _Pieces
    weights: Array

    @property
    def size(self) -> int:
        return len(self.weights)

    def __call__(self, x: Any, xp: Any) -> list[Any]:
        flat = self.pieces.mixed(self.weights, x.ravel(), xp)
        return [flat[j].reshape(x.shape) for j in range(self.size)]


def fit_curve(observed: Array) -> Curve | None:
    x = observed[:: 1 + observed.size // _ROWS]
    spike = float(observed.min()) if np.mean(x == observed.min()) >= _SPIKE else None
    rest = x if spike is None else x[x > spike]
    if np.unique(rest).size < _FEWEST_VALUES:
        return None
    knots = np.quantile(rest, _KNOT_QUANTILES)
    if not (np.diff(knots) > 0).all():
        knots = np.quantile(np.unique(rest), _KNOT_QUANTILES)
    spline, pieces = _spline(knots, spike), _Pieces(knots, spike)
    raw = spline @ pieces(x, np)
    # The sum of the spline's columns bends once, like a square. What is left of either is an S.
    mixing = np.eye(len(raw))
    mixing[1, 2] = 1
    covariance = mixing @ np.cov(raw) @ mixing.T
    if not np.linalg.cond(np.corrcoef(raw)) < 1e10:
        return None
    return Curve(pieces, np.linalg.solve(np.linalg.cholesky(covariance), mixing)[1:] @ spline)


def curve_terms(study: StudyData, outcomes: Sequence[str] = ()) -> list[Term]:
    """One for each numeric confounder that has no spline in the score, and for some outcomes."""
    factors = [factor for term in study.design.terms for factor in term.factors]
    splined = [f.variables for f in factors if isinstance(getattr(f, "basis", None), Spline)]
    terms = []
    for name in (*study.score_variables, *outcomes):
        column, label = study.columns[name], f"curve({name})"
        if used_as_categories(column, study.design) or {name} in splined:
            continue
        if (curve := fit_curve(column.observed)) is not None:
            terms.append(Term((Numeric(label, frozenset([name]), Variable(name), curve),)))
    return terms


def is_curve(term: Term) -> bool:
    """Whether the model added a term, as a curve or as a product."""
    return isinstance(getattr(term.factors[0], "basis", None), Curve) or is_product(term)


def curve_columns(design: Design) -> Array:
    """Which columns of a design belong to added curves."""
    return np.array([False, *(is_curve(term) for term in design.terms for _ in term.names)])
