"""How a submodel's parameters divide into PyMC variables, each with one prior.

The steps hold a submodel's parameters in one vector: a matrix of coefficients, row by row, and
then the scales. The matrix has a row for each linear predictor and a column for each predictor.
The outcome's has as many rows again, which are multiplied by the treatment minus one half.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.formula.design import Design
from bayes_psmi.imputation.families.base import Part
from bayes_psmi.imputation.priors.stated import Prior, Priors


@dataclass(frozen=True, eq=False)
class ParameterBlock:
    """One PyMC variable. Times ``multiplier``, it fills ``positions`` of the vector."""

    name: str
    prior: Prior
    positions: Array
    dims: Mapping[str, list[str]]
    multiplier: Array | float = 1.0
    is_scale: bool = False

    @property
    def is_fast(self) -> bool:
        """Whether the fast steps know this prior, and it spans all that they may propose."""
        kernel = self.prior._kernel
        return kernel is not None and kernel.positive == self.is_scale


def coefficient_names(design: Design, width: int, treatment: str | None) -> list[list[str]]:
    """Names of the matrix's columns: one list, and for the outcome a second for the products."""
    names = design.names[:width]
    if treatment is None:
        return [names]
    return [names, [treatment, *(f"{treatment}:{name}" for name in names[1:])]]


def term_keys(
    design: Design, width: int, treatment: str | None
) -> dict[str, tuple[int, list[int]]]:
    """What a prior's key may call a term, with the half of the matrix and the columns it means."""
    keys: dict[str, tuple[int, list[int]]] = {}
    for term, span in zip(design.terms, design.spans, strict=True):
        if span.stop <= width:
            columns = list(range(span.start, span.stop))
            keys[term.label] = (0, columns)
            keys |= {design.names[j]: (0, [j]) for j in columns}
    if treatment is not None:
        keys |= {f"{treatment}:{key}": (1, columns) for key, (_, columns) in keys.items()}
        keys[treatment] = (1, [0])
    return keys


def parameter_groups(
    name: str,
    part: Part,
    levels: list[str],
    design: Design,
    width: int,
    treatment: str | None,
    priors: Priors,
    own: Mapping[str, Prior],
) -> Iterator[ParameterBlock]:
    """The variables of one submodel. ``own`` holds its single-term priors, by ``term_keys``."""
    names = coefficient_names(design, width, treatment)
    count = part.likelihood.predictors
    matrix = np.arange(len(names) * count * width).reshape(len(names), count, width)
    by_level = {f"{name}_level": levels} if count > 1 else {}

    def group(
        kind: str, prior: Prior, half: int, columns: list[int], in_units: bool
    ) -> ParameterBlock:
        dims = by_level | {f"{name}_{kind}_dim": [names[half][j] for j in columns]}
        positions = matrix[half][:, columns]
        multiplier = design.scale[columns] / part.unit if in_units else 1.0
        return ParameterBlock(
            f"{name}_{kind}", prior, positions if by_level else positions[0], dims, multiplier
        )

    def intercept(kind: str, prior: Prior, half: int) -> ParameterBlock:
        positions = matrix[half][:, 0]
        return ParameterBlock(
            f"{name}_{kind}", prior, positions if by_level else positions.reshape(()), by_level
        )

    keys = term_keys(design, width, treatment)
    # A prior for one level overrides one for the whole term.
    by_breadth = sorted(own, key=lambda key: -len(keys[key][1]))
    owner = {(keys[key][0], j): key for key in by_breadth for j in keys[key][1]}
    yield intercept("intercept", priors.intercepts, 0)
    if treatment is not None and (1, 0) not in owner:
        yield intercept("treatment", priors.coefficients, 1)
    classes = [("coef", priors.coefficients), ("interaction", priors.interactions)]
    for half, (kind, prior) in enumerate(classes[: len(names)]):
        if columns := [j for j in range(1, width) if (half, j) not in owner]:
            yield group(kind, prior, half, columns, in_units=False)
    for number, key in enumerate(sorted(own), 1):
        half = keys[key][0]
        if columns := [j for j in keys[key][1] if owner[half, j] == key]:
            yield group(f"term{number}", own[key], half, columns, in_units=True)
    if size := part.likelihood.scales:
        variable = f"{name}_{part.likelihood.scale_name}"
        positions = matrix.size + np.arange(size)
        dims = {f"{variable}_dim": levels[:size]} if size > 1 else {}
        yield ParameterBlock(variable, priors.scales, positions.squeeze(), dims, is_scale=True)
