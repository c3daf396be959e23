"""Where a chain starts."""

import numpy as np

from bayes_psmi.imputation.families.base import GaussianLikelihood
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.panel import Panel


def _near_own_values(submodel: Submodel, panel: Panel, cells: Array) -> Array:
    """The cells, moved to a line through each person's values and scattered as their changes are.

    In a slowly changing column, another person's value is many residual SDs away. Successive cells
    would hold each other there.
    """
    seen, x = submodel.observed, np.full(panel.rows, np.nan)
    x[seen] = submodel.target[seen]
    changes = np.diff(x[seen])[np.diff(panel.person[seen]) == 0]
    if not changes.any():
        return cells
    scatter = (cells - x[seen].mean()) * np.sqrt(np.mean(changes**2) / 2) / x[seen].std()
    # Someone who was never measured is given one of their cells to start from.
    people, first = np.unique(panel.person[submodel.gaps], return_index=True)
    unmeasured = first[~panel.any(~np.isnan(x))[people]]
    x[submodel.gaps[unmeasured]] = cells[unmeasured]
    x[panel.firsts] = panel.carried(x, backward=True)[panel.firsts]
    x[panel.lasts] = panel.carried(x)[panel.lasts]
    known = np.flatnonzero(~np.isnan(x))
    return np.interp(submodel.gaps, known, x[known]) + scatter


def dispersed_state(
    structure: Structure, rng: np.random.Generator, complete_x: Array | None = None
) -> State:
    """Fill each column's gaps from its observed values, leaning high or low by chance."""
    cells, histories = {}, structure.histories
    for index, submodel in enumerate(structure.submodels):
        if submodel.gaps.size:
            # The power, from 1/2 to 2, puts a column's mean rank between a third and two thirds.
            ranks = rng.random(submodel.gaps.size) ** np.exp(rng.uniform(-0.7, 0.7))
            observed = np.sort(submodel.target[submodel.observed])
            chosen = observed[np.minimum(ranks * observed.size, observed.size - 1).astype(int)]
            if submodel.likelihood.varying_spread:
                # Flexible residuals could close in on many equal cells, and never let them go.
                chosen = chosen + rng.normal(0, 0.2, chosen.size)
            is_continuous = isinstance(submodel.likelihood, GaussianLikelihood)
            if histories and submodel.is_repeated and is_continuous:
                near = _near_own_values(submodel, histories.panel, chosen)
                cells[index] = submodel.starting_cells(near, margin=0.01)
            else:
                cells[index] = submodel.starting_cells(chosen)
    thetas = [np.zeros(submodel.size) for submodel in structure.submodels]
    for theta, submodel in zip(thetas, structure.submodels, strict=True):
        # Hierarchical SDs start between 0.03 and 0.3, or lower if their priors expect that. While
        # the cells are still noise, a free product would learn that they have no effect in a level
        # that never measured them, and the chain could end in a minor mode of the opposite sign.
        sds = slice(submodel.likelihood_size, submodel.shared_size)
        theta[sds] = rng.uniform(-3.5, -1.2, len(submodel.hierarchical))
        for _, sd in submodel.shrunken:
            theta[sd.positions] += min(np.log(sd.kernel.scale / 0.2), 0) if sd.kernel else 0
        if submodel.intercepts is not None:
            theta[sds.stop - 1] = rng.uniform(-1.5, 0)  # That of the clusters is larger.
    return State(structure, cells, thetas, complete_x)
