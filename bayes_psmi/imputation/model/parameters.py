"""How a submodel's parameters divide into PyMC variables, each with one prior.

The steps hold a submodel's parameters in one vector: the coefficients, the logs of the
likelihood's scales, its shapes, the logs of the hierarchical priors' SDs, and any random
intercepts.

The coefficients fill a matrix, row by row, with a row for each linear predictor and a column for
each predictor. That is its first layer. An outcome's has another for each function in the
treatment's basis, which multiplies it. Places in the matrix that no variable fills are zero.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, product
from typing import Any

import numpy as np

from bayes_psmi.formula.design import Design
from bayes_psmi.imputation.families.base import Part
from bayes_psmi.imputation.model.curves import curve_columns, is_curve
from bayes_psmi.imputation.model.products import is_product
from bayes_psmi.imputation.priors.kernels import Kernel
from bayes_psmi.imputation.priors.stated import Prior, Priors, fixed_sd, hyperprior
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.treatments.basis import Basis

Place = tuple[int, int]
"""A layer and a column of the matrix."""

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
    that get a main effect only, with its prior. A ``basis`` multiplies the others. Its own main
    effect is that of its functions, or else of the columns of a ``curve``, which are ``omitted``
    too. Its products with the columns of ``subgroups`` are not shrunk, and the main effects of the
    ``incomplete`` ones are, by the ``incomplete_prior``. A residual SD that can vary
    follows the ordinary columns, or in long data only the one that marks the ``first_period``.
    """

    design: Design
    width: int
    basis: Basis | None
    curve: list[int]
    omitted: Collection[int]
    redundant: Collection[int]
    apart: Mapping[str, tuple[list[int], Prior]]
    subgroups: Collection[int] = ()
    incomplete: Collection[int] = ()
    incomplete_prior: Prior | None = None
    first_period: Collection[int] = ()

    @cached_property
    def unusual(self) -> set[int]:
        return {*self.omitted, *(j for columns, _ in self.apart.values() for j in columns)}

    @property
    def layers(self) -> range:
        """Those that the ``basis`` multiplies."""
        return range(1, 1 + len(self.basis.names) if self.basis else 1)

    def label(self, place: Place) -> str:
        layer, name = place[0], self.design.names[place[1]]
        if not (layer and self.basis):
            return name
        return self.basis.names[layer - 1] + f":{name}" * bool(place[1])

    @property
    def keys(self) -> dict[str, list[Place]]:
        """What a prior may call each ordinary term, with its places."""
        design, terms = self.design, dict[str, list[int]]()
        for term, span in zip(design.terms, design.spans, strict=True):
            if span.stop <= self.width and not is_curve(term):
                terms[term.label] = columns = list(range(span.start, span.stop))
                terms |= {design.names[j]: [j] for j in columns}
        usual = {key: at for key, at in terms.items() if self.unusual.isdisjoint(at)}
        keys = {
            key: [(0, j) for j in at]
            for key, at in terms.items()
            if key in usual or at[0] in self.curve
        }
        if self.basis is not None:
            each = {name: [h] for h, name in enumerate(self.basis.names, 1)}
            for name, layers in {self.basis.label: self.layers, **each}.items():
                keys |= {f"{name}:{k}": list(product(layers, at)) for k, at in usual.items()}
                keys |= {} if self.curve else {name: [(h, 0) for h in layers]}
        return keys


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
    design, width, basis = predictors.design, predictors.width, predictors.basis
    omitted, layers = {*predictors.unusual, *predictors.redundant}, predictors.layers
    likelihood, means = part.likelihood, part.likelihood.means
    matrix = np.arange(layers.stop * likelihood.predictors * width).reshape(layers.stop, -1, width)
    by_level = {f"{name}_level": levels} if means > 1 else {}
    is_curved = curve_columns(design)[:width]
    straight = [j for j in range(1, width) if not is_curved[j] and j not in omitted]

    def group(kind: str, prior: Prior, at: Place | list[Place], row: int = 0) -> ParameterBlock:
        """The coefficient in one place, or a vector of those in several."""
        dims, (layer, column) = dict(by_level), np.transpose(at)
        if isinstance(at, list):
            dims[f"{name}_{kind}_dim"] = list(map(predictors.label, at))
        positions = matrix.swapaxes(0, 1)[:, layer, column]
        positions = np.array(positions if by_level else positions[row], order="C")
        return ParameterBlock(f"{name}_{kind}", prior, positions, dims)

    def plain(columns: Iterable[int]) -> list[Place]:
        return [(0, j) for j in columns]

    def of_treatment(places: list[Place]) -> Place | list[Place]:
        return places[0] if places == [(1, 0)] and len(layers) == 1 else places

    keys, arms = predictors.keys, [(h, 0) for h in layers]
    # A prior for one level overrides one for the whole term.
    by_breadth = sorted(own, key=lambda key: -len(keys[key]))
    owner = {place: key for key in by_breadth for place in keys[key]}
    yield group("intercept", priors.intercepts, (0, 0))
    if effects := [place for place in plain(predictors.curve) or arms if place not in owner]:
        yield group("treatment", priors.coefficients, of_treatment(effects))
    if mains := [j for j in straight if (0, j) not in owner]:
        whole = group("coef", priors.coefficients, plain(mains))
        if (shrunken := np.isin(mains, list(predictors.incomplete))).any():
            sd = fixed_sd(priors.coefficients)
            assert sd is not None
            prior = predictors.incomplete_prior or priors.incomplete
            whole = replace(whole, prior=prior, fixed_sd=sd, partly_centred=True)
            whole = _exempting(whole, ~shrunken)
        yield whole
    if products := [place for place in product(layers, straight) if place not in owner]:
        whole = group("interaction", priors.interactions, products)
        yield _exempting(whole, np.array([j in predictors.subgroups for _, j in products]))
    for number, key in enumerate(sorted(own), 1):
        if places := [place for place in keys[key] if owner[place] == key]:
            steps = [design.scale[j] * (basis.unit if h and basis else 1) for h, j in places]
            in_units = np.array(steps) / part.unit
            yield replace(group(f"term{number}", own[key], places), multiplier=in_units)
    # A prior for a term is for the whole of its effect, so no curve may add to that.
    terms = [term for term in design.terms for _ in term.names]
    variables = [frozenset[str](), *(term.variables for term in terms)]
    stated = frozenset[str]().union(*(variables[j] for layer, j in owner if layer == 0))
    curved = [j for j in range(width) if is_curved[j] and j not in omitted]
    curved = [j for j in curved if not variables[j] & stated]
    for kind, prior in (("curve", priors.curves), ("product", priors.products)):
        columns = [j for j in curved if is_product(terms[j - 1]) == (kind == "product")]
        if columns and means * len(columns) <= _MOST_CURVES:
            yield group(kind, prior, plain(columns))
    for kind, (columns, prior) in predictors.apart.items():
        if columns:
            yield group(kind, prior, plain(columns))
    if likelihood.varying_spread:
        if predictors.first_period:
            yield group("spread_first", priors.coefficients, plain(predictors.first_period), row=-1)
        elif straight:
            yield group("spread", priors.spreads, plain(straight), row=-1)
        if arms:
            yield group("spread_treatment", priors.shapes, of_treatment(arms), row=-1)
