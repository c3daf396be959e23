"""Moves of single slopes on a discrete column, with its missing cells summed out.

Where most of a column is missing, its slopes in the treatment's and the outcome's submodels are
held in place by the very cells that were imputed from them, and the effect with them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayes_psmi.imputation.families.base import categorical_quantile
from bayes_psmi.imputation.model.curves import curve_columns
from bayes_psmi.imputation.sampler.moves.base import Block, Move, Phase
from bayes_psmi.imputation.sampler.moves.discrete_cells import CollapsedGibbs
from bayes_psmi.imputation.sampler.moves.hamiltonian import metropolis
from bayes_psmi.imputation.sampler.moves.kernel import HamiltonianMonteCarlo
from bayes_psmi.imputation.sampler.state.children import Children
from bayes_psmi.imputation.sampler.state.downstream import Candidates, Downstream
from bayes_psmi.imputation.sampler.state.summed import Summed, Trial
from bayes_psmi.numerics.arrays import Array

_OVERRELAXATION = 0.8
"""Minus the autoregression of a proposal, which so falls on the other side of its mean."""
_REACH = 2.5
"""In SDs of the slope, the distance on each side over which the parabola is fitted."""
_WIDEST, _FURTHEST = 2.0, 3.0
"""In usual SDs, limits to a parabola's own SD and to the step to its top, for a straight tail."""
_TAILS = 5
"""The degrees of freedom of the proposal's noise, which let a slope out of a long tail."""
_FEW = 3
"""Of so few slopes one is moved in a sweep, and of more two, in rotation."""


@dataclass
class _Slope:
    """One slope on the column, as a ``contrast`` of a child's parameters.

    ``rows`` are those of the child in which the column is observed. ``sd`` is the slope's, with
    the cells summed out, over the one that the child's curvature gives.
    """

    block: Block
    children: Children
    rows: Array
    contrast: Array
    sd: float = 1.5
    tries: int = 0


def _slopes(block: Block, parent: int) -> Iterator[_Slope]:
    structure, submodel = block.state.structure, block.submodel
    alone, curved = Children.of(block.state, parent, block.index), curve_columns(structure.design)
    counted = np.union1d(submodel.observed, submodel.gaps)
    rows = np.setdiff1d(counted, structure.submodels[parent].gaps)
    for j in (j for j in alone.features if j < submodel.width and not curved[j]):
        for a in range(submodel.likelihood.means):
            # The outcome has a slope in each arm, and one arm may be far less observed.
            for arm in submodel.basis.points.T if submodel.basis else [()]:
                matrix = np.zeros(submodel.shape)
                matrix[a :: submodel.likelihood.predictors, j] = 1, *arm
                contrast = np.zeros(submodel.size)
                contrast[: submodel.coefficients] = matrix.ravel()[submodel.filled]
                yield _Slope(block, alone, rows, contrast)


class _Line:
    """The posterior as a slope moves, and the child's other parameters follow their regression."""

    def __init__(self, slope: _Slope, summed: Summed) -> None:
        self._block, self._summed, block = slope.block, summed, slope.block
        kernel = next(
            move.kernel for move in block.moves if isinstance(move, HamiltonianMonteCarlo)
        )
        state, index = block.state, block.index
        summed.calibrate(index)
        theta, ends = state.thetas[index], []
        step = kernel.hamiltonian.direction(slope.contrast, block.density(block.rows), theta)
        for end in (theta, theta + step):
            if end is not theta:
                state.set_parameters(index, end)
            self._downstream = summed.downstream(slope.children)
            in_gaps = self._downstream.linear_predictors(summed.levels)[index]
            ends.append((end, state.linear[index].copy(), in_gaps, state.eta(index, slope.rows)))
        state.set_parameters(index, *ends[0][:2])
        self._theta, self._linear, self._in_gaps, self._elsewhere = (
            (start, end - start) for start, end in zip(*ends, strict=True)
        )
        self._y = state.targets[index][slope.rows]

    def _observed(self, t: float) -> tuple[float, Array]:
        """The log prior and the likelihood of the rows without a gap, and the child's scales."""
        block, theta = self._block, _at(self._theta, t)
        assert block.prior is not None
        scales = block.submodel.scales(theta)
        each = block.submodel.likelihood.log_density(self._y, _at(self._elsewhere, t), scales)
        return float(each.sum() + block.prior(theta)[0]), scales

    def start(self) -> float:
        return self._observed(0)[0]

    def __call__(self, t: float) -> tuple[float, Trial]:
        """The log density, up to a constant, after ``t`` steps."""
        (observed, scales), index = self._observed(t), self._block.index
        table = self._downstream.log_likelihood(index, _at(self._in_gaps, t), scales)
        trial = self._summed.trial(index, table)
        return observed + trial.change, trial

    def go(self, t: float, trial: Trial) -> None:
        block = self._block
        block.state.set_parameters(block.index, _at(self._theta, t), _at(self._linear, t))
        self._summed.accept(trial)


