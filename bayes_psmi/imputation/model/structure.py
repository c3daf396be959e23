"""The joint model as plain data, from which both the PyMC model and its step methods are built."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_psmi.arrays import Array, Values
from bayes_psmi.columns.column import Column
from bayes_psmi.errors import InputError, listing, suggestion
from bayes_psmi.formula.conditions import Condition
from bayes_psmi.formula.design import Design
from bayes_psmi.imputation.families.base import (
    NO_SCALES,
    Codes,
    FittedFamily,
    Likelihood,
    Part,
    UnboundedLikelihood,
)
from bayes_psmi.imputation.families.empirical import NormalScores
from bayes_psmi.imputation.families.sinh_arcsinh import SinhArcsinh
from bayes_psmi.imputation.families.two_part import AboveZero
from bayes_psmi.imputation.model.curves import curve_terms
from bayes_psmi.imputation.model.family_choice import fit_families, gate_columns_to_omit
from bayes_psmi.imputation.model.parameters import ParameterBlock, parameter_groups, term_keys
from bayes_psmi.imputation.model.predictors import modelled_columns, predictor_design
from bayes_psmi.imputation.names import stems, unique_name
from bayes_psmi.imputation.priors.stated import Prior, Priors
from bayes_psmi.limits import check_limit
from bayes_psmi.study.data import StudyData

_REACH = 50.0
"""In SDs: how far an open end is taken to reach, since PyMC's transform needs two finite ends."""


@dataclass(frozen=True, eq=False)
class Submodel:
    """The regression of one part of a column on the first ``width`` columns of the design.

    ``target`` is on the likelihood's scale. It is meaningful in the rows that are ``observed``,
    and to be imputed in ``gaps``. Other rows (zeros, for a positive amount) take no part.
    ``by_arm`` marks the outcome, whose coefficients differ between the arms. ``filled`` are the
    places in the flattened matrix of coefficients that are parameters. ``limits``, if there are
    any, holds the lowest and the highest value of each missing cell.
    """

    name: str
    column: str
    part: Part
    width: int
    by_arm: bool
    groups: tuple[ParameterBlock, ...]
    target: Array
    observed: Array
    gaps: Array
    filled: Array
    limits: Array | None

    @property
    def label(self) -> str:
        return self.column + self.part.suffix

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.part.likelihood

    @cached_property
    def shape(self) -> tuple[int, int]:
        """Of the matrix of coefficients."""
        return self.likelihood.predictors * (1 + self.by_arm), self.width

    @cached_property
    def coefficients(self) -> int:
        return self.filled.size

    @cached_property
    def likelihood_size(self) -> int:
        """The number of parameters that enter the likelihood, which come first in the vector."""
        return self.coefficients + self.likelihood.scales + len(self.likelihood.shapes)

    @cached_property
    def hierarchical(self) -> list[tuple[ParameterBlock, ParameterBlock]]:
        """Each group whose prior SD is learned, with the variable that holds the SD."""
        return [(group, group.sd) for group in self.groups if group.sd is not None]

    @cached_property
    def size(self) -> int:
        return self.likelihood_size + len(self.hierarchical)

    @cached_property
    def counted(self) -> Array | None:
        """Which rows are in the likelihood, or None if all are."""
        if self.observed.size + self.gaps.size == self.target.size:
            return None
        counted = np.zeros(self.target.size, dtype=bool)
        counted[self.observed] = counted[self.gaps] = True
        return counted

    @property
    def is_fast(self) -> bool:
        return all(group.is_fast for group in self.groups)

    @property
    def variables(self) -> list[str]:
        """The free variables that hold the parameters."""
        return [group.free_variable for group in self.groups]

    @property
    def latent(self) -> str:
        """The free variable that holds the missing cells, on the likelihood's scale."""
        return f"{self.name}_latent"

    def vector(self, variables: Mapping[str, Any]) -> Array:
        """The parameters in one vector, scales as logs, from the PyMC variables by name."""
        theta = np.empty(self.size)
        for group in self.groups:
            value = np.asarray(variables[group.name]) * group.multiplier
            theta[group.positions] = np.log(value) if group.is_scale else value
        return theta

    def split(self, theta: Array) -> tuple[Array, Array]:
        """The matrix of coefficients, and the likelihood's scales followed by its shapes."""
        first, matrix = self.coefficients, theta[: self.coefficients]
        if first < self.shape[0] * self.width:
            matrix = np.zeros(self.shape[0] * self.width)
            matrix[self.filled] = theta[:first]
        if first == self.likelihood_size:
            return matrix.reshape(self.shape), NO_SCALES
        scales = theta[first : self.likelihood_size].copy()
        scales[: self.likelihood.scales] = np.exp(scales[: self.likelihood.scales])
        return matrix.reshape(self.shape), scales

    def starting_cells(self, cells: Array) -> Array:
        """Observed targets made fit to start a chain: off the exact ties, and within the limits."""
        if isinstance(self.likelihood, SinhArcsinh):
            cells = cells + 1e-6
        if self.limits is None:
            return cells
        margin = 0 if self.is_discrete else np.minimum(np.ptp(self.limits, axis=0) / 4, 0.25)
        return np.clip(cells, self.limits[0] + margin, self.limits[1] - margin)

    @property
    def is_discrete(self) -> bool:
        return not isinstance(self.likelihood, UnboundedLikelihood) or self.likelihood.whole

    def linear_predictor(self, product: Any, arm: Any) -> Any:
        """The linear predictors, from ``coefficients @ design`` and the treatment minus one half.

        This is their only definition: the PyMC graph, the steps and the checks all call it, with
        NumPy arrays or PyTensor variables. An offset or a random effect belongs here.
        """
        if not self.by_arm:
            return product
        half = self.likelihood.predictors
        return product[:half] + arm * product[half:]

    def predict(self, theta: Array, x: Array, treatment: Array) -> tuple[Array, Array]:
        """The linear predictors and scales that a likelihood takes, in the rows of ``x``."""
        coefficients, scales = self.split(theta)
        return self.linear_predictor(coefficients @ x[: self.width], treatment - 0.5), scales


