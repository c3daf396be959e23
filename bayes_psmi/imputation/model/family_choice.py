"""Give each modelled column its family, and check that its terms are defined on that support."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.design import Design, observed_rows, placeholder_values
from bayes_psmi.formula.terms import Indicators, Term
from bayes_psmi.imputation.families import FAMILIES
from bayes_psmi.imputation.families.base import (
    FiniteLikelihood,
    FittedFamily,
    ObservedData,
    UnboundedLikelihood,
    UnsuitableFamilyError,
)
from bayes_psmi.imputation.families.defaults import (
    Circumstances,
    censored_family,
    flexible_family,
    gate_family,
    parametric_family,
)
from bayes_psmi.imputation.families.empirical import NormalScores
from bayes_psmi.imputation.families.nominal import Contrasted, Nominal
from bayes_psmi.imputation.families.truncated import within_bounds
from bayes_psmi.imputation.model.layout import Layout
from bayes_psmi.messages import check_choice, refusal, suggestion
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.study.data import StudyData
from bayes_psmi.treatments.basis import Basis

_FITTING_ROWS = 20_000
"""Enough rows to choose between families."""
MOST_PLACES = 4
"""Finer rounding than this is not imitated."""


def fit_families(
    study: StudyData,
    layout: Layout,
    design: Design,
    widths: Mapping[str, int],
    requested: Mapping[str, str],
    flexible: bool,
    in_units: Collection[str],
) -> tuple[dict[str, str], dict[str, FittedFamily]]:
    """Each modelled column's family by name, and that family fitted to it.

    The columns ``in_units`` have a prior that was stated on the scale of a parametric family, and
    so they keep that family.
    """
    wanted = _read_request(layout, widths, requested)
    filled = placeholder_values(study.columns)
    families, fitted = {}, {}
    for name, width in widths.items():
        if name in layout.follow_up.families:
            families[name], fitted[name] = layout.follow_up.families[name]
            continue
        column, learns = study.columns[name], flexible and name not in in_units
        if name in layout.cluster_level:
            data = _cluster_data(layout, column, design, filled, flexible)
        else:
            data = _observed_data(layout, column, design, width, filled, flexible)
        below_zero = {name: np.array([-np.abs(data.observed).max(), -1e-9])}
        positive_only = undefined_term(design.terms, filled, below_zero) is not None
        if name in wanted:
            families[name] = wanted[name]
        elif name in study.gates:
            families[name] = gate_family(column)
        elif column.censored is not None and column.censored.any():
            families[name] = censored_family(column, positive_only)
        elif name in layout.kinds and not learns and (rigid := layout.kinds[name].rigid_family):
            families[name] = rigid
        else:
            given = Circumstances(
                ordered=column.ordered,
                positive_only=positive_only,
                complete_outcome=name in layout.kinds and not column.gaps.size,
                bounded=column.bounds is not None,
                extrapolates=flexible
                and name not in study.conditions
                and _extrapolates(column, design, width, filled),
            )
            families[name] = (flexible_family if learns else parametric_family)(data, given)
        basis = layout.basis if name == study.treatment and layout.basis.names[1:] else None
        fitted[name] = fitted_family(
            column, families[name], data, basis, is_gate=name in study.gates
        )
    probes = {name: fitted[name].probes for name in fitted if study.columns[name].gaps.size}
    check_support(design.terms, filled, probes, families)
    return families, fitted


def fitted_family(
    column: Column,
    family: str,
    data: ObservedData,
    basis: Basis | None = None,
    *,
    is_gate: bool = False,
) -> FittedFamily:
    """A treatment with several arms has a ``basis``."""
    try:
        fitted = FAMILIES[family](data)
        if column.bounds is not None and column.gaps.size:
            fitted = within_bounds(fitted, data, column.bounds)
        _check_suitable(column, fitted, is_gate=is_gate)
        return fitted if basis is None else _on_basis(fitted, basis)
    except UnsuitableFamilyError as error:
        raise refusal(
            "Column {name:column} cannot have the family {family!r}: {reason}. Choose another with "
            "{families=}.",
            name=column.name,
            family=family,
            reason=error.reason,
        ) from None


def check_support(
    terms: Iterable[Term],
    filled: Mapping[str, Array],
    probes: Mapping[str, Array],
    families: Mapping[str, str],
) -> None:
    if term := undefined_term(terms, filled, probes):
        names = sorted(term.variables & probes.keys() & families.keys())
        used = ", ".join(f"{name!r} is {families[name]}" for name in names)
        raise refusal(
            "The term {term:column} is undefined for some values that could be imputed{used:text}. "
            "Choose a family with a narrower support through {families=}, or another term.",
            term=term.label,
            used=f" ({used})" * bool(used),
        )


def family_name(study: StudyData, name: str, family: str, modelled: Collection[str]) -> str:
    """As the table spells it. A column without a submodel is refused."""
    if name not in modelled:
        cause = "is complete or left out" if name in study.columns else "is not in the study"
        raise refusal(
            "families names {name:column}, which {cause} and so has no regression in the "
            "imputation model. {hint:text}",
            name=name,
            cause=cause,
            hint=suggestion(name, modelled),
        )
    return str(family).lower().replace("-", "_").replace(" ", "_")


def _read_request(
    layout: Layout, widths: Mapping[str, int], requested: Mapping[str, str]
) -> dict[str, str]:
    study, wanted = layout.study, {}
    for name, family in requested.items():
        wanted[name] = family_name(study, name, family, widths)
        if name not in layout.follow_up.families:
            check_choice(f"families[{name!r}]", wanted[name], FAMILIES)
        elif wanted[name] != (own := layout.follow_up.families[name][0]):
            raise refusal(
                "With {time=} or {person_time=}, {name:column} has the family {own!r} and can have "
                "no other. Leave it out of {families=}.",
                name=name,
                own=own,
            )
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
    columns = (x for i in terms for x in design.standardised(i, values))
    return np.stack([np.ones(rows.size), *columns])


def thinned(rows: Array) -> Array:
    return rows[:: 1 + rows.size // _FITTING_ROWS]


def _observed_data(
    layout: Layout,
    column: Column,
    design: Design,
    width: int,
    filled: Mapping[str, Array],
    flexible: bool,
) -> ObservedData:
    study, categorical = layout.study, used_as_categories(column, design)
    pairs = zip(design.terms, design.spans, strict=True)
    by_arm = flexible and study.is_outcome(column.name)
    own = frozenset([column.name, *[study.treatment] * by_arm])
    variables = own.union(*(term.variables for term, span in pairs if span.stop <= width))
    rows = np.flatnonzero(
        observed_rows(variables & set(study.columns), study.columns) & column.measured
    )
    if rows.size < 10 * width:
        rows = np.flatnonzero(column.measured)
    rows = thinned(rows)
    used = width if rows.size >= 3 * width and not categorical else 1
    predictors = _predictors(design, used, filled, rows)
    if by_arm:
        functions = layout.basis(filled[study.treatment][rows])
        multiplied = predictors[: used if rows.size >= 5 * (1 + len(functions)) * width else 1]
        predictors = np.concatenate([predictors, *(multiplied * each for each in functions)])
    most_places = MOST_PLACES if flexible else 0
    data = ObservedData(
        column.values[column.measured], categorical, column.values[rows], predictors, most_places
    )
    if column.limits is None or data.places is None:
        return data
    # Rounding must not carry a cell onto its detection limit, or past a bound between two steps.
    steps = column.limits[np.isfinite(column.limits)] * 10.0**data.places
    may_round = column.censored is None and np.allclose(steps, np.round(steps), rtol=0, atol=1e-6)
    return data if may_round else replace(data, most_places=None)


def _cluster_data(
    layout: Layout, column: Column, design: Design, filled: Mapping[str, Array], flexible: bool
) -> ObservedData:
    """One value for each cluster, without predictors."""
    clusters = layout.study.sampling.clusters
    assert clusters is not None
    values = column.values[clusters.first_rows]
    values = values[~np.isnan(values)]
    data = _observed_data(layout, column, design, 1, filled, flexible)
    return replace(data, observed=values, values=values, predictors=np.ones((1, values.size)))


def _check_suitable(column: Column, fitted: FittedFamily, *, is_gate: bool) -> None:
    part = fitted.parts[-1]
    if is_gate and not isinstance(part.likelihood, FiniteLikelihood):
        raise UnsuitableFamilyError(
            "it decides where another column applies, so it must be imputed among its levels"
        )
    if column.censored is None or column.limits is None or not column.censored.any():
        return
    is_unbounded = len(fitted.parts) == 1 and isinstance(part.likelihood, UnboundedLikelihood)
    has_wrong_sign = fitted.probes.min() >= 0 and column.limits[1].min() <= 0
    if not is_unbounded or isinstance(part.coding, NormalScores) or has_wrong_sign:
        raise UnsuitableFamilyError(
            "its values beyond a detection limit lie outside the range of that family"
        )


def _on_basis(fitted: FittedFamily, basis: Basis) -> FittedFamily:
    """The regression of several arms, with a linear predictor for each function in their basis."""
    part, arms = fitted.parts[0], basis.points.T
    if not isinstance(part.likelihood, Nominal):
        raise UnsuitableFamilyError("its arms are categories without an order")
    likelihood = Contrasted(len(arms), np.ascontiguousarray(arms[1:] - arms[0]))
    return replace(fitted, parts=(replace(part, likelihood=likelihood),))


def gate_columns_to_omit(study: StudyData, name: str, design: Design, width: int) -> frozenset[int]:
    """Predictors in a column's gate that add nothing in the rows where it applies.

    Only the prior would hold their coefficients, which would keep the gate's cells from moving.
    """
    if name not in study.conditions:
        return frozenset()
    own = np.flatnonzero(design.columns_within(study.conditions[name].variables)[:width])
    rows = thinned(np.flatnonzero(study.columns[name].measured))
    x, kept = _predictors(design, width, placeholder_values(study.columns), rows), [0]
    for j in own[1:].tolist():
        kept += [j] * bool(np.linalg.matrix_rank(x[[*kept, j]], 1e-6) > len(kept))
    return frozenset(own.tolist()) - set(kept)


def _extrapolates(column: Column, design: Design, width: int, filled: Mapping[str, Array]) -> bool:
    """Whether the rows with gaps have some combination of predictors that no other row has."""
    if not column.gaps.size:
        return False
    seen = _predictors(design, width, filled, thinned(np.flatnonzero(column.measured)))
    unseen = _predictors(design, width, filled, thinned(column.gaps))
    variances, directions = np.linalg.eigh(seen @ seen.T)
    return bool((np.abs(directions[:, variances < 1e-9 * variances[-1]].T @ unseen) > 1e-3).any())


def undefined_term(
    terms: Iterable[Term], filled: Mapping[str, Array], probes: Mapping[str, Array]
) -> Term | None:
    """The first term that is not finite when its columns take combinations of ``probes``."""
    for term in terms:
        if term.is_plain or not term.variables & set(probes):
            continue
        rng, names = np.random.default_rng(0), sorted(term.variables)
        values = {name: rng.choice(probes.get(name, filled[name]), 2000) for name in names}
        with np.errstate(all="ignore"):
            if not np.isfinite(term.columns(values)).all():
                return term
    return None
