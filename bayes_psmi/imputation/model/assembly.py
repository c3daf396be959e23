"""From a study and its options to the structure of the joint model."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.design import Design
from bayes_psmi.imputation.families.base import Codes, Part, UnboundedLikelihood
from bayes_psmi.imputation.families.empirical import NormalScores
from bayes_psmi.imputation.families.nominal import Contrasted
from bayes_psmi.imputation.families.two_part import AboveZero
from bayes_psmi.imputation.model.context import Context, context_of
from bayes_psmi.imputation.model.curves import curve_columns, curve_terms
from bayes_psmi.imputation.model.family_choice import fit_families, gate_columns_to_omit
from bayes_psmi.imputation.model.form import Form
from bayes_psmi.imputation.model.layout import Layout
from bayes_psmi.imputation.model.parameters import Predictors, parameter_groups
from bayes_psmi.imputation.model.predictors import predictor_design
from bayes_psmi.imputation.model.products import product_terms
from bayes_psmi.imputation.model.shrunken import incomplete_columns, subgroup_columns
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.model.submodel import RandomIntercepts, Submodel
from bayes_psmi.imputation.names import stems, unique_name
from bayes_psmi.imputation.priors.stated import Prior, Priors
from bayes_psmi.messages import InputError, listing, refusal, say, suggestion
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.runtime.limits import check_limit
from bayes_psmi.study.data import StudyData
from bayes_psmi.treatments.basis import Basis

_REACH = 50.0
"""In SDs: how far an open end is taken to reach, since PyMC's transform needs two finite ends."""


