"""New values of a column from its submodel, for prior and posterior predictive checks."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_psmi.formula.design import placeholder_values
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.names import unique_name
from bayes_psmi.imputation.pymc_api import quiet_pymc
from bayes_psmi.numerics.arrays import EVERY_ROW, Array, Rows
from bayes_psmi.runtime.limits import check_memory


def replicate(
    structure: Structure,
    name: str,
    thetas: Sequence[Array],
    x: Array,
    treatment: Array,
    rng: np.random.Generator,
    rows: Rows = EVERY_ROW,
) -> Array:
    """One value of column ``name`` for each of the ``rows``, whose design is ``x``."""
    ys = []
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        for index in structure.parts[name]:
            submodel = structure.submodels[index]
            eta, scales = submodel.predict(thetas[index], x, treatment, rows)
            ys.append(submodel.likelihood.draw(eta, scales, rng))
        return structure.fitted[name].report(structure.fitted[name].decode(ys))


def prior_predictive(
    model: Any, structure: Structure, draws: int, seed: int, skipped: Collection[str]
) -> xr.DataTree:
    """Parameters from the PyMC model's priors, and the modelled columns not ``skipped``."""
    numbers = draws * structure.rows * len(structure.fitted)
    check_memory(numbers, f"{draws:,} prior predictive draws", "Lower draws.")
    names = [group.name for group in structure.groups]
    with quiet_pymc() as pm:
        variables = [model[name] for name in names]
        samples = pm.draw(variables, draws + 1, random_seed=seed, mode="FAST_COMPILE")
    prior = {name: sample[:draws] for name, sample in zip(names, samples, strict=True)}
    values, rng = placeholder_values(structure.columns), np.random.default_rng([seed, 1])
    x = structure.matrix(values, np.arange(structure.rows))
    predicted = {
        name: np.empty((1, draws, structure.rows))
        for name in structure.fitted
        if name not in skipped
    }
    for k in range(draws):
        point = {name: sample[k] for name, sample in prior.items()}
        thetas = [submodel.vector(point) for submodel in structure.submodels]
        for name, kept in predicted.items():
            kept[0, k] = replicate(structure, name, thetas, x, values[structure.treatment], rng)
    sample, stems = ("chain", "draw"), structure.stems
    coords: dict[str, Any] = {"chain": [0], "draw": np.arange(draws)}
    dims = {dim: labels for group in structure.groups for dim, labels in group.dims.items()}
    parameters = {g.name: ((*sample, *g.dims), prior[g.name][None]) for g in structure.groups}
    row = unique_name("row", stems.values())
    # A column may share its name with one of ArviZ's dimensions.
    shown = {name: stems[name] + "_" * (stems[name] in sample) for name in predicted}
    replicated = {shown[name]: ((*sample, row), kept) for name, kept in predicted.items()}
    observed = {shown[name]: (row, structure.columns[name].values) for name in predicted}
    groups = {
        "prior": xr.Dataset(parameters, coords | dims),
        "prior_predictive": xr.Dataset(replicated, coords),
        "observed_data": xr.Dataset(observed),
    }
    return xr.DataTree.from_dict(groups)
