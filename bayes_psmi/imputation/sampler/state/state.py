"""Where one chain stands: its parameters, its completed data, and their linear predictors."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise

import numpy as np

from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.sampler.state.design_matrix import times
from bayes_psmi.numerics.arrays import Array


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
