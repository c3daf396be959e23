"""A move of all a child's parameters, with a discrete column's missing cells summed out.

Where much of a column is missing, its coefficients in the treatment and outcome submodels are held
in place by the very cells that were imputed from them. Summing the cells out lets them go.
"""

from dataclasses import replace

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.sampler.blocks import Block
from bayes_psmi.imputation.sampler.cells import log_sum, relative
from bayes_psmi.imputation.sampler.density import Density
from bayes_psmi.imputation.sampler.downstream import Candidates, Children, Downstream
from bayes_psmi.imputation.sampler.hamiltonian import metropolis
from bayes_psmi.imputation.sampler.phase import Phase

_LEAST_RATE, _LEAST_TRIES = 0.3, 12
"""Below this rate of acceptance in the warm-up, the child goes back to its ordinary update."""


class CalibratedChild:
    """Regression calibration (Carroll and Stefanski 1990) as a proposal, corrected to be exact.

    The child's kernel runs with the column's terms at their means in each gap, given all but that
    child. Unless the column's effect is strong, that density is close to the one with the cells
    summed out. The kernel is reversible for the first, so the acceptance ratio is the change in the
    difference between the two (delayed acceptance; Christen and Fox 2005).

    The cells must be drawn afresh before anything else uses them.
    """

    def __init__(self, block: Block, parent: int, children: Children) -> None:
        self.block, self._parent, self._children = block, parent, children
        own = tuple(pair for pair in children.submodels if pair[0] == block.index)
        self._alone, self._accepted = replace(children, submodels=own), list[float]()
        block.is_led = True

    def step(self, levels: Candidates, own: Array, tables: dict[int, Array], phase: Phase) -> None:
        """``own`` and ``tables`` hold each submodel's log-likelihood by level and gap."""
        block, state, index = self.block, self.block.state, self.block.index
        assert block.kernel is not None
        assert block.prior is not None
        others = sum((table for i, table in tables.items() if i != index), own)
        weights = relative(others)
        weights /= weights.sum(axis=0)
        features = levels.features
        means = (
            features[..., 0].dot(weights)
            if features.shape[2] == 1
            else np.einsum("flr,lr->fr", features, weights)
        )
        Downstream.gather(state, self._parent, self._children).write_features(means)
        theta, linear = state.thetas[index], state.linear[index]
        before = log_sum(others + tables[index]) - self._calibrated()
        point = block.kernel(Density(state, index, block.prior, block.rows), theta, linear, phase)
        block.acceptance = block.kernel.acceptance
        if point.theta is theta:
            return
        state.set_parameters(index, point.theta, point.linear)
        table = Downstream.gather(state, self._parent, self._alone).by_submodel(levels)[index]
        probability = metropolis(log_sum(others + table) - self._calibrated() - before)
        if block.rng.random() < probability:
            tables[index] = table
        else:
            state.set_parameters(index, theta, linear)
            block.kernel.turn_back()
        if phase.adapt:
            self._accepted.append(probability)
            tried = len(self._accepted) >= _LEAST_TRIES
            block.is_led = not tried or sum(self._accepted) >= _LEAST_RATE * len(self._accepted)

    def _calibrated(self) -> float:
        """The child's log-likelihood in the gaps, as the design stands."""
        state, index, child = self.block.state, self.block.index, self.block.submodel
        rows = state.structure.submodels[self._parent].gaps
        rows = rows if child.counted is None else rows[child.counted[rows]]
        y, eta = state.targets[index][rows], state.eta(index, rows)
        return float(child.likelihood.log_density(y, eta, state.scales[index]).sum())
