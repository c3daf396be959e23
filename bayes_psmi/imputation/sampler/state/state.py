"""Where one chain stands: its parameters, its completed data, and their linear predictors."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise

import numpy as np

from bayes_psmi.imputation.families.base import GaussianLikelihood
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.sampler.state.design_matrix import times
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.panel import Panel


class State:
    """Lists run over the submodels. Moves keep all fields consistent with each other.

    A submodel's ``coefficients`` and their product with the design, ``linear``, are its ``spans``
    of ``all_coefficients`` and ``all_linear``. They are overwritten when its parameters are set.
    ``x`` is the design matrix.
    """

    def __init__(
        self,
        structure: Structure,
        cells: Mapping[int, Array],
        thetas: Sequence[Array],
        complete_x: Array | None = None,
    ) -> None:
        """``cells`` holds each incomplete submodel's missing cells, on its likelihood's scale.

        ``complete_x``, the whole of ``Structure.complete_design``, is taken over if it is given.
        """
        self.structure = structure
        self.targets = [submodel.target for submodel in structure.submodels]
        self.values = {name: column.values for name, column in structure.columns.items()}
        for name in structure.imputed:
            gaps = structure.columns[name].gaps
            for index in structure.parts[name]:
                self.targets[index] = self.targets[index].copy()
                self.targets[index][gaps] = structure.submodels[index].spread(cells[index])
            self.values[name] = self.values[name].copy()
            ys = [self.targets[index][gaps] for index in structure.parts[name]]
            self.values[name][gaps] = structure.fitted[name].decode(ys)
        self.values, width = structure.with_histories(self.values), len(structure.design.names)
        self.x = structure.complete_design(width) if complete_x is None else complete_x
        for term, span in enumerate(structure.design.spans):
            if span.stop > structure.fixed_width:
                structure.design.write(self.x, term, self.values, slice(None))
        ends = [0, *accumulate(submodel.shape[0] for submodel in structure.submodels)]
        self.spans = [slice(*pair) for pair in pairwise(ends)]
        self.all_coefficients = np.zeros((ends[-1], len(self.x)))
        self.all_linear = np.empty((ends[-1], structure.rows))
        self.coefficients = [
            self.all_coefficients[span, : submodel.width]
            for span, submodel in zip(self.spans, structure.submodels, strict=True)
        ]
        self.linear = [self.all_linear[span] for span in self.spans]
        self.thetas, self.scales = list(thetas), [np.empty(0)] * len(thetas)
        for index, theta in enumerate(thetas):
            self.set_parameters(index, theta)

    @property
    def arm(self) -> Array:
        """Each row's treatment."""
        return self.values[self.structure.treatment]

    def set_parameters(self, index: int, theta: Array, linear: Array | None = None) -> None:
        submodel = self.structure.submodels[index]
        coefficients, self.scales[index] = submodel.matrix(theta), submodel.scales(theta)
        self.thetas[index], self.coefficients[index][...] = theta, coefficients
        self.linear[index][...] = self.product(submodel, theta) if linear is None else linear

    def product(self, submodel: Submodel, theta: Array) -> Array:
        """``coefficients @ design`` at ``theta``, with its offsets, in every row."""
        product = times(theta, submodel.filled, *submodel.shape, self.x)
        return submodel.with_offsets(product, theta)

    def eta(self, index: int, rows: Array) -> Array:
        """A submodel's linear predictors in some rows."""
        submodel = self.structure.submodels[index]
        arm = self.arm[rows] if submodel.by_arm else None
        return submodel.linear_predictor(self.linear[index].take(rows, axis=1), arm)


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
    unmeasured = first[~np.isin(people, panel.person[seen])]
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
            is_repeated = submodel.owners is None and not submodel.by_arm
            if histories and is_repeated and isinstance(submodel.likelihood, GaussianLikelihood):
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
