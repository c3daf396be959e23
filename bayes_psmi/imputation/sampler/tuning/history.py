"""What a chain's warm-up watches, in order to judge its mixing."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bayes_psmi.imputation.sampler.moves.base import Block
from bayes_psmi.imputation.sampler.tuning.autocorrelation import Mixing
from bayes_psmi.numerics.arrays import Array

_MANY_CELLS = 100
"""The mean of fewer can stand still by chance."""


def _likeliest_slow(block: Block) -> Array:
    """Slopes on imputed columns, the shape of a column with many gaps, and the clusters' SD."""
    submodel, changing = block.submodel, block.state.structure.changing
    marked = np.zeros(submodel.shared_size, dtype=bool)
    slopes = np.tile(changing[: submodel.width], submodel.shape[0])
    marked[: submodel.coefficients] = slopes[submodel.filled]
    marked[submodel.coefficients : submodel.likelihood_size] = not block.few_gaps
    marked[-1] |= submodel.intercepts is not None
    return marked


def _heavy_tailed(block: Block) -> Array:
    """The shrunken coefficients, other than slopes on imputed columns."""
    marked = np.zeros(block.submodel.shared_size, dtype=bool)
    for group, _ in block.submodel.shrunken:
        marked[group.learned] = True
    marked[: block.submodel.likelihood_size] &= ~block.state.structure.slopes(block.index)
    return marked


class History:
    """After each sweep: the shared parameters, and then the means of the columns' many cells.

    Those means show slow random intercepts, and slow directions that no one parameter follows.
    """

    def __init__(self, blocks: Sequence[Block], skipped: int) -> None:
        self._blocks, self._skipped, self.rows = blocks, skipped, list[Array]()
        self._averaged = [block for block in blocks if block.submodel.gaps.size >= _MANY_CELLS]
        self._ends = np.cumsum([0, *(block.submodel.shared_size for block in blocks)])
        means = np.ones(len(self._averaged), dtype=bool)
        # The few that are likeliest to be slow are judged apart from the many.
        few = np.concatenate([*map(_likeliest_slow, blocks), means])
        self._peers = np.where(few, max(few.sum() / 2, 1), few.size)
        self.heavy_tailed = np.concatenate([*map(_heavy_tailed, blocks), ~means])

    def now(self) -> Array:
        state = self._blocks[0].state
        shared = [state.thetas[b.index][: b.submodel.shared_size] for b in self._blocks]
        means = [state.targets[b.index][b.submodel.gaps].mean() for b in self._averaged]
        return np.concatenate([*shared, means])

    def recent(self) -> Array:
        """Without the first third, or the sweeps before the moves were chosen."""
        return np.array(self.rows[max(self._skipped, len(self.rows) // 3) :])

    def mixing(self) -> Mixing:
        return Mixing.of(self.recent(), self._peers)

    def by_block(self, mixing: Mixing) -> list[Mixing]:
        return [mixing[start:stop] for start, stop in pairwise(self._ends)]

    def of_means(self, mixing: Mixing) -> Mixing:
        return mixing[self._ends[-1] :]
