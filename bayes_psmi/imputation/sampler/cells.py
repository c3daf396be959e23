"""Updates of missing cells, all rows at once."""

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.families.base import UnboundedLikelihood, pick
from bayes_psmi.imputation.sampler.evidence import Evidence
from bayes_psmi.imputation.sampler.state import State

_HOPS = 12
_WINDOW = 6.0
"""Width of the slice sampler's first interval, in SDs of the cell's own submodel."""


def relative(log_weights: Array) -> Array:
    """Weights scaled so that the largest in each column is 1. What overflowed has weight 0."""
    finite = np.fmax(log_weights, -1e300)
    return np.exp(finite - finite.max(axis=0))


def slice_cells(evidence: Evidence, cells: Array, rng: np.random.Generator) -> Array:
    """Neal's slice sampler with shrinkage, which finds a cell however tightly it is pinned down.

    A count is treated as a continuous value, uniform up to the next whole number.
    """
    state, index = evidence.state, evidence.index
    likelihood = state.structure.submodels[index].likelihood
    assert isinstance(likelihood, UnboundedLikelihood)
    eta, scales = state.eta(index, evidence.rows), state.scales[index]

    def log_density(position: Array) -> Array:
        y = np.floor(position) if likelihood.whole else position
        return likelihood.log_density(y, eta, scales) + evidence(y[None])[0]

    origin = cells + rng.random(cells.size) if likelihood.whole else cells
    level = log_density(origin) - rng.standard_exponential(cells.size)
    width = _WINDOW * (likelihood.spread(eta, scales) + likelihood.whole)
    low = origin - width * rng.random(cells.size)
    high, result, pending = low + width, origin.copy(), np.arange(cells.size)
    # A cell that is still pending after the last round stays, which keeps the move reversible.
    for _ in range(60):
        trial = low + (high - low) * rng.random(pending.size)
        inside = log_density(trial) >= level
        result[pending[inside]] = trial[inside]
        left = np.flatnonzero(~inside)
        if not left.size:
            break
        below = trial < origin
        low, high = np.where(below, trial, low)[left], np.where(below, high, trial)[left]
        origin, level, pending = origin[left], level[left], pending[left]
        evidence, eta = evidence.take(left), eta[:, left]
    return np.floor(result) if likelihood.whole else result


def hop_cells(evidence: Evidence, cells: Array, rng: np.random.Generator) -> Array:
    """Draw each normal cell among evenly spaced values, its own included, within about 6 SDs.

    This is a Gibbs step on a lattice. It reaches the tails at once, and crosses between the
    separate modes that a square or a spline gives a cell, which local moves hardly do.
    """
    state, index = evidence.state, evidence.index
    mean, sd = state.eta(index, evidence.rows)[0], state.scales[index][0]
    spacing = rng.uniform(0.4, 0.6)
    position, offset = np.divmod((cells - mean) / sd, spacing)
    lattice = offset + spacing * np.arange(-_HOPS, _HOPS)[:, None]
    chosen = pick(relative(evidence(mean + sd * lattice) - 0.5 * lattice**2), rng)
    inside = (position >= -_HOPS) & (position < _HOPS)
    return np.where(inside, mean + sd * (offset + spacing * (chosen - _HOPS)), cells)


def redraw_rows(state: State, rows: Array, rng: np.random.Generator) -> None:
    """Propose all missing cells of each row together, one submodel after another.

    Cells that are missing together and closely related, such as weight and BMI, hold each other
    in place when they are updated one at a time. The observed cells decide on acceptance.
    """
    structure = state.structure
    x = state.x.take(rows, axis=1)
    values = {name: column[rows] for name, column in state.values.items()}
    targets, linear, log_ratio = [], [], np.zeros(rows.size)
    for index, submodel in enumerate(structure.submodels):
        name, likelihood, scales = submodel.column, submodel.likelihood, state.scales[index]
        linear.append(state.coefficients[index] @ x[: submodel.width])
        eta = submodel.combine(linear[index], values[structure.treatment] - 0.5)
        y, missing = state.targets[index][rows], np.isnan(structure.columns[name].values[rows])
        change = likelihood.log_density(y, eta, scales)
        change -= likelihood.log_density(y, state.eta(index, rows), scales)
        seen = ~missing if submodel.counted is None else ~missing & submodel.counted[rows]
        log_ratio += np.where(seen, change, 0)
        y[missing] = likelihood.draw(eta[:, missing], scales, rng)
        targets.append(y)
        if submodel.gaps.size and index == structure.parts[name][-1]:
            ys = [targets[i][missing] for i in structure.parts[name]]
            values[name][missing] = structure.plans[name].decode(ys)
            for term in structure.terms_of[name]:
                structure.design.write(x, term, values, slice(None))
    accepted = (-rng.standard_exponential(rows.size) < log_ratio) & np.isfinite(x).all(axis=0)
    moved = rows[accepted]
    state.x[:, moved] = x[:, accepted]
    state.arm[moved] = values[structure.treatment][accepted] - 0.5
    for name in structure.imputed:
        state.values[name][moved] = values[name][accepted]
    for index, submodel in enumerate(structure.submodels):
        state.linear[index][:, moved] = linear[index][:, accepted]
        if submodel.gaps.size:
            state.targets[index][moved] = targets[index][accepted]
