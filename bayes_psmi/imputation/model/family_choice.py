"""Give each modelled column its family, and check that its terms are defined on that support."""

from collections.abc import Mapping

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.columns.column import Column
from bayes_psmi.errors import InputError, check_choice, suggestion
from bayes_psmi.formula.design import Design, observed_rows, placeholder_values
from bayes_psmi.formula.terms import Indicators, Term
from bayes_psmi.imputation.families import FAMILIES
from bayes_psmi.imputation.families.base import FittedFamily, ObservedData, UnsuitableFamilyError
from bayes_psmi.imputation.families.defaults import (
    Circumstances,
    flexible_family,
    parametric_family,
)
from bayes_psmi.study.data import StudyData

_FITTING_ROWS = 20_000
"""Enough rows to choose between families."""
_MOST_PLACES = 4
"""Finer rounding than this is not imitated."""


def fit_families(
    study: StudyData,
    design: Design,
    widths: Mapping[str, int],
    requested: Mapping[str, str],
    flexible: bool,
) -> tuple[dict[str, str], dict[str, FittedFamily]]:
    """Each modelled column's family by name, and that family fitted to it."""
    wanted = _read_request(study, widths, requested)
    filled = placeholder_values(study.columns)
    families, fitted_families = {}, {}
    for name, width in widths.items():
        column = study.columns[name]
        data = _observed_data(study, column, design, width, filled, flexible)
        if name in wanted:
            families[name] = wanted[name]
        elif name == study.outcome and not flexible and study.kind.rigid_family:
            families[name] = study.kind.rigid_family
        else:
            below_zero = {name: np.array([-np.abs(data.observed).max(), -1e-9])}
            given = Circumstances(
                ordered=column.ordered,
                positive_only=_undefined_term(design, filled, below_zero) is not None,
                is_outcome=name == study.outcome,
                extrapolates=flexible and _extrapolates(column, design, width, filled),
            )
            families[name] = (flexible_family if flexible else parametric_family)(data, given)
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


def _predictors(design: Design, width: int, filled: Mapping[str, Array], rows: Array) -> Array:
    """The first ``width`` columns of the design, in some rows."""
    values = {name: column[rows] for name, column in filled.items()}
    terms = (i for i, span in enumerate(design.spans) if span.stop <= width)
    return np.stack(
        [np.ones(rows.size), *(x for i in terms for x in design.standardised(i, values))]
    )


def _thinned(rows: Array) -> Array:
    return rows[:: 1 + rows.size // _FITTING_ROWS]


def _observed_data(
    study: StudyData,
    column: Column,
    design: Design,
    width: int,
    filled: Mapping[str, Array],
    flexible: bool,
) -> ObservedData:
    categorical = used_as_categories(column, design)
    pairs = zip(design.terms, design.spans, strict=True)
    variables = frozenset([column.name]).union(
        *(t.variables for t, span in pairs if span.stop <= width)
    )
    by_arm = flexible and column.name == study.outcome
    rows = np.flatnonzero(
        observed_rows(variables | ({study.treatment} if by_arm else set()), study.columns)
    )
    if rows.size < 10 * width:
        rows = np.flatnonzero(~np.isnan(column.values))
    rows = _thinned(rows)
    used = width if rows.size >= 3 * width and not categorical else 1
    predictors = _predictors(design, used, filled, rows)
    if by_arm:
        products = (
            predictors[: used if rows.size >= 10 * width else 1] * filled[study.treatment][rows]
        )
        predictors = np.concatenate([predictors, products])
    most_places = _MOST_PLACES if flexible else 0
    return ObservedData(column.observed, categorical, column.values[rows], predictors, most_places)


def _extrapolates(column: Column, design: Design, width: int, filled: Mapping[str, Array]) -> bool:
    """Whether the rows with gaps have some combination of predictors that no other row has."""
    if not column.gaps.size:
        return False
    seen = _predictors(design, width, filled, _thinned(np.flatnonzero(~np.isnan(column.values))))
    unseen = _predictors(design, width, filled, _thinned(column.gaps))
    variances, directions = np.linalg.eigh(seen @ seen.T)
    return bool((np.abs(directions[:, variances < 1e-9 * variances[-1]].T @ unseen) > 1e-3).any())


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
