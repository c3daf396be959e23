"""A joint update of the cells that a person lacks in several periods running."""

from dataclasses import replace

import numpy as np

from bayes_psmi.imputation.model.longitudinal.forward import Forward
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.sampler.moves.base import Block, Move, Phase
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.panel import Panel

_LONG = 4
"""Cells in a run from which one at a time is slow. A run that ends follow-up counts one more."""
_COMMON = 0.25
"""The share of a column's cells in long runs, from which the move repays its cost."""


def _repeated(structure: Structure) -> list[str]:
    """The imputed columns that have a cell of their own in each period."""
    firsts = map(structure.first_part, structure.imputed)
    return [each.column for each in firsts if each.is_repeated]


class AncestralRuns(Move):
    """It ends the sweep, if many cells are in long runs.

    In a run each cell is held by its neighbours, so the whole moves as a slow random walk. Each
    person has one run redrawn, and half of the time whatever else they lack in those rows too.
    """

    pace = "sweeps"

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        structure, found, self.is_on = block.state.structure, [np.empty((3, 0), int)], False
        assert structure.histories is not None
        panel = structure.histories.panel
        for k, name in enumerate(_repeated(structure)):
            lacks = np.isnan(structure.columns[name].values)
            starts = np.flatnonzero(lacks & (panel.lagged(lacks) == 0))
            ends = np.flatnonzero(lacks & (panel.is_last | ~np.roll(lacks, -1)))
            is_long = ends - starts + 1 + panel.is_last[ends] >= _LONG
            found.append(np.array([starts, ends, np.full(ends.size, k)])[:, is_long])
            self.is_on |= bool((ends - starts + 1)[is_long].sum() > _COMMON * lacks.sum())
        self._runs = np.hstack(found)

    @staticmethod
    def competence(block: Block) -> bool:
        owns_cells = all(each.groups for each in block.blocks if each.submodel.gaps.size)
        return block is block.blocks[-1] and owns_cells and any(x.groups for x in block.blocks)

    def step(self, phase: Phase) -> None:
        state, rng = self.block.state, self.block.rng
        assert state.structure.histories is not None
        panel, runs = state.structure.histories.panel, rng.permutation(self._runs, axis=1)
        people, picked = np.unique(panel.person[runs[0]], return_index=True)
        own, (starts, ends, columns) = Panel(panel.lengths[people]), runs[:, picked]
        rows = panel.firsts[people][own.person] + own.position
        within = (rows >= starts[own.person]) & (rows <= ends[own.person])
        takes_all = rng.random(people.size) < 0.5
        chosen = {
            name: within
            & (takes_all | (columns == k))[own.person]
            & np.isnan(state.structure.columns[name].values[rows])
            for k, name in enumerate(_repeated(state.structure))
        }
        redraw_histories(state, own, rows, chosen, rng)


def _proposed(
    state: State, own: Panel, rows: Array, chosen: dict[str, Array], rng: np.random.Generator
) -> tuple[dict[str, Array], list[Array]]:
    """The columns and the submodels' targets in those rows, with the chosen cells drawn anew."""
    structure = state.structure
    values = {name: state.values[name][rows] for name in structure.columns}
    targets = [each[rows] for each in state.targets]
    forward = Forward(structure, map(structure.first_part, chosen), own.people)
    for period in range(own.periods):
        at = np.minimum(own.firsts + period, own.lasts)
        forward.begin({name: x[at] for name, x in values.items() if name not in chosen})
        for name, marked in chosen.items():
            if (who := np.flatnonzero(marked[at] & (period < own.lengths))).size:
                x, ys = forward.design(structure.first_part(name)).take(who, axis=1), []
                for index in structure.parts[name]:
                    submodel = structure.submodels[index]
                    eta = state.coefficients[index] @ x[: submodel.width]
                    ys.append(submodel.likelihood.draw(eta, state.scales[index], rng))
                    targets[index][at[who]] = ys[-1]
                values[name][at[who]] = structure.fitted[name].decode(ys)
            forward.now[name] = values[name][at]
    return values, targets


def redraw_histories(
    state: State, own: Panel, rows: Array, chosen: dict[str, Array], rng: np.random.Generator
) -> None:
    """Independence Metropolis-Hastings for each person, by ancestral sampling in time order.

    ``rows`` are all those of some people, whose panel is ``own``. The densities of the ``chosen``
    cells cancel against the proposal's, which leaves those of all the person's other values.
    """
    structure = state.structure
    assert structure.histories is not None
    values, targets = _proposed(state, own, rows, chosen, rng)
    values = replace(structure.histories, panel=own).values(values)
    x, log_ratio, linear = structure.design.matrix(values, rows.size), np.zeros(rows.size), []
    for index, submodel in enumerate(structure.submodels):
        likelihood, scales, y = submodel.likelihood, state.scales[index], targets[index]
        linear.append(state.coefficients[index] @ x[: submodel.width])
        eta = submodel.linear_predictor(linear[index], values[structure.treatment])
        change = likelihood.log_density(y, eta, scales)
        change -= likelihood.log_density(y, state.eta(index, rows), scales)
        redrawn = chosen.get(submodel.column, np.zeros(rows.size, bool))
        counted = ~redrawn if submodel.counted is None else ~redrawn & submodel.counted[rows]
        log_ratio += np.where(counted, change, 0)
        if submodel.limits is not None and redrawn.any():
            low, high = submodel.limits[:, np.searchsorted(submodel.gaps, rows[redrawn])]
            log_ratio[redrawn] += np.where((y[redrawn] >= low) & (y[redrawn] <= high), 0, -np.inf)
    log_ratio[~np.isfinite(x).all(axis=0)] = -np.inf
    accepted = -rng.standard_exponential(own.people) < np.bincount(own.person, log_ratio)
    kept = np.flatnonzero(accepted[own.person])
    moved = rows[kept]
    state.x[:, moved], state.all_linear[:, moved] = x[:, kept], np.vstack(linear)[:, kept]
    for name in (*chosen, *structure.histories.each):
        state.values[name][moved] = values[name][kept]
    for index in (index for name in chosen for index in structure.parts[name]):
        state.targets[index][moved] = targets[index][kept]
