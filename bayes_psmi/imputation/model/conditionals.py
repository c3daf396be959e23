"""The distribution of a discrete missing cell given the parameters and all other values."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.numerics.arrays import Array, group_totals


def log_conditionals(
    structure: Structure, name: str, values: Mapping[str, Array], thetas: Sequence[Array]
) -> Array:
    """Unnormalised, of shape (levels, cells), for a column whose ``probes`` are all its values.

    It needs only what a stored draw holds: the completed columns and the parameters. The amount
    behind a zero of a two-part column is not stored, and integrates to one.
    """
    if structure.histories is not None:
        return _over_time(structure, name, values, thetas)
    gaps, design = structure.columns[name].gaps, structure.design
    row = {n: values.get(n, column.values)[gaps] for n, column in structure.columns.items()}
    x = design.matrix(row, gaps.size)
    support = structure.fitted[name].probes
    total = np.zeros((support.size, gaps.size))
    for level, value in enumerate(support):
        row[name] = np.full(gaps.size, value)
        for term in structure.terms_of[name]:
            design.write(x, term, row, slice(None))
        for index in range(structure.parts[name][0], len(structure.submodels)):
            submodel = structure.submodels[index]
            eta, scales = submodel.predict(thetas[index], x, row[structure.treatment], gaps)
            response, coding = submodel.part.response, submodel.part.coding
            y = coding.encode(row[submodel.column]) if response is None else response[gaps]
            if submodel.owners is not None and submodel.counted is not None:
                y = np.where(submodel.counted[gaps], y, np.nan)
            target: Array = np.nan_to_num(y).astype(submodel.likelihood.dtype)
            each = submodel.likelihood.log_density(target, eta, scales)
            total[level] += np.where(~np.isnan(y) & structure.counts(submodel.column, row), each, 0)
    own = structure.first_part(name)
    return total if own.owners is None else group_totals(total, own.owners, own.gaps.size)


def _over_time(
    structure: Structure, name: str, values: Mapping[str, Array], thetas: Sequence[Array]
) -> Array:
    """In long data, a cell's density is that of all the rows that it reaches."""
    whole = {n: values.get(n, column.values) for n, column in structure.columns.items()}
    index, support = structure.parts[name][0], structure.fitted[name].probes
    total = np.zeros((support.size, structure.submodels[index].gaps.size))
    for group, (level, value) in product(structure.cell_groups[index], enumerate(support)):
        _, rows, own = group.window
        changed = whole | {name: whole[name].copy()}
        changed[name][rows[group.filled]] = value
        x, z = structure.matrix(changed, rows), changed[structure.treatment][rows]
        for submodel, theta in zip(structure.submodels, thetas, strict=True):
            response, coding = submodel.part.response, submodel.part.coding
            y = (
                coding.encode(changed[submodel.column][rows])
                if response is None
                else response[rows]
            )
            target: Array = np.nan_to_num(y).astype(submodel.likelihood.dtype)
            each = submodel.likelihood.log_density(target, *submodel.predict(theta, x, z, rows))
            counted = ~np.isnan(y) & (submodel.counted is None or submodel.counted[rows])
            total[level, group.places] += group_totals(
                np.where(counted, each, 0), own.person, own.people
            )
    return total