def _at(line: tuple[Array, Array], t: float) -> Array:
    point = t * line[1]
    point += line[0]
    return point


def _parabola(line: _Line, t: float, height: float, usual: float) -> tuple[float, float]:
    """The step from ``t`` to the top of a parabola through the log density there, and its SD."""
    reach = _REACH * usual
    below, above = line(t - reach)[0], line(t + reach)[0]
    precision = max((2 * height - below - above) / reach**2, (_WIDEST * usual) ** -2)
    step = (above - below) / (2 * reach * precision)
    if not math.isfinite(step):
        return 0.0, usual
    return min(max(step, -_FURTHEST * usual), _FURTHEST * usual), precision**-0.5


class CollapsedSlopes(CollapsedGibbs):
    """Adler's (1981) over-relaxation of one slope at a time, as a Metropolis-Hastings proposal.

    It offsets the hold that the column's own parameters have on the slope, which move first.
    """

    pace = "cells"

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        assert block.children is not None
        children = [block.blocks[i] for i in block.children.submodels if block.blocks[i].prior]
        self._next = 0
        self._slopes = [slope for child in children for slope in _slopes(child, block.index)]

    @staticmethod
    def competence(block: Block) -> bool:
        is_plain = block.submodel.owners is None
        return CollapsedGibbs.competence(block) and block.mostly_missing and is_plain

    def replaces(self, other: Move, phase: Phase) -> bool:
        return super().replaces(other, phase) or type(other) is CollapsedGibbs

    def _draw(
        self,
        downstream: Downstream,
        levels: Candidates,
        tables: dict[int, Array],
        own: Array,
        weights: Array,
        places: Array,
        phase: Phase,
    ) -> None:
        summed = Summed(downstream, levels, own, tables, weights)
        if not phase.jump:
            self.move_slopes(summed, phase.adapt)
        summed.downstream().choose(levels, categorical_quantile(summed.chances, places))

    def move_slopes(self, summed: Summed, adapt: bool) -> None:
        """The next in the rotation."""
        for _ in range(bool(self._slopes) + (len(self._slopes) > _FEW)):
            self._next = (self._next + 1) % len(self._slopes)
            slope = self._slopes[self._next]
            sd = self._move(slope, summed, self.block.rng)
            if adapt:
                slope.tries += 1
                slope.sd *= (sd / slope.sd) ** (1 / min(slope.tries, 10))

    def _move(self, slope: _Slope, summed: Summed, rng: np.random.Generator) -> float:
        """Returns the slope's SD, as it seemed at the start."""
        line, spread = _Line(slope, summed), math.sqrt(1 - _OVERRELAXATION**2)
        start, noise = line.start(), rng.standard_t(_TAILS)
        step, sd = _parabola(line, 0, start, slope.sd)
        t = (1 + _OVERRELAXATION) * step + spread * sd * noise
        end, trial = line(t)
        step_back, sd_back = _parabola(line, t, end, slope.sd)
        noise_back = (t + (1 + _OVERRELAXATION) * step_back) / (spread * sd_back)
        odds = (_TAILS + noise * noise) / (_TAILS + noise_back * noise_back)
        log_ratio = end - start + (_TAILS + 1) / 2 * np.log(odds) + math.log(sd / sd_back)
        if rng.random() < metropolis(log_ratio):
            line.go(t, trial)
        return sd
