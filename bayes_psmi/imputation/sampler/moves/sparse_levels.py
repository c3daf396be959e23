"""The levels of complete columns in which another is hardly observed, and their ridge moves."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bayes_psmi.imputation.families.base import FiniteLikelihood, GaussianLikelihood
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.sampler.moves.base import Block, Move, Phase
from bayes_psmi.imputation.sampler.moves.ridge import Level, Ridge, slice_along
from bayes_psmi.imputation.sampler.state.children import Children
from bayes_psmi.imputation.sampler.state.downstream import Downstream
from bayes_psmi.imputation.sampler.state.log_prior import LogPrior
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.numerics.arrays import Array

_SPARSE, _SPARSER = 8, 3
"""A sparse level has over so many gaps for each observed value, and over so many times as many as
the column has in all."""
_ENOUGH = 0.5
"""The other moves are enough if their mean squared step is over this share of a ridge move's."""


def _indicators(state: State) -> Iterator[tuple[Array, Array]]:
    """Whether each row is in a level, and the mix of the complete columns that is 1 just there."""
    design, width = state.structure.design, state.structure.submodels[0].width
    for span in (s for s in design.spans if s.stop <= width and design.binary[s].all()):
        counts, reference = np.zeros(state.structure.rows), np.eye(1, width)[0]
        for j in range(span.start, span.stop):
            low, high, mix = state.x[j].min(), state.x[j].max(), np.zeros(width)
            mix[[0, j]] = -low / (high - low), 1 / (high - low)
            yield (inside := state.x[j] == high), mix
            counts, reference = counts + inside, reference - mix
        if counts.max() == 1:
            yield counts == 0, reference


def _directions(submodel: Submodel, mix: Array) -> Array:
    positions, columns = np.full(submodel.shape, -1), np.flatnonzero(mix)
    positions.ravel()[submodel.filled] = np.arange(submodel.coefficients)
    if submodel.likelihood.varying_spread:
        # The log of the scale serves as the spread's intercept.
        positions[submodel.likelihood.means, 0] = submodel.coefficients
    directions = np.zeros((len(positions), submodel.size))
    for direction, at in zip(directions, positions[:, columns], strict=True):
        if at.min() >= 0:
            direction[at] = mix[columns]
    return directions


def _sparse_levels(state: State, index: int, children: Children) -> list[Level]:
    submodels, levels = state.structure.submodels, list[Level]()
    own = submodels[index]
    least = max(_SPARSE, _SPARSER * own.gaps.size / own.observed.size)
    for inside, mix in _indicators(state):
        cells = np.flatnonzero(inside[own.gaps])
        if cells.size > least * np.count_nonzero(inside[own.observed]):
            others = np.setdiff1d(np.flatnonzero(inside), own.gaps[cells])
            directions = {i: _directions(submodels[i], mix) for i in (index, *children.submodels)}
            levels.append(Level(cells, others, directions))
    return levels


@dataclass
class RidgeMove:
    """For one linear ``predictor`` of a submodel, in one level.

    The warm-up sums the squares of its ``steps``, and of those that ``others`` take between them.
    """

    state: State
    index: int
    children: Children
    level: Level
    predictor: int
    steps: float = 0.0
    others: float = 0.0
    last: float | None = None

    @property
    def is_needed(self) -> bool:
        return self.others <= _ENOUGH * self.steps

    def ridge(self, priors: Mapping[int, LogPrior]) -> Ridge:
        """Through where the chain stands."""
        downstream = Downstream.gather(self.state, self.index, self.children)
        return Ridge(downstream, self.level, self.predictor, priors)

    def step(self, priors: Mapping[int, LogPrior], adapt: bool, rng: np.random.Generator) -> None:
        if adapt and self.last is not None:
            self.others += (self._mean() - self.last) ** 2
        t = slice_along(self.ridge(priors), rng)
        if adapt:
            self.steps, self.last = self.steps + t * t, self._mean()

    def _mean(self) -> float:
        """Of the predictor in the level's gaps."""
        rows = self.state.structure.submodels[self.index].gaps[self.level.cells]
        return float(self.state.linear[self.index][self.predictor, rows].mean())


class SparseLevels(Move):
    """The ``ridges`` of a column, which are dropped if the other moves do as well without them."""

    is_on = False

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        state, index, children = block.state, block.index, block.children
        assert children is not None
        self.priors = {each.index: each.prior for each in block.blocks if each.prior}
        self.ridges = [
            RidgeMove(state, index, children, level, predictor)
            for level in _sparse_levels(state, index, children)
            for predictor, direction in enumerate(level.directions[index])
            if direction.any()
        ]

    @staticmethod
    def competence(block: Block) -> bool:
        """Not for a count, whose cells can be neither carried along nor summed out."""
        own = block.submodel
        can_move = isinstance(own.likelihood, FiniteLikelihood | GaussianLikelihood)
        is_plain = own.owners is None and own.column != block.state.structure.treatment
        return bool(block.prior and block.children) and can_move and is_plain

    def tune(self, is_slow: bool) -> None:
        self.is_on = bool(self.ridges)

    def step(self, phase: Phase) -> None:
        for ridge in () if phase.jump else self.ridges:
            ridge.step(self.priors, phase.adapt, self.block.rng)

    def end_tuning(self) -> None:
        self.ridges = [ridge for ridge in self.ridges if ridge.is_needed]
