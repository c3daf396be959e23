"""The joint model in PyMC. This is its definition: the step methods only sample it faster."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_psmi.imputation.families.base import FiniteLikelihood
from bayes_psmi.imputation.model.parameters import ParameterBlock
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.pymc_api import quiet_pymc
from bayes_psmi.numerics.arrays import EVERY_ROW, Array

_LARGEST_COUNT = 2**53


def coordinates(structure: Structure) -> dict[str, Any]:
    """The labels of every dimension. Missing cells are labelled by their rows' positions."""
    coords: dict[str, Any] = {}
    for group in structure.groups:
        coords.update(group.dims)
    for name in structure.imputed:
        coords[f"{structure.stems[name]}_row"] = structure.columns[name].gaps
        first = structure.first_part(name)
        coords[_cell_dim(structure, first)] = first.gaps
    return coords


def _cell_dim(structure: Structure, submodel: Submodel) -> str:
    stem = structure.stems[submodel.column]
    return f"{stem}_row" if submodel.owners is None else f"{stem}_first_row"


def starting_values(structure: Structure) -> dict[str, Array]:
    """For ``pm.sample``, which then need not build a graph to find them.

    They are not the variables' own ``initval``, because PyMC cannot transform a model with those.
    """
    values: dict[str, Array] = {
        group.free_variable: np.full(group.positions.shape, float(group.is_scale))
        for group in structure.groups
        if group.is_fast
    }
    for submodel in structure.submodels:
        if submodel.gaps.size:
            cells = np.resize(_observed(submodel), submodel.gaps.size)
            values[submodel.latent] = submodel.starting_cells(cells).astype(cells.dtype)
    return values


def _observed(submodel: Submodel) -> Array:
    return submodel.target[submodel.observed].astype(np.int64 if submodel.is_discrete else float)


def build_model(structure: Structure) -> Any:
    with quiet_pymc() as pm, pm.Model(coords=coordinates(structure), model=None) as model:
        import pytensor.tensor as pt

        columns = structure.columns
        values = {name: pt.constant(c.values) for name, c in columns.items() if not c.gaps.size}
        blocks, shown = _Blocks(structure, pt), dict(values)

        def fill(name: str, cells: list[Any]) -> None:
            stem, decoded = structure.stems[name], structure.decoded(name, cells, pt)
            known = pt.constant(np.nan_to_num(columns[name].values))
            values[name] = pt.set_subtensor(known[pt.constant(columns[name].gaps)], decoded)
            reported = structure.reported(name, decoded, shown, pt)
            shown[name] = pt.set_subtensor(known[pt.constant(columns[name].gaps)], reported)
            pm.Deterministic(f"{stem}_unobserved", reported, dims=f"{stem}_row")

        # In long data a column predicts itself, and a PyMC variable cannot be its own parent.
        # So the cells come first, under a flat prior, and their density is added as a potential.
        free = {}
        for name in structure.imputed if structure.histories else ():
            for submodel in (structure.submodels[index] for index in structure.parts[name]):
                free[submodel] = _flat(pm, submodel, _cell_options(pm, pt, structure, submodel))
            fill(name, [free[structure.submodels[index]] for index in structure.parts[name]])
        values = structure.with_histories(values, pt)
        for name in structure.fitted:
            cells = []
            for submodel in (structure.submodels[index] for index in structure.parts[name]):
                coefficients, scales, intercepts = _parameters(pm, pt, submodel)
                linear = blocks.product(coefficients, submodel.width, values)
                for a, offset in submodel.offsets(intercepts, EVERY_ROW):
                    linear = pt.inc_subtensor(linear[a], offset)
                eta = submodel.linear_predictor(linear, values.get(structure.treatment), pt)
                cells.append(
                    _likelihood(pm, pt, structure, submodel, eta, scales, free.get(submodel))
                )
            if columns[name].gaps.size and not free:
                fill(name, cells)
    return model


class _Blocks:
    """The design: a constant for its leading complete terms, and a graph for each later one.

    A huge design has a graph for every term, which takes no memory until it is compiled.
    """

    def __init__(self, structure: Structure, pt: Any) -> None:
        self._design, self._pt = structure.design, pt
        self._first = 1 if structure.is_huge else structure.fixed_width
        self._terms = sum(span.stop <= self._first for span in structure.design.spans)
        self._fixed, self._later = pt.constant(structure.complete_design(self._first)), list[Any]()

    def product(self, coefficients: Any, width: int, values: Mapping[str, Any]) -> Any:
        """``coefficients @ design[:width]``."""
        pt, first = self._pt, self._first
        if width <= first:
            return pt.dot(coefficients, self._fixed if width == first else self._fixed[:width])
        while first + len(self._later) < width:
            self._later += self._design.standardised(self._terms, values, pt)
            self._terms += 1
        later = pt.stack(self._later[: width - first])
        return pt.dot(coefficients[:, :first], self._fixed) + pt.dot(coefficients[:, first:], later)


