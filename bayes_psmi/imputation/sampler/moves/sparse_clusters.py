"""A move for the clusters in which a continuous column is mostly or wholly missing.

There the cells hold the column's random intercept in place, and the children's intercepts hold the
cells. So all three move together: the cells keep their normal deviates, and each child's intercept
takes back a share of the change in its mean linear predictor. The map has a Jacobian of 1 in those
deviates and is undone by the opposite step, so a random walk needs only Metropolis's ratio.
"""

import math
from collections.abc import Mapping

import numpy as np

from bayes_psmi.imputation.families.base import GaussianLikelihood
from bayes_psmi.imputation.sampler.moves.base import Block, Move, Phase
from bayes_psmi.imputation.sampler.state.downstream import Downstream
from bayes_psmi.numerics.arrays import Array, group_totals

_MOSTLY = 0.7
_STEP_SIZES = (2.0, 0.6)
"""In SDs of an intercept given its observed cells. The shorter suits children that say much."""


class SparseClusters(Move):
    """``clusters`` are their codes, and ``owners`` says which of them holds each of ``rows``."""

    is_on = False

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        assert block.children is not None
        self._state, self._index, self._children = block.state, block.index, block.children
        submodel = block.submodel
        assert submodel.intercepts is not None
        grouping = submodel.intercepts.grouping
        gaps = np.bincount(grouping.codes[submodel.gaps], minlength=grouping.count)
        shares = gaps / grouping.sizes
        self.clusters = np.flatnonzero(shares > _MOSTLY)
        self._sizes = grouping.sizes[self.clusters]
        self._observed_shares = 1 - shares[self.clusters]
        self.rows = np.flatnonzero(shares[grouping.codes] > _MOSTLY)
        self.owners = np.searchsorted(self.clusters, grouping.codes[self.rows])
        self._is_gap = np.isin(self.rows, submodel.gaps)
        self._cells = np.flatnonzero(np.isin(submodel.gaps, self.rows))

    @staticmethod
    def competence(block: Block) -> bool:
        is_gaussian = isinstance(block.submodel.likelihood, GaussianLikelihood)
        return bool(block.prior and block.children and block.submodel.intercepts) and is_gaussian

    def tune(self, is_slow: bool) -> None:
        self.is_on = bool(self.clusters.size) and self.block.information is not None

    def _intercepts(self, index: int) -> tuple[Array, float]:
        """Where in its vector a submodel has these clusters' intercepts, and their SD."""
        submodel = self._state.structure.submodels[index]
        assert submodel.intercepts is not None
        log_sd = self._state.thetas[index][submodel.hierarchical[-1][1].positions]
        return submodel.intercepts.positions[:, self.clusters], math.exp(log_sd)

    def _totals(self, values: Array) -> Array:
        return group_totals(values, self.owners, self.clusters.size)

    def step(self, phase: Phase) -> None:
        information, rng = self.block.yielding(), self.block.rng
        sd, own = self._intercepts(self._index)[1], information[self._index][0, self.clusters]
        usual = (own * self._observed_shares + sd**-2) ** -0.5
        for size in _STEP_SIZES:
            steps = size * usual * rng.standard_normal(own.size)
            self.move(steps, information, -rng.standard_exponential(own.size))

    def move(self, steps: Array, information: Mapping[int, Array], thresholds: Array) -> Array:
        """Take each step whose log ratio passes its threshold. Returns those log ratios."""
        state, index, rows, is_gap = self._state, self._index, self.rows, self._is_gap
        submodels, scales = state.structure.submodels, state.scales[index]
        likelihood = submodels[index].likelihood
        assert isinstance(likelihood, GaussianLikelihood)
        downstream = Downstream.gather(state, index, self._children).take(self._cells)
        before, cells = state.eta(index, rows), state.targets[index][downstream.rows]
        after = before.copy()
        after[0] += steps[self.owners]
        deviates = likelihood.to_deviate(cells, before[:, is_gap], scales)
        moved = likelihood.from_deviate(deviates, after[:, is_gap], scales)
        by_row = np.where(is_gap, 0, self._change(index, before, after))
        by_row[is_gap] += sum(downstream.within_limits(moved).values())
        candidates = downstream.candidates(moved[None])
        changes = {index: steps[None]}
        for i, eta in downstream.linear_predictors(candidates).items():
            before = state.eta(i, rows)
            after = before.copy()
            after[:, is_gap] = eta[:, 0]
            if i in information:
                precision = information[i][:, self.clusters]
                share = precision / (precision + self._intercepts(i)[1] ** -2)
                changes[i] = share * self._totals((before - after)[: len(share)]) / self._sizes
                after[: len(share)] += changes[i][:, self.owners]
            by_row += self._change(i, before, after)
        log_ratios = self._totals(by_row)
        for i, change in changes.items():
            positions, sd = self._intercepts(i)
            log_ratios -= (change * (state.thetas[i][positions] + change / 2)).sum(axis=0) / sd**2
        accepted = thresholds < log_ratios
        downstream.commit(np.where(accepted[self.owners[is_gap]], moved, cells))
        for i, change in changes.items():
            change = np.where(accepted, change, 0)
            state.thetas[i] = state.thetas[i].copy()
            state.thetas[i][self._intercepts(i)[0]] += change
            state.linear[i][: len(change), rows] += change[:, self.owners]
        return log_ratios

    def _change(self, index: int, before: Array, after: Array) -> Array:
        """In each row's log-likelihood under a submodel, between two linear predictors."""
        state, submodel = self._state, self._state.structure.submodels[index]
        y, scales = state.targets[index][self.rows], state.scales[index]
        old, new = (submodel.likelihood.log_density(y, eta, scales) for eta in (before, after))
        counted = True if submodel.counted is None else submodel.counted[self.rows]
        return np.where(counted, new - old, 0)
