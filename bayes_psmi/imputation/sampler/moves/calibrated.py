"""A move of all a child's parameters, with a discrete column's missing cells summed out.

Where much of a column is missing, its coefficients in the treatment and outcome submodels are held
in place by the very cells that were imputed from them. Summing the cells out lets them go.
"""

from collections.abc import Sequence

from bayes_psmi.imputation.sampler.moves.blocks import Block
from bayes_psmi.imputation.sampler.moves.hamiltonian import metropolis
from bayes_psmi.imputation.sampler.moves.phase import Phase
from bayes_psmi.imputation.sampler.state.children import Children
from bayes_psmi.imputation.sampler.state.summed import Summed

_LEAST_RATE, _LEAST_TRIES = 0.3, 12
"""Below this rate of acceptance in the warm-up, the child goes back to its ordinary update."""


class CalibratedChild:
    """Regression calibration (Carroll and Stefanski 1990) as a proposal, corrected to be exact.

    The child's kernel runs with the column's terms at their means in each gap, given all but that
    child. Unless the column's effect is strong, that density is close to the one with the cells
    summed out. The kernel is reversible for the first, so the acceptance ratio is the change in the
    difference between the two (delayed acceptance; Christen and Fox 2005).
    """

    def __init__(self, block: Block, parent: int) -> None:
        self.block, self._parent = block, parent
        self._alone = Children.of(block.state, parent, [block.index])
        self._accepted: list[float] = []
        block.is_updated_by_parent = True

    def step(self, summed: Summed, phase: Phase, held: Sequence[int] = ()) -> None:
        """The slopes at the places ``held`` are about to have a move of their own."""
        block, state, index = self.block, self.block.state, self.block.index
        assert block.kernel is not None
        summed.calibrate(index)
        theta, linear = state.thetas[index], state.linear[index].copy()
        before = self._calibrated()
        block.kernel.held[list(held)] = True
        point = block.kernel(block.density(block.rows), theta, linear, phase)
        block.kernel.held[:] = False
        block.acceptance = block.kernel.acceptance
        if point.theta is theta:
            return
        state.set_parameters(index, point.theta, point.linear)
        tables = summed.downstream(self._alone).tables(summed.levels)
        trial = summed.trial(index, tables[index])
        probability = metropolis(trial.change - self._calibrated() + before)
        if block.rng.random() < probability:
            summed.accept(trial)
        else:
            state.set_parameters(index, theta, linear)
            block.kernel.flip_momentum()
        if phase.adapt:
            self._accepted.append(probability)
            tries, total = len(self._accepted), sum(self._accepted)
            block.is_updated_by_parent = tries < _LEAST_TRIES or total >= _LEAST_RATE * tries

    def _calibrated(self) -> float:
        """The child's log-likelihood in the gaps, as the design stands."""
        state, index, child = self.block.state, self.block.index, self.block.submodel
        rows = state.structure.submodels[self._parent].gaps
        rows = rows if child.counted is None else rows[child.counted[rows]]
        y, eta = state.targets[index][rows], state.eta(index, rows)
        return float(child.likelihood.log_density(y, eta, state.scales[index]).sum())