@dataclass(frozen=True, eq=False)
class Structure:
    """``fitted`` and ``submodels`` are in the order of the factorisation."""

    columns: Mapping[str, Column]
    treatment: str
    design: Design
    families: Mapping[str, str]
    fitted: Mapping[str, FittedFamily]
    submodels: tuple[Submodel, ...]
    stems: Mapping[str, str]
    conditions: Mapping[str, Condition]

    @property
    def rows(self) -> int:
        return self.columns[self.treatment].values.size

    @property
    def groups(self) -> list[ParameterBlock]:
        return [group for submodel in self.submodels for group in submodel.groups]

    @property
    def imputed(self) -> list[str]:
        return [name for name in self.fitted if self.columns[name].gaps.size]

    def reported(self, name: str, cells: Any, values: Values, xp: Any = np) -> Any:
        """A column's decoded cells as the user gets them. ``values`` has its gates as they were."""
        cells = self.fitted[name].report(cells, xp)
        if name not in self.conditions:
            return cells
        condition, gaps = self.conditions[name], self.columns[name].gaps
        return condition.apply(
            {gate: values[gate][gaps] for gate in condition.variables} | {name: cells}, xp
        )

    def counts(self, name: str, values: Values) -> Array | bool:
        """Whether a completed column applies in each row, and so follows its submodel there."""
        return self.conditions[name].holds(values) if name in self.conditions else True

    @cached_property
    def parts(self) -> dict[str, list[int]]:
        """The positions in ``submodels`` of each column's parts."""
        numbered = list(enumerate(self.submodels))
        return {name: [i for i, sub in numbered if sub.column == name] for name in self.fitted}

    @cached_property
    def terms_of(self) -> dict[str, list[int]]:
        """The positions in the design of the terms that use each column."""
        numbered = list(enumerate(self.design.terms))
        return {name: [i for i, term in numbered if name in term.variables] for name in self.fitted}


