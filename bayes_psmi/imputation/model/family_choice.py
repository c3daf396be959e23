"""Give each modelled column its family, and check that its terms are defined on that support."""

from collections.abc import Mapping

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.columns.column import Column
from bayes_psmi.errors import InputError, check_choice, suggestion
from bayes_psmi.formula.design import Design, observed_rows, placeholder_values
from bayes_psmi.formula.terms import Indicators, Term
from bayes_psmi.imputation.families import FAMILIES, choose_family
from bayes_psmi.imputation.families.base import FittedFamily, ObservedData, UnsuitableFamilyError
from bayes_psmi.study.data import StudyData

_FITTING_ROWS = 20_000
"""Enough rows to choose between families."""


def fit_families(
    study: StudyData, design: Design, widths: Mapping[str, int], requested: Mapping[str, str]
) -> tuple[dict[str, str], dict[str, FittedFamily]]:
    """Each modelled column's family by name, and that family fitted to it."""
    wanted = _read_request(study, widths, requested)
    filled = placeholder_values(study.columns)
    families, fitted_families = {}, {}
    for name, width in widths.items():
        column = study.columns[name]
        data = _sample(column, study.columns, design, width, filled)
        if name in wanted:
            families[name] = wanted[name]
        elif name == study.outcome and study.kind.imputation_family:
            families[name] = study.kind.imputation_family
        else:
            below_zero = {name: np.array([-np.abs(data.observed).max(), -1e-9])}
            transformed = _undefined_term(design, filled, below_zero) is not None
            families[name] = choose_family(data, ordered=column.ordered, transformed=transformed)
        try:
            fitted_families[name] = FAMILIES[families[name]](data)
        except UnsuitableFamilyError as error:
            raise InputError(
                f"Column {name!r} cannot have the family {families[name]!r}: {error}. Choose "
                "another with families=."
            ) from None
    probes = {
        name: fitted.probes
        for name, fitted in fitted_families.items()
        if study.columns[name].gaps.size
    }
    if term := _undefined_term(design, filled, probes):
        used = ", ".join(f"{n!r} is {families[n]}" for n in sorted(term.variables & set(probes)))
        raise InputError(
            f"The term {term.label!r} is undefined for some values that could be imputed ({used}). "
            "Choose a family with a narrower support through families=, or another term."
        )
    return families, fitted_families


def _read_request(
    study: StudyData, widths: Mapping[str, int], requested: Mapping[str, str]
) -> dict[str, str]:
    wanted = {}
    for name, family in requested.items():
        if name not in widths:
            cause = "is complete or left out" if name in study.columns else "is not in the study"
            raise InputError(
                f"families names {name!r}, which {cause} and has no submodel. "
                f"{suggestion(name, widths)}"
            )
        wanted[name] = str(family).lower().replace("-", "_").replace(" ", "_")
        check_choice(f"families[{name!r}]", wanted[name], FAMILIES)
    return wanted


def used_as_categories(column: Column, design: Design) -> bool:
    """Whether a value other than the observed ones would have no meaning."""
    factors = (factor for term in design.terms for factor in term.factors)
    return column.levels is not None or any(
        isinstance(factor, Indicators) and factor.variable == column.name for factor in factors
    )


def _sample(
    column: Column,
    columns: Mapping[str, Column],
    design: Design,
    width: int,
    filled: Mapping[str, Array],
) -> ObservedData:
    categorical = used_as_categories(column, design)
    terms = [i for i, span in enumerate(design.spans) if span.stop <= width]
    variables = frozenset([column.name]).union(*(design.terms[i].variables for i in terms))
    rows = np.flatnonzero(observed_rows(variables, columns))
    if rows.size < 10 * width:
        rows = np.flatnonzero(~np.isnan(column.values))
    rows = rows[:: 1 + rows.size // _FITTING_ROWS]
    predictors = [np.ones(rows.size)]
    if rows.size >= 3 * width and not categorical:
        values = {name: filled[name][rows] for name in variables}
        predictors += [x for index in terms for x in design.standardised(index, values)]
    return ObservedData(column.observed, categorical, column.values[rows], np.stack(predictors))


def _undefined_term(
    design: Design, filled: Mapping[str, Array], probes: Mapping[str, Array]
) -> Term | None:
    """The first term that is not finite when its columns take combinations of ``probes``."""
    for term in design.terms:
        if term.is_plain or not term.variables & set(probes):
            continue
        rng = np.random.default_rng(0)
        values = {
            name: rng.choice(probes.get(name, filled[name]), 2000)
            for name in sorted(term.variables)
        }
        with np.errstate(all="ignore"):
            if not np.isfinite(term.columns(values)).all():
                return term
    return None
