"""The score's splines, transformations and products: their balance, and which are withheld."""

import numpy as np

from bayes_psmi.estimation.completed import each_completed
from bayes_psmi.formula.design import INTERCEPT
from bayes_psmi.numerics.arrays import Array, one_blas_thread
from bayes_psmi.tables.view import View


def term_differences(view: View) -> dict[str, Array]:
    """Absolute differences over (imputations, before and after), of terms that are not plain."""
    design, hidden = view.labels.design, hidden_coefficients(view)
    names = [n for term in design.terms if not term.is_plain for n in term.names if n not in hidden]
    if not (rows := [design.names.index(name) for name in names]):
        return {}
    with one_blas_thread():
        found = [
            [
                view.study.exposure.imbalance(
                    data.matrix[rows], data.z, weights, design.binary[rows]
                )
                for weights in (data.base, data.weights.values)
            ]
            for data in view.analysis.each_weighted(design)
        ]
    return dict(zip(names, np.abs(found).transpose(2, 0, 1), strict=True))


def hidden_coefficients(view: View) -> set[str]:
    """Terms that use a withheld level, or that single out few rows of an arm."""
    if not view.small:
        return set()
    design, imputations = view.labels.design, view.analysis.imputations
    binary = np.flatnonzero(design.binary)
    counts = np.zeros((binary.size, view.sizes.size))
    for data in each_completed(imputations, design):
        z, base = data.values[view.study.treatment], view.study.base(data.values)
        # The columns are centred, so the higher of two values is the positive one.
        counts += (data.matrix[binary] > 0) @ (view.study.exposure.followers(z) * (base > 0)).T
    counts /= len(imputations)
    rare = {
        design.names[j]
        for j, count in zip(binary, counts, strict=True)
        if view.small.any(count, view.sizes - count)
    }
    hidden = {
        name
        for term in design.terms
        if rare.intersection(term.names) or any(map(view.hides_levels, term.variables))
        for name in term.names
    }
    return hidden | {INTERCEPT} if hidden.intersection(view.study.design.names) else hidden
