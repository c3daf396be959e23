"""Moves of single slopes on a discrete column, with its missing cells summed out.

They serve the children that ``calibrated`` cannot, such as those on which the column has a strong
effect.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.model.curves import curve_columns
from bayes_psmi.imputation.sampler.cells import log_sum
from bayes_psmi.imputation.sampler.density import Density
from bayes_psmi.imputation.sampler.downstream import Children, Downstream
from bayes_psmi.imputation.sampler.hamiltonian import Hamiltonian, metropolis
from bayes_psmi.imputation.sampler.log_prior import LogPrior
from bayes_psmi.imputation.sampler.state import State

_PER_SWEEP = 3
"""Slopes that are moved in a sweep, in rotation. Each costs a pass over its submodel's rows."""
_ACCEPTANCE = 0.44
"""The most efficient rate for a random walk in one dimension (Gelman, Roberts and Gilks 1996)."""


@dataclass
class _Slope:
    """One slope on the column, as a ``contrast`` of a later submodel's parameters."""

    children: Children
    contrast: Array
    scale: float = 4.0
    """In SDs given the cells. The usual 2.4 is too short, as the collapsed posterior is wider."""
    tries: int = 0


class CollapsedSlopes:
    """Partially collapsed Gibbs (van Dyk and Park 2008): a random walk on one slope at a time.

    The submodel's other parameters follow along their regression on that slope. The proposal is
    symmetric, and its target is the posterior with the column's cells summed out. That leaves the
    joint posterior unchanged provided that the cells are drawn afresh before anything uses them.
    """

    def __init__(
        self,
        state: State,
        index: int,
        children: Children,
        blocks: Mapping[int, tuple[Hamiltonian, LogPrior]],
    ) -> None:
        self._state, self._index, self.blocks = state, index, blocks
        self._slopes: list[_Slope] = []
        self._next, self._rows = 0, dict[int, Array]()
        gaps, curved = state.structure.submodels[index].gaps, curve_columns(state.structure.design)
        for i, features in children.submodels:
            submodel = state.structure.submodels[i]
            if i not in blocks:
                continue
            self._rows[i] = np.setdiff1d(np.union1d(submodel.observed, submodel.gaps), gaps)
            alone = replace(children, submodels=((i, features),))
            for j in (j for j in features if not curved[j]):
                for a in range(submodel.likelihood.means):
                    # The outcome has a slope in each arm, and one arm may be far less observed.
                    for arm in (-0.5, 0.5) if submodel.by_arm else (None,):
                        matrix = np.zeros(submodel.shape)
                        matrix[a, j] = 1
                        if arm is not None:
                            matrix[submodel.likelihood.predictors + a, j] = arm
                        contrast = np.zeros(submodel.size)
                        contrast[: submodel.coefficients] = matrix.ravel()[submodel.filled]
                        self._slopes.append(_Slope(alone, contrast))

    def __len__(self) -> int:
        return len(self._slopes)

    def step(
        self, own: Array, tables: dict[int, Array], adapt: bool, rng: np.random.Generator
    ) -> None:
        """``own`` and ``tables`` hold each submodel's log-likelihood by level and gap."""
        state, levels = self._state, np.arange(len(own))[:, None]
        summed = log_sum(own + sum(tables.values()))
        for _ in range(min(_PER_SWEEP, len(self._slopes))):
            self._next = (self._next + 1) % len(self._slopes)
            slope = self._slopes[self._next]
            i = slope.children.submodels[0][0]
            kernel, prior = self.blocks[i]
            density = Density(state, i, prior, self._rows[i])
            theta, linear = state.thetas[i], state.linear[i]
            step = slope.scale * rng.standard_normal() * kernel.direction(slope.contrast, theta)
            before = density.value(theta, linear)
            state.set_parameters(i, theta + step)
            table = Downstream.gather(state, self._index, slope.children)(levels)
            moved = log_sum(own + sum((tables | {i: table}).values()))
            after = density.value(state.thetas[i], state.linear[i])
            probability = metropolis(after + moved - before - summed)
            if rng.random() < probability:
                tables[i], summed = table, moved
            else:
                state.set_parameters(i, theta, linear)
            if adapt:
                slope.tries += 1
                slope.scale *= math.exp(
                    2 * (probability - _ACCEPTANCE) / math.sqrt(slope.tries + 3)
                )
