"""The distribution of a discrete missing cell given the parameters and the rest of its row."""

from collections.abc import Mapping, Sequence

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
