"""Weights, and how they move with the coefficients that they were fitted by."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.adjustment.matches import Matches
from bayes_psmi.numerics.arrays import EVERY_ROW, Array, Rows
from bayes_psmi.numerics.logistic import Score, scores
from bayes_psmi.numerics.thin_products import thin_product
from bayes_psmi.study.sampling_design import SamplingDesign


@dataclass(frozen=True)
class WeightModel:
    """One fitted model behind the weights of some ``rows``.

    A row's log weight has the derivative ``D = log_slopes x`` in the coefficients, and its log tilt
    has ``tilt_slopes x``. The row has the influence ``B = covariance x residuals`` on them.
    With several sets of coefficients, the slopes and residuals have a row for each. Any
    ``equations`` take the place of ``x residuals``.
    """

    rows: Rows
    x: Array
    covariance: Array
    residuals: Array
    log_slopes: Array
    tilt_slopes: Array | float = 0.0
    equations: Array | None = None

    def gradient(self, influence: Array, through_tilt: Array | None = None) -> Array:
        """``U D'``: the derivative of the estimates in the coefficients."""
        by_row = influence[:, None, self.rows] * self.log_slopes
        if through_tilt is not None:
            by_row += through_tilt[:, None, self.rows] * self.tilt_slopes
        return thin_product(by_row.reshape(-1, by_row.shape[2]), self.x.T).reshape(len(by_row), -1)

    def correction(self, response: Array) -> Array:
        """The rows' influence on estimates that have this ``response`` to their equations."""
        if self.equations is not None:
            return response @ self.equations
        each = thin_product(response.reshape(-1, len(self.x)), self.x)
        each = each.reshape(len(response), -1, each.shape[1]) * self.residuals
        return each[:, 0] if each.shape[1] == 1 else each.sum(axis=1)


class Predicted(NamedTuple):
    """By arm and row: the expected outcome, and the weight that a row would have in that arm."""

    outcomes: Array
    weights: Array

    def take(self, rows: Rows) -> "Predicted":
        return Predicted(self.outcomes[:, rows], self.weights[:, rows])


@dataclass(frozen=True)
class Weights:
    """``values``, of which ``capped`` were truncated, and the ``models`` that they come from.

    ``tilt`` is each row's share in the target population. Both include any sampling weight.
    ``score`` is the propensity score, if one was fitted to these rows. Any ``matches`` say how
    some of the rows were matched.
    """

    values: Array
    tilt: Array
    models: tuple[WeightModel, ...] = ()
    capped: int = 0
    score: Score | None = None
    matches: tuple[tuple[Rows, Matches], ...] = ()
    predicted: Predicted | None = None

    @classmethod
    def joined(cls, parts: Sequence[tuple[Array, "Weights"]], size: int) -> "Weights":
        """From weights that were fitted apart, in sets of rows. Any other row has no weight."""
        values, tilt = np.zeros((2, size))
        for rows, part in parts:
            values[rows], tilt[rows] = part.values, part.tilt
        models = (replace(m, rows=rows[m.rows]) for rows, part in parts for m in part.models)
        matches = tuple((rows[own], x) for rows, part in parts for own, x in part.matches)
        return cls(
            values, tilt, tuple(models), sum(part.capped for _, part in parts), None, matches
        )

    def covariance(
        self, influence: Array, sampling: SamplingDesign, rows: Rows = EVERY_ROW
    ) -> Array:
        """From the influence values of these ``rows``, as they were sampled and perhaps matched."""
        return np.sum(
            [sign * (x @ x.T) for sign, x in self._deviations(influence, sampling, rows)], axis=0
        )

    def variances(self, influence: Array, sampling: SamplingDesign) -> Array:
        """Its diagonal."""
        return np.sum(
            [
                sign * np.vecdot(x, x)
                for sign, x in self._deviations(influence, sampling, EVERY_ROW)
            ],
            axis=0,
        )

    def _deviations(
        self, influence: Array, sampling: SamplingDesign, rows: Rows
    ) -> Iterator[tuple[int, Any]]:
        if not self.matches or sampling.clusters is not None:
            yield 1, sampling.deviations(influence, rows)
        for own, matches in self.matches:
            yield 1, matches.deviations(influence[:, own])
            if sampling.clusters is not None:
                yield -1, matches.within(influence[:, own], sampling.clusters.codes[rows][own])

    def stacked(self, influence: Array, through_tilt: Array | None = None) -> Array:
        """``U + (U D') B``: the influence values ``U`` of any estimator, allowing for the fit.

        ``through_tilt`` holds the derivatives in each row's log tilt, if the estimator uses it.
        """
        stacked = influence.copy()
        for model in self.models:
            response = model.gradient(influence, through_tilt) @ model.covariance
            stacked[:, model.rows] += model.correction(response)
        return stacked

    def explained(self, influence: Array) -> Array:
        """``g C g'`` with ``g = U D'``: the covariance that fitting a correct score removes."""
        explained = np.zeros((len(influence), len(influence)))
        for model in self.models:
            gradient = model.gradient(influence)
            explained += gradient @ model.covariance @ gradient.T
        return explained

    def truncated(self, quantile: float | None, sampling: Array, *, is_weighted: bool) -> "Weights":
        """Capped at that quantile of all the weights. The cap then counts as fixed.

        Sampling weights are not capped: they count each row in the quantile, and multiply the cap.
        """
        if quantile is None:
            return self
        counted = sampling > 0
        if not is_weighted:
            cap = np.quantile(self.values[counted], quantile)
        else:
            own, counts = self.values[counted] / sampling[counted], sampling[counted]
            cap = sampling * np.quantile(own, quantile, weights=counts, method="inverted_cdf")
        # Weights that equal the cap but for rounding, as all of one stratum may, are not capped.
        over = self.values > cap * (1 + 1e-9)
        models = tuple(replace(m, log_slopes=m.log_slopes * ~over[m.rows]) for m in self.models)
        return replace(
            self, values=np.where(over, cap, self.values), models=models, capped=int(over.sum())
        )


class Stratum(NamedTuple):
    """Rows that share one logistic score, with their design and its inverse information."""

    rows: Rows
    x: Array
    covariance: Array


def score_weights(
    log_odds: Array, z: Array, estimand: str, strata: Sequence[Stratum], base: Array | float = 1.0
) -> Weights:
    """``h(e)/e`` for the treated and ``h(e)/(1-e)`` for controls, from a logistic score ``e``.

    Each is multiplied by ``base``, the sampling weight with which the score was fitted.
    """
    target, (e, f), control = ESTIMANDS[estimand], scores(log_odds), 1 - z
    residuals, tilt = z * f - control * e, _each(base * target.tilt(e, f), z.size)
    tilt_slopes = _each(target.log_slope(e, f), z.size)
    values, log_slopes = tilt / (z * e + control * f), tilt_slopes - residuals
    if target.needs_overlap:
        # These populations are known rows. Taken from a wrong score, they would be other ones.
        tilt, tilt_slopes = _each(base * target.members(z), z.size), np.zeros(z.size)
    residuals *= base
    models = [
        WeightModel(rows, x, covariance, residuals[rows], log_slopes[rows], tilt_slopes[rows])
        for rows, x, covariance in strata
    ]
    return Weights(values, tilt, tuple(models))


def _each(value: Array | float, rows: int) -> Array:
    return value if isinstance(value, np.ndarray) else np.full(rows, value)
