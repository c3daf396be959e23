"""How a submodel's parameters divide into PyMC variables, each with one prior.

The steps hold a submodel's parameters in one vector: the coefficients, the logs of the
likelihood's scales, its shapes, the logs of the hierarchical priors' SDs, and any random
intercepts.

The coefficients fill a matrix, row by row, with a row for each linear predictor and a column for
each predictor. The outcome's has as many rows again, which are multiplied by the treatment's
basis. Places in the matrix that no variable fills are zero.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from bayes_psmi.formula.design import Design
from bayes_psmi.imputation.families.base import Part
from bayes_psmi.imputation.model.curves import curve_columns, is_curve
from bayes_psmi.imputation.model.products import is_product
from bayes_psmi.imputation.priors.kernels import Kernel
from bayes_psmi.imputation.priors.stated import Prior, Priors, fixed_sd, hyperprior
from bayes_psmi.numerics.arrays import Array

_LARGEST_UNIT = 0.15
"""About the standard error of a standardised slope, in cohorts small enough for NUTS."""
_MOST_CURVES = 500
"""Coefficients of curves in one submodel. Past this, as for a column with very many levels, they
would cost far more time than they could repay, and the printed model shows none."""


@dataclass(frozen=True, eq=False)
class ParameterBlock:
    """One PyMC variable. Times ``multiplier``, it fills ``positions`` of the vector.

    Under a hierarchical prior, ``sd`` is the variable that holds that prior's SD. PyMC then has
    the block in its non-centred form, as ``sd`` times a standard normal ``free_variable``. Any
    elements that are ``unshrunken`` have the SD ``fixed_sd`` instead.

    That form hinders NUTS where the data fix a coefficient far more closely than a large ``sd``
    does. So a block that is ``partly_centred`` has a unit that stops growing with ``sd``, and its
    free variable is that much wider.
    """

    name: str
    prior: Prior
    positions: Array
    dims: Mapping[str, list[str]]
    multiplier: Array | float = 1.0
    is_scale: bool = False
    sd: "ParameterBlock | None" = None
    unshrunken: Array | bool = False
    fixed_sd: float = 1.0
    partly_centred: bool = False

    @property
    def learned(self) -> Array:
        """The flattened positions of the elements whose SD is ``sd``."""
        return self.positions[~np.broadcast_to(self.unshrunken, self.positions.shape)]

    def sds(self, sd: Any) -> Any:
        """Each element's SD, for a value of ``sd``."""
        if self.unshrunken is False:
            return sd
        return sd * (1.0 - self.unshrunken) + self.fixed_sd * self.unshrunken

    def unit(self, sd: Any) -> Any:
        """What a shrunken element of the free variable is multiplied by, for a value of ``sd``."""
        return sd * (1 + (sd / _LARGEST_UNIT) ** 2) ** -0.5 if self.partly_centred else sd

    def units(self, sd: Any) -> Any:
        """The same for each element."""
        return self.sds(self.unit(sd))

    @cached_property
    def free_variable(self) -> str:
        return self.name if self.sd is None else f"{self.name}_raw"

    @cached_property
    def location(self) -> float:
        """The mean of a hierarchical prior."""
        return self.prior.parameters.get("mu", 0.0)

    @property
    def kernel(self) -> Kernel | None:
        """The prior as the fast steps evaluate it; for a hierarchical one, with ``fixed_sd``."""
        kernel = self.prior._kernel
        return kernel and replace(kernel, scale=kernel.scale * self.fixed_sd)

    @property
    def is_fast(self) -> bool:
        """Whether the fast steps know this prior, and it spans all that they may propose."""
        known = self.kernel is not None and self.kernel.positive == self.is_scale
        return known and (self.sd is None or self.sd.is_fast)


