"""A move for one level of a complete column, such as a site, in which another is hardly observed.

The data hardly say where the missing values of such a level lie. The level's coefficient can rise
and take the cells with it, if the children's coefficients for the level fall to match. One at a
time, each holds the others in place, so a chain would need thousands of sweeps to cross that ridge.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayes_psmi.imputation.families.base import (
    FiniteLikelihood,
    GaussianLikelihood,
    categorical_draw,
)
from bayes_psmi.imputation.sampler.moves.continuous_cells import MOST_SHRINKS, WINDOW
from bayes_psmi.imputation.sampler.state.downstream import Candidates, Downstream
from bayes_psmi.imputation.sampler.state.log_prior import LogPrior
from bayes_psmi.numerics.arrays import Array

_INFORMATION = 0.15
"""About what one row says of a linear predictor. It only shapes the move."""


@dataclass(frozen=True)
class Level:
    """``cells`` are its places among the column's gaps, and ``others`` are its other rows.

    ``directions`` has a matrix for the column's submodel and for each child. Its row ``a`` is the
    change in the parameters that raises row ``a`` of ``coefficients @ design`` by 1 in the level
    and leaves it elsewhere. It is zero if the submodel lacks a coefficient for that.
    """

    cells: Array
    others: Array
    directions: dict[int, Array]


class Position(NamedTuple):
    """On a ridge. Each submodel's ``coefficients @ design`` ``shifts`` by so much in the level."""

    log_density: float
    shifts: dict[int, Array]
    downstream: Downstream
    candidates: Candidates
    weights: Array


class Ridge:
    """The posterior as the level's coefficient in one linear predictor rises by ``t``.

    Continuous cells keep their normal deviates, and discrete ones are summed out. Each child's
    coefficients for the level take back a share of the change that is expected in its mean. Those
    shares stay the same all along, so the steps add up, and each has a Jacobian of 1. A draw of
    ``t`` from this density then leaves the posterior unchanged (Liu and Sabatti 2000).

    A submodel that is not among ``priors`` keeps its parameters.
    """

    def __init__(
        self, downstream: Downstream, level: Level, predictor: int, priors: Mapping[int, LogPrior]
    ) -> None:
        self._state, self._index = state, index = downstream.state, downstream.index
        self._downstream, self._level, self._priors = downstream.take(level.cells), level, priors
        self._own, rows = state.structure.submodels[index], self._downstream.rows
        self._rise = np.eye(self._own.shape[0])[predictor]
        self._in_gaps = state.linear[index].take(rows, axis=1)
        likelihood, scales = self._own.likelihood, state.scales[index]
        if isinstance(likelihood, GaussianLikelihood):
            cells = state.targets[index][rows]
            self._deviates = likelihood.to_deviate(cells, state.eta(index, rows), scales)
        else:
            assert isinstance(likelihood, FiniteLikelihood)
            codes: Array = np.arange(likelihood.levels, dtype=likelihood.dtype)
            self._levels = self._downstream.candidates(codes[:, None])
        size = rows.size + level.others.size
        self._shares = np.zeros(len(downstream.slopes))
        for i, span in downstream.children.submodels.items():
            if i in priors:
                precisions = self._precisions(i)
                self._shares[span] = (precisions > 0) / (size + precisions / _INFORMATION)
        self._start = self._expected(*self._cells(0.0))
        self._elsewhere = {i: self._counted(i) for i in level.directions if level.others.size}
        self.sd = (self._precisions(index)[predictor] + _INFORMATION * level.others.size) ** -0.5

    def _precisions(self, index: int) -> Array:
        """Of a submodel's prior, along each of its directions."""
        precisions = self._priors[index].precisions(self._state.thetas[index])
        return np.square(self._level.directions[index]).dot(precisions)

    def _counted(self, index: int) -> tuple[Array, Array, Array]:
        """A submodel's targets, ``coefficients @ design`` and arms in the level's other rows."""
        state, rows = self._state, self._level.others
        counted = state.structure.submodels[index].counted
        rows = rows if counted is None else rows[counted[rows]]
        return state.targets[index][rows], state.linear[index].take(rows, axis=1), state.arm[rows]

    def _cells(self, t: float) -> tuple[Candidates, Array]:
        """The values that the cells may have, and their probabilities in the own submodel."""
        own, scales = self._own, self._state.scales[self._index]
        eta = own.linear_predictor(self._in_gaps + t * self._rise[:, None], self._downstream.arm)
        if isinstance(own.likelihood, FiniteLikelihood):
            return self._levels, own.likelihood.probabilities(eta, scales)
        assert isinstance(own.likelihood, GaussianLikelihood)
        cells = own.likelihood.from_deviate(self._deviates, eta, scales)[None]
        return self._downstream.candidates(cells), np.ones(cells.shape)

    def _expected(self, candidates: Candidates, chances: Array) -> Array:
        """What the cells add to the children's ``coefficients @ design``, in total."""
        return self._downstream.slopes.dot((candidates.features * chances).sum(axis=(1, 2)))

    def _theta(self, index: int, shift: Array) -> Array:
        return self._state.thetas[index] + shift.dot(self._level.directions[index])

    def __call__(self, t: float) -> Position:
        state, (candidates, chances) = self._state, self._cells(t)
        back = self._shares * (self._start - self._expected(candidates, chances))
        downstream = replace(self._downstream, rest=self._downstream.rest + back[:, None])
        shifts = {i: back[span] for i, span in downstream.children.submodels.items()}
        shifts[self._index] = t * self._rise
        later = downstream.total(candidates)
        top = later.max(axis=0)
        weights = chances * np.exp(later - top)
        total = top.sum() + np.log(weights.sum(axis=0)).sum()
        for i, (y, linear, arm) in self._elsewhere.items():
            submodel = state.structure.submodels[i]
            eta = submodel.linear_predictor(linear + shifts[i][:, None], arm)
            total += submodel.likelihood.log_density(y, eta, state.scales[i]).sum()
        shifts = {i: shift for i, shift in shifts.items() if i in self._priors}
        total += sum(self._priors[i](self._theta(i, shift))[0] for i, shift in shifts.items())
        return Position(total, shifts, downstream, candidates, weights)

    def go(self, position: Position, rng: np.random.Generator) -> None:
        """Cells that were summed out are drawn afresh."""
        state, rows = self._state, np.concatenate([self._downstream.rows, self._level.others])
        for i, shift in position.shifts.items():
            state.linear[i][:, rows] += shift[:, None]
        position.downstream.choose(position.candidates, categorical_draw(position.weights, rng))
        for i, shift in position.shifts.items():
            submodel, theta = state.structure.submodels[i], self._theta(i, shift)
            if submodel.likelihood.varying_spread:
                in_scale = (theta - state.thetas[i])[submodel.coefficients]
                state.linear[i][submodel.likelihood.means] -= in_scale
            state.set_parameters(i, theta, state.linear[i])


def slice_along(ridge: Ridge, rng: np.random.Generator) -> float:
    """Slice sampling with shrinkage (Neal 2003), from a window placed at random. Returns ``t``."""
    height, width = ridge(0.0).log_density - rng.standard_exponential(), WINDOW * ridge.sd
    low = -width * rng.random()
    high = low + width
    for _ in range(MOST_SHRINKS if np.isfinite(height) else 0):
        t = rng.uniform(low, high)
        if (position := ridge(t)).log_density >= height:
            ridge.go(position, rng)
            return t
        low, high = (t, high) if t < 0 else (low, t)
    return 0.0
