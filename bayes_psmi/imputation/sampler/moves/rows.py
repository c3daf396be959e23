"""A joint update of the cells that are missing in one row."""

from itertools import combinations

import numpy as np

from bayes_psmi.imputation.sampler.moves.base import Block, Move, Phase
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.numerics.arrays import Array


class AncestralRows(Move):
    """It ends the sweep, if some column's cells mostly stay put where others are missing too.

    It is always on where outcomes are missing together. One may be cut from another, whose cells
    then move freely but never across the threshold.
    """

    pace = "sweeps"
    is_on = False

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        structure = block.state.structure
        firsts = (structure.first_part(name) for name in structure.imputed)
        gaps = np.concatenate([sub.gaps[: None if sub.owners is None else 0] for sub in firsts])
        self._several = np.bincount(gaps, minlength=structure.rows) > 1
        outcomes = {sub.column: sub.gaps for sub in structure.submodels if sub.by_arm}
        if any(np.intersect1d(*pair).size for pair in combinations(outcomes.values(), 2)):
            self.is_on = True

    @staticmethod
    def competence(block: Block) -> bool:
        owns_cells = all(each.children for each in block.blocks if each.submodel.gaps.size)
        return block is block.blocks[-1] and owns_cells and bool(block.state.structure.imputed)

    def tune(self, is_slow: bool) -> None:
        for block in (each for each in self.block.blocks if each.submodel.owners is None):
            shared = block.mobility[self._several[block.submodel.gaps]]
            self.is_on |= bool(shared.size and shared.mean() < 0.5)

    def step(self, phase: Phase) -> None:
        redraw_rows(self.block.state, np.flatnonzero(self._several), self.block.rng)


def redraw_rows(state: State, rows: Array, rng: np.random.Generator) -> None:
    """Independence Metropolis-Hastings for all missing cells of a row, by ancestral sampling.

    Cells that are missing together and closely related, such as weight and BMI, hold each other
    in place when they are updated one at a time. Here each is proposed from its own submodel, in
    turn. Those densities cancel against the posterior's, which leaves the likelihood of the row's
    observed cells as the acceptance ratio.
    """
    structure = state.structure
    x = state.x.take(rows, axis=1)
    values = {name: column[rows] for name, column in state.values.items()}
    targets, linear, log_ratio = [], [], np.zeros(rows.size)
    for index, submodel in enumerate(structure.submodels):
        name, likelihood, scales = submodel.column, submodel.likelihood, state.scales[index]
        linear.append(submodel.product(state.thetas[index], state.coefficients[index], x, rows))
        eta = submodel.linear_predictor(linear[index], values[structure.treatment])
        y, missing = state.targets[index][rows], np.isnan(structure.columns[name].values[rows])
        missing &= submodel.owners is None  # A cluster's cell is no one row's to redraw.
        change = likelihood.log_density(y, eta, scales)
        change -= likelihood.log_density(y, state.eta(index, rows), scales)
        seen = ~missing if submodel.counted is None else ~missing & submodel.counted[rows]
        log_ratio += np.where(seen, change, 0)
        targets.append(y)
        if not submodel.gaps.size or submodel.owners is not None:
            continue
        y[missing] = likelihood.draw(eta[:, missing], scales, rng)
        if submodel.limits is not None:
            low, high = submodel.limits[:, np.searchsorted(submodel.gaps, rows[missing])]
            log_ratio[missing] += np.where((y[missing] >= low) & (y[missing] <= high), 0, -np.inf)
        if index == structure.parts[name][-1]:
            ys = [targets[i][missing] for i in structure.parts[name]]
            values[name][missing] = structure.fitted[name].decode(ys)
            for term in structure.terms_of[name]:
                structure.design.write(x, term, values, slice(None))
    accepted = (-rng.standard_exponential(rows.size) < log_ratio) & np.isfinite(x).all(axis=0)
    moved = rows[accepted]
    state.x[:, moved] = x[:, accepted]
    for name in structure.imputed:
        state.values[name][moved] = values[name][accepted]
    for index, submodel in enumerate(structure.submodels):
        state.linear[index][:, moved] = linear[index][:, accepted]
        if submodel.gaps.size:
            state.targets[index][moved] = targets[index][accepted]