@dataclass(frozen=True)
class Predictors:
    """The first ``width`` columns of a design, as one submodel uses them.

    ``omitted`` columns get no coefficient, and nor do ``redundant`` ones unless a prior names them.
    ``apart`` holds, by the name of their variable, those
    that get a main effect only, with its prior. ``treatment`` is given if it multiplies the others.
    Its products with the columns of ``subgroups`` are not shrunk, and the main effects of the
    ``incomplete`` ones are, by the ``incomplete_prior``.
    """

    design: Design
    width: int
    treatment: str | None
    omitted: Collection[int]
    redundant: Collection[int]
    apart: Mapping[str, tuple[list[int], Prior]]
    subgroups: Collection[int] = ()
    incomplete: Collection[int] = ()
    incomplete_prior: Prior | None = None

    @cached_property
    def unusual(self) -> set[int]:
        return {*self.omitted, *(j for columns, _ in self.apart.values() for j in columns)}

    @property
    def keys(self) -> dict[str, tuple[int, list[int]]]:
        """What a prior may call each ordinary term, with its half of the matrix and its columns."""
        design, treatment = self.design, self.treatment
        keys: dict[str, tuple[int, list[int]]] = {}
        for term, span in zip(design.terms, design.spans, strict=True):
            if span.stop <= self.width and not is_curve(term):
                columns = list(range(span.start, span.stop))
                keys[term.label] = (0, columns)
                keys |= {design.names[j]: (0, [j]) for j in columns}
        if treatment is not None:
            keys |= {f"{treatment}:{key}": (1, columns) for key, (_, columns) in keys.items()}
            keys[treatment] = (1, [0])
        return {key: place for key, place in keys.items() if self.unusual.isdisjoint(place[1])}


def parameter_groups(
    name: str,
    part: Part,
    levels: list[str],
    predictors: Predictors,
    priors: Priors,
    own: Mapping[str, Prior],
    clusters: list[str] | None,
) -> tuple[tuple[ParameterBlock, ...], Array]:
    """The variables of one submodel, and the places in the flattened matrix that they fill.

    ``own`` holds its single-term priors, by their keys. ``clusters`` label its random intercepts.
    """
    groups = list(_coefficient_groups(name, part, levels, predictors, priors, own))
    filled = np.sort(np.concatenate([group.positions.ravel() for group in groups]))
    groups = [
        replace(g, positions=np.asarray(np.searchsorted(filled, g.positions))) for g in groups
    ]
    likelihood, place = part.likelihood, count(filled.size)
    if size := likelihood.scales:
        variable = f"{name}_{likelihood.scale_name}"
        dims = {f"{variable}_dim": levels[:size]} if size > 1 else {}
        positions = np.array([next(place) for _ in range(size)]).squeeze()
        groups.append(ParameterBlock(variable, priors.scales, positions, dims, is_scale=True))
    for shape in likelihood.shapes:
        groups.append(ParameterBlock(f"{name}_{shape}", priors.shapes, np.array(next(place)), {}))
    for vector, labels in likelihood.vectors.items():
        positions, dims = np.array([next(place) for _ in labels]), {f"{name}_{vector}_dim": labels}
        groups.append(ParameterBlock(f"{name}_{vector}", priors.coefficients, positions, dims))
    if clusters is not None:
        by_level = {f"{name}_level": levels} if likelihood.means > 1 else {}
        dims = by_level | {f"{name}_cluster_dim": clusters}
        groups.append(ParameterBlock(f"{name}_cluster", priors.clusters, np.empty(0), dims))
    sds = []
    for index, group in enumerate(groups):
        if (prior := hyperprior(group.prior)) is not None:
            position = np.array(next(place))
            sds.append(ParameterBlock(f"{group.name}_sd", prior, position, {}, is_scale=True))
            groups[index] = replace(group, sd=sds[-1])
    if clusters is not None:
        positions = next(place) + np.arange(likelihood.means * len(clusters))
        sizes = [len(labels) for labels in groups[-1].dims.values()]
        groups[-1] = replace(groups[-1], positions=positions.reshape(sizes))
    return (*groups, *sds), filled