def build_structure(
    layout: Layout, priors: Priors, families: Mapping[str, str], form: Form
) -> Structure:
    study = layout.study
    context, names = context_of(layout), stems(study)
    earlier = [name for name in layout.values_predicting if name not in layout.steps[-1].columns]
    added = curve_terms(study, earlier) if form.curves else []
    added += product_terms(study) if form.products else []
    design, widths = predictor_design(layout, context, added)
    subgroups = subgroup_columns(study, design) if form.unshrunken_subgroups else []
    incomplete = incomplete_columns(study, design) if form.shrinks_incomplete else []
    study = replace(study, columns={**study.columns, **context.columns})
    stated = {label for label, _ in priors.terms}
    in_units = {name for name in widths if stated & {name, f"{name}>0"}}
    chosen, fitted = fit_families(study, layout, design, widths, families, form.curves, in_units)
    taken, submodels, keys = set(names.values()), [], {}
    for name, width in widths.items():
        column = study.columns[name]
        predictors = _predictors(study, layout, context, name, design, width, priors)
        if name == study.treatment or name in layout.responses:
            predictors = replace(predictors, subgroups=subgroups, incomplete=incomplete)
        if name in layout.responses:
            predictors = replace(predictors, incomplete_prior=form.outcome_prior)
        # Censoring has no random intercepts, as in the model of its weights. Where a study
        # closes on one date, the cluster all but fixes the time, and they would barely converge.
        has_intercepts = name not in study.sampling.shared and not study.is_time(column)
        grouping = context.grouping if has_intercepts else None
        clusters = None if grouping is None else grouping.labels
        for part in fitted[name].parts:
            stem = unique_name(f"{names[name]}_{part.tag}", taken) if part.tag else names[name]
            taken.add(stem)
            label = name + part.suffix
            given = _without_onsets(predictors, layout, context, label)
            keys[label] = given.keys
            own = {t: p for (s, t), p in priors.terms.items() if s == label and t in keys[label]}
            groups, filled = parameter_groups(
                stem, part, level_labels(layout.basis, column, part), given, priors, own, clusters
            )
            submodel = Submodel(
                stem,
                name,
                part,
                width,
                predictors.basis,
                groups,
                *target_of(column, part),
                column.gaps,
                filled,
                limits_of(column, part),
            )
            if name in layout.cluster_level:
                groups_of = study.sampling.clusters
                assert groups_of is not None
                submodel = submodel.for_groups(groups_of.first_rows[groups_of.codes])
            elif grouping is not None:
                submodel = _with_intercepts(submodel, study, context, design)
            subject = say("The submodel of {label:column}", label=label)
            check_limit("coefficients", submodel.shared_size, subject, "Group levels.")
            submodels.append(submodel)
    check_keys(priors.terms, keys)
    for name in (name for name in study.conditions if name in fitted):
        if lost := (study.conditions[name].variables & set(study.missing)) - set(fitted):
            raise refusal(
                "Where {name:column} applies depends on {lost:columns}, which is not in the "
                "propensity score and so is not imputed. List it first among the confounders.",
                name=name,
                lost=sorted(lost),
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


def _predictors(
    study: StudyData,
    layout: Layout,
    context: Context,
    name: str,
    design: Design,
    width: int,
    priors: Priors,
) -> Predictors:
    def columns_of(names: Iterable[str]) -> list[int]:
        return np.flatnonzero(design.columns_within(frozenset(names))[:width])[1:].tolist()

    basis = layout.basis if name in layout.responses else None
    omitted = columns_of([study.treatment]) if basis else []
    curve = omitted * study.exposure.is_quantity
    means = columns_of(column.name for column in context.cluster_means)
    apart = {"stratum": (columns_of(column.name for column in context.strata), priors.clusters)}
    if name in layout.cluster_level:
        omitted += set(range(1, width)) - set(columns_of(context.constant))
        apart["cluster_mean"] = (means, priors.curves)
    else:
        omitted += means
    if name in layout.cut_from:
        # The one slope all but determines it, and nothing in the data would hold any other.
        own = np.flatnonzero(design.columns_using([layout.cut_from[name]]) & ~curve_columns(design))
        omitted += set(range(1, width)) - set(own.tolist())
    redundant = gate_columns_to_omit(study, name, design, width)
    return Predictors(design, width, basis, curve, omitted, redundant, apart)


def _without_onsets(
    predictors: Predictors, layout: Layout, context: Context, label: str
) -> Predictors:
    """The time of an event predicts only in the hazards that run from it."""
    since = own.since if (own := layout.follow_up.transitions.get(label)) else None
    names = [c.name for name, each in context.onsets.items() if name != since for c in each]
    unused = np.flatnonzero(predictors.design.columns_using(names)).tolist()
    return replace(predictors, omitted=[*predictors.omitted, *unused])


def _with_intercepts(
    submodel: Submodel, study: StudyData, context: Context, design: Design
) -> Submodel:
    assert context.grouping is not None
    nested = context.constant if context.grouping is study.sampling.clusters else frozenset[str]()
    constant = np.zeros((submodel.layers, submodel.likelihood.predictors, submodel.width), bool)
    layers = submodel.layers if study.treatment in nested else 1
    constant[:layers, : submodel.likelihood.means] = design.columns_within(nested)[: submodel.width]
    block = submodel.hierarchical[-1][0]
    intercepts = RandomIntercepts(context.grouping, block, constant.reshape(submodel.shape))
    return replace(submodel, intercepts=intercepts)


def level_labels(basis: Basis, column: Column, part: Part) -> list[str]:
    """Labels of the levels after the first, which name a part's predictors or gaps."""
    if isinstance(part.likelihood, Contrasted):
        return list(basis.names)
    if not isinstance(part.coding, Codes):
        return []
    labels = [column.label(value) for value in part.coding.support[1:]]
    return list(map(str if len(set(map(str, labels))) == len(labels) else repr, labels))


def target_of(column: Column, part: Part) -> tuple[Array, Array]:
    if part.response is not None:
        return part.response, np.arange(part.response.size)
    y = np.where(column.measured, part.coding.encode(column.values), np.nan)
    return np.nan_to_num(y).astype(part.likelihood.dtype), np.flatnonzero(~np.isnan(y))


def limits_of(column: Column, part: Part) -> Array | None:
    """Each missing cell's limits on the likelihood's scale, where the family could pass them."""
    likelihood, limits = part.likelihood, column.limits
    if limits is None or isinstance(part.coding, NormalScores | AboveZero):
        return None
    if isinstance(part.coding, Codes):
        support, (low, high) = part.coding.support, limits
        codes = np.array([support.searchsorted(low), support.searchsorted(high, "right") - 1])
        return codes if (np.ptp(codes, axis=0) < support.size - 1).any() else None
    assert isinstance(likelihood, UnboundedLikelihood)
    if likelihood.whole:
        return np.array([np.ceil(np.maximum(limits[0], 0)), np.floor(limits[1])])
    # A limit outside the family's support is no limit, and is encoded as NaN.
    low, high = part.coding.encode(limits)
    if np.isnan([low, high]).all():
        return None
    floor, ceiling = np.fmin(high, 0) - _REACH, np.fmax(low, 0) + _REACH
    return np.array([np.fmax(low, floor), np.fmin(high, ceiling)])


def check_keys(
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
