"""From a study and its options to the structure of the joint model."""

from collections.abc import Mapping

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.columns.column import Column
from bayes_psmi.errors import InputError, listing, suggestion
from bayes_psmi.imputation.families.base import (
    Codes,
    Part,
    UnboundedLikelihood,
)
from bayes_psmi.imputation.families.empirical import NormalScores
from bayes_psmi.imputation.families.two_part import AboveZero
from bayes_psmi.imputation.model.curves import curve_terms
from bayes_psmi.imputation.model.family_choice import fit_families, gate_columns_to_omit
from bayes_psmi.imputation.model.parameters import parameter_groups, term_keys
from bayes_psmi.imputation.model.predictors import modelled_columns, predictor_design
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.names import stems, unique_name
from bayes_psmi.imputation.priors.stated import Prior, Priors
from bayes_psmi.limits import check_limit
from bayes_psmi.study.data import StudyData

_REACH = 50.0
"""In SDs: how far an open end is taken to reach, since PyMC's transform needs two finite ends."""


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
