"""Updates of missing cells, all rows at once."""

import numpy as np

from bayes_psmi.imputation.families.base import (
    GaussianLikelihood,
    UnboundedLikelihood,
    categorical_draw,
)
from bayes_psmi.imputation.sampler.state.downstream import Downstream
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.imputation.sampler.state.tables import relative
from bayes_psmi.numerics.arrays import Array, running_sums

_MIRRORED = 0.85
"""The others are drawn afresh, or else some cells would only alternate between two values."""
_LATTICE_POINTS = 12
"""On each side of a cell's mean. Half an SD apart, they span all but 1e-9 of its normal."""
WINDOW = 6.0
"""Width of a slice sampler's first interval, in SDs. For a cell they are its own submodel's."""
MOST_SHRINKS = 60
"""Each about halves the interval, so that this many take it to the precision of a float."""


def mirrored_places(weights: Array, cells: Array, rng: np.random.Generator) -> Array:
    """Uniform places for the next draw of discrete cells, mostly opposite to their present ones.

    ``weights`` give the cells' full conditionals, in which their places are uniform and independent
    of all else. So they stay uniform when mirrored, and under any move that sums the cells out.
    """
    cumulative, at = running_sums(weights), cells * cells.size + np.arange(cells.size)
    within, choice = rng.random((2, cells.size))
    mirrored = 1 - (cumulative.take(at) - within * weights.take(at)) / cumulative[-1]
    # A cell that its conditional rules out, as one may at the start, has no place of its own.
    return np.where((choice < _MIRRORED) & (mirrored > 0) & (mirrored < 1), mirrored, within)


def slice_cells(downstream: Downstream, rng: np.random.Generator) -> None:
    """Slice sampling with shrinkage (Neal 2003), for cells that their children pin down.

    A proposal from a cell's own submodel is nearly always rejected when the outcome allows only
    a narrow range, and shrinking finds that range however narrow it is. The move is exact because
    the window is placed at random around the cell, so that any point of the slice would have led
    to the cell as readily. A count is treated as continuous, uniform up to the next whole number.
    """
    state, index = downstream.state, downstream.index
    likelihood = state.structure.submodels[index].likelihood
    assert isinstance(likelihood, UnboundedLikelihood)
    eta, scales = state.eta(index, downstream.cell_rows), state.scales[index]
    cells, whole = state.targets[index][downstream.cell_rows], downstream

    def log_density(position: Array) -> Array:
        y = np.floor(position) if likelihood.whole else position
        return likelihood.log_density(y, eta, scales) + downstream(y[None])[0]

    origin = cells + rng.random(cells.size) if likelihood.whole else cells
    level = log_density(origin) - rng.standard_exponential(cells.size)
    width = WINDOW * (likelihood.spread(eta, scales) + likelihood.whole)
    low = origin - width * rng.random(cells.size)
    high, result, pending = low + width, origin.copy(), np.arange(cells.size)
    # A cell that is still pending after the last round stays, which keeps the move reversible.
    for _ in range(MOST_SHRINKS):
        trial = low + (high - low) * rng.random(pending.size)
        inside = log_density(trial) >= level
        result[pending[inside]] = trial[inside]
        left = np.flatnonzero(~inside)
        if not left.size:
            break
        below = trial < origin
        low, high = np.where(below, trial, low)[left], np.where(below, high, trial)[left]
        origin, level, pending = origin[left], level[left], pending[left]
        downstream, eta = downstream.take(left), eta[:, left]
    whole.commit(np.floor(result) if likelihood.whole else result)


def griddy_gibbs(downstream: Downstream, rng: np.random.Generator) -> None:
    """Griddy Gibbs (Ritter and Tanner 1992), on a lattice through each cell's normal deviate.

    A square or a spline can give a cell separate modes, which local moves hardly cross. The move
    is exact, unlike the usual form with a fixed grid: every point of a lattice would have given
    the same lattice, so this is a Gibbs draw given the cell's offset. A cell beyond the lattice
    stays. The spacing is random so that repeated moves do not keep a cell on one lattice.
    """
    state, index = downstream.state, downstream.index
    likelihood = state.structure.submodels[index].likelihood
    assert isinstance(likelihood, GaussianLikelihood)
    eta, scales = state.eta(index, downstream.cell_rows), state.scales[index]
    cells = state.targets[index][downstream.cell_rows]
    spacing = rng.uniform(0.4, 0.6)
    position, offset = np.divmod(likelihood.to_deviate(cells, eta, scales), spacing)
    lattice = offset + spacing * np.arange(-_LATTICE_POINTS, _LATTICE_POINTS)[:, None]
    candidates = likelihood.from_deviate(lattice, eta, scales)
    chosen = categorical_draw(relative(downstream(candidates) - 0.5 * lattice**2), rng)
    inside = (position >= -_LATTICE_POINTS) & (position < _LATTICE_POINTS)
    downstream.commit(np.where(inside, candidates[chosen, np.arange(cells.size)], cells))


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
        arm = structure.exposure.basis(values[structure.treatment])
        eta = submodel.linear_predictor(linear[index], arm)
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
    state.arm[moved] = structure.exposure.basis(values[structure.treatment][accepted])
    for name in structure.imputed:
        state.values[name][moved] = values[name][accepted]
    for index, submodel in enumerate(structure.submodels):
        state.linear[index][:, moved] = linear[index][:, accepted]
        if submodel.gaps.size:
            state.targets[index][moved] = targets[index][accepted]