def _variable(pm: Any, group: ParameterBlock) -> Any:
    dims = tuple(group.dims) or None
    options = {"shape": group.positions.shape, "dims": dims}
    if group.sd is None:
        distribution = getattr(pm, group.prior.distribution)
        return distribution(group.name, **group.prior.parameters, **options)
    sd = _variable(pm, group.sd)
    units = group.units(sd)
    width = group.sds(sd) / units if group.partly_centred else 1.0
    raw = pm.Normal(group.free_variable, sigma=width, **options)
    return pm.Deterministic(group.name, group.location + units * raw, dims=dims)


def _parameters(pm: Any, pt: Any, submodel: Submodel) -> tuple[Any, Any, Any]:
    """The matrix of coefficients, the scales and any random intercepts, from its variables."""
    # The last piece is the zero for the places that no variable fills.
    places = np.full(submodel.shape[0] * submodel.width, submodel.coefficients)
    pieces, others, taken, intercepts = [], [], 0, None
    for group in submodel.groups[: len(submodel.groups) - len(submodel.hierarchical)]:
        variable = _variable(pm, group)
        if group.positions.min() >= submodel.shared_size:
            intercepts = variable if variable.ndim == 2 else variable[None]
            continue
        if group.positions.min() >= submodel.coefficients:
            others.append(variable)
            continue
        if not np.isscalar(group.multiplier):
            variable = variable * group.multiplier
        pieces.append(variable if variable.ndim == 1 else pt.flatten(variable))
        places[submodel.filled[group.positions.ravel()]] = taken + np.arange(group.positions.size)
        taken += group.positions.size
    flat = pt.concatenate([*pieces, pt.constant(np.zeros(1))])
    matrix = flat[pt.constant(places.reshape(submodel.shape))]
    return matrix, others[0] if len(others) == 1 else others, intercepts


def _cell_options(pm: Any, pt: Any, structure: Structure, submodel: Submodel) -> dict[str, Any]:
    options = {"dims": _cell_dim(structure, submodel), "shape": submodel.gaps.size}
    if submodel.limits is not None and not submodel.is_discrete:
        ends, transforms = tuple(map(pt.constant, submodel.limits)), pm.distributions.transforms
        options["default_transform"] = transforms.Interval(bounds_fn=lambda *_: ends)
    return options


def _flat(pm: Any, submodel: Submodel, options: dict[str, Any]) -> Any:
    """The cells, with the same density at every value that they can take."""
    if isinstance(likelihood := submodel.likelihood, FiniteLikelihood):
        equal = np.full(likelihood.levels, 1 / likelihood.levels)
        return pm.Categorical(submodel.latent, p=equal, **options)
    if submodel.is_discrete:
        return pm.DiscreteUniform(submodel.latent, 0, _LARGEST_COUNT, **options)
    return pm.Flat(submodel.latent, **options)


def _likelihood(
    pm: Any, pt: Any, structure: Structure, submodel: Submodel, eta: Any, scales: Any, cells: Any
) -> Any:
    """Add the observed variable and the density of any ``cells``, which are made if need be."""
    likelihood, observed, gaps = submodel.likelihood, submodel.observed, submodel.gaps
    own = eta if observed.size == submodel.target.size else eta[:, pt.constant(observed)]
    likelihood.distribution(
        pm, f"{submodel.name}_observed", own, scales, observed=_observed(submodel)
    )
    if not gaps.size:
        return None
    in_gaps = eta[:, pt.constant(gaps)]
    if cells is None:
        options = _cell_options(pm, pt, structure, submodel)
        cells = likelihood.distribution(pm, submodel.latent, in_gaps, scales, **options)
    else:
        with pm.Model(model=None):
            apart = likelihood.distribution(pm, submodel.latent, in_gaps, scales, shape=gaps.size)
        pm.Potential(f"{submodel.name}_density", pm.logp(apart, cells, warn_rvs=False))
    if submodel.limits is not None:
        within = (cells >= submodel.limits[0]) & (cells <= submodel.limits[1])
        pm.Potential(f"{submodel.name}_limits", pt.switch(within, 0.0, -np.inf))
    return cells