def _exempting(group: ParameterBlock, unshrunken: Array) -> ParameterBlock:
    return replace(group, unshrunken=unshrunken) if unshrunken.any() else group


def _coefficient_groups(
    name: str,
    part: Part,
    levels: list[str],
    predictors: Predictors,
    priors: Priors,
    own: Mapping[str, Prior],
) -> Iterator[ParameterBlock]:
    """With their positions in the flattened matrix."""
    design, width, treatment = predictors.design, predictors.width, predictors.treatment
    omitted = {*predictors.unusual, *predictors.redundant}
    names, likelihood = [design.names[:width]], part.likelihood
    if treatment is not None:
        names.append([treatment, *(f"{treatment}:{label}" for label in names[0][1:])])
    matrix = np.arange(len(names) * likelihood.predictors * width).reshape(len(names), -1, width)
    means = likelihood.means
    by_level = {f"{name}_level": levels} if means > 1 else {}
    is_curved = curve_columns(design)[:width]
    straight = [j for j in range(width) if not is_curved[j] and j not in omitted]

    def group(kind: str, prior: Prior, half: int, at: list[int], row: int = 0) -> ParameterBlock:
        """The coefficients ``at`` some columns or, with none, the intercept."""
        dims = by_level | ({f"{name}_{kind}_dim": [names[half][j] for j in at]} if at else {})
        positions = matrix[half][:, at or 0]
        positions = positions if by_level else np.array(positions[row])
        return ParameterBlock(f"{name}_{kind}", prior, positions, dims)

    keys = predictors.keys
    # A prior for one level overrides one for the whole term.
    by_breadth = sorted(own, key=lambda key: -len(keys[key][1]))
    owner = {(keys[key][0], j): key for key in by_breadth for j in keys[key][1]}
    yield group("intercept", priors.intercepts, 0, [])
    if treatment is not None and (1, 0) not in owner:
        yield group("treatment", priors.coefficients, 1, [])
    mains, products = ([j for j in straight[1:] if (half, j) not in owner] for half in (0, 1))
    if mains:
        whole = group("coef", priors.coefficients, 0, mains)
        if (shrunken := np.isin(mains, list(predictors.incomplete))).any():
            sd = fixed_sd(priors.coefficients)
            assert sd is not None
            prior = predictors.incomplete_prior or priors.incomplete
            whole = replace(whole, prior=prior, fixed_sd=sd, partly_centred=True)
            whole = _exempting(whole, ~shrunken)
        yield whole
    if products and treatment is not None:
        whole = group("interaction", priors.interactions, 1, products)
        yield _exempting(whole, np.isin(products, list(predictors.subgroups)))
    for number, key in enumerate(sorted(own), 1):
        half = keys[key][0]
        if columns := [j for j in keys[key][1] if owner[half, j] == key]:
            in_units = design.scale[columns] / part.unit
            yield replace(group(f"term{number}", own[key], half, columns), multiplier=in_units)
    # A prior for a term is for the whole of its effect, so no curve may add to that.
    terms = [term for term in design.terms for _ in term.names]
    variables = [frozenset[str](), *(term.variables for term in terms)]
    stated = frozenset[str]().union(*(variables[j] for half, j in owner if half == 0))
    curved = [j for j in range(width) if is_curved[j] and j not in omitted]
    curved = [j for j in curved if not variables[j] & stated]
    for kind, prior in (("curve", priors.curves), ("product", priors.products)):
        columns = [j for j in curved if is_product(terms[j - 1]) == (kind == "product")]
        if columns and means * len(columns) <= _MOST_CURVES:
            yield group(kind, prior, 0, columns)
    for kind, (columns, prior) in predictors.apart.items():
        if columns:
            yield group(kind, prior, 0, columns)
    if likelihood.varying_spread:
        if straight[1:]:
            yield group("spread", priors.spreads, 0, straight[1:], row=-1)
        if treatment is not None:
            yield group("spread_treatment", priors.shapes, 1, [], row=-1)