def build_structure(
    study: StudyData,
    priors: Priors,
    families: Mapping[str, str],
    include_outcome: bool,
    flexible: bool,
) -> Structure:
    order = modelled_columns(study, include_outcome)
    design, widths = predictor_design(study, order, curve_terms(study) if flexible else [])
    in_units = {name for name in order for label, _ in priors.terms if label in (name, f"{name}>0")}
    chosen, fitted = fit_families(study, design, widths, families, flexible, in_units)
    names = stems(study)
    taken, submodels = set(names.values()), []
    keys = {}
    for column in order:
        treatment = study.treatment if column == study.outcome else None
        for part in fitted[column].parts:
            name = unique_name(f"{names[column]}_positive", taken) if part.suffix else names[column]
            taken.add(name)
            label, width = column + part.suffix, widths[column]
            keys[label] = term_keys(design, width, treatment)
            own = {t: p for (s, t), p in priors.terms.items() if s == label and t in keys[label]}
            levels = _levels(study.columns[column], part)
            groups, filled = parameter_groups(
                name,
                part,
                levels,
                design,
                width,
                treatment,
                priors,
                own,
                gate_columns_to_omit(study, column, design, width),
            )
            target, observed = _target(study.columns[column], part)
            gaps, by_arm = study.columns[column].gaps, treatment is not None
            submodel = Submodel(
                name,
                column,
                part,
                width,
                by_arm,
                groups,
                target,
                observed,
                gaps,
                filled,
                _limits(study.columns[column], part),
            )
            check_limit(
                "coefficients", submodel.size, f"The submodel of {label!r}", "Group levels."
            )
            submodels.append(submodel)
    _check_keys(priors.terms, keys)
    for name in (name for name in study.conditions if name in fitted):
        if lost := (study.conditions[name].variables & set(study.missing)) - set(fitted):
            raise InputError(
                f"Where {name!r} applies depends on {listing(sorted(lost))}, which is not in the "
                "score and so is not imputed. List it first among the confounders."
            )
    return Structure(
        study.columns,
        study.treatment,
        design,
        chosen,
        fitted,
        tuple(submodels),
        names,
        study.conditions,
    )


def _levels(column: Column, part: Part) -> list[str]:
    """Labels of the levels after the first, which name a part's predictors or gaps."""
    if not isinstance(part.coding, Codes):
        return []
    labels = [column.label(value) for value in part.coding.support[1:]]
    return list(map(str if len(set(map(str, labels))) == len(labels) else repr, labels))


def _target(column: Column, part: Part) -> tuple[Array, Array]:
    y = np.where(column.measured, part.coding.encode(column.values), np.nan)
    return np.nan_to_num(y).astype(part.likelihood.dtype), np.flatnonzero(~np.isnan(y))


def _limits(column: Column, part: Part) -> Array | None:
    """Each missing cell's limits on the likelihood's scale, where the family could pass them."""
    likelihood, limits = part.likelihood, column.limits
    if limits is None or isinstance(part.coding, NormalScores | AboveZero):
        return None
    if isinstance(part.coding, Codes):
        support = part.coding.support
        codes = np.array(
            [np.searchsorted(support, limits[0]), np.searchsorted(support, limits[1], "right") - 1]
        )
        return codes if (np.ptp(codes, axis=0) < support.size - 1).any() else None
    assert isinstance(likelihood, UnboundedLikelihood)
    if likelihood.whole:
        return np.array([np.ceil(np.maximum(limits[0], 0)), np.floor(limits[1])])
    # A limit outside the family's support is no limit, and is encoded as NaN.
    low, high = part.coding.encode(limits)
    if np.isnan([low, high]).all():
        return None
    return np.array(
        [np.fmax(low, np.fmin(high, 0) - _REACH), np.fmin(high, np.fmax(low, 0) + _REACH)]
    )


def _check_keys(
    terms: Mapping[tuple[str, str], Prior], keys: Mapping[str, Mapping[str, object]]
) -> None:
    for submodel, term in terms:
        if submodel not in keys:
            raise InputError(
                f"The prior for {(submodel, term)!r} matches nothing: there is no submodel "
                f"{submodel!r}. The submodels are {listing(keys, 100)}."
            )
        if term not in keys[submodel]:
            near = suggestion(term, keys[submodel])
            raise InputError(
                f"The prior for {(submodel, term)!r} matches nothing. "
                f"{near + ' ' if near.endswith('?') else ''}The terms of {submodel!r} are "
                f"{listing(keys[submodel], 300) or 'none'}."
            )
