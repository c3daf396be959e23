"""A weighted regression on each imputation, pooled by Rubin's rules."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.arrays import Array, one_blas_thread
from bayes_psmi.columns.column import Column
from bayes_psmi.errors import InputError, Note, announce, check_choice, doubt, listing, printable
from bayes_psmi.estimation.rubin import SAMPLE, pooled_table
from bayes_psmi.formula.design import Design
from bayes_psmi.formula.parser import parse_formula
from bayes_psmi.formula.redundancy import independent_design
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.study.codings import gap_doubts
from bayes_psmi.study.reading import read_columns

GLM_FAMILIES = {
    "gaussian": "Gaussian",
    "binomial": "Binomial",
    "poisson": "Poisson",
    "gamma": "Gamma",
}
_VARIANCE = (
    "Standard errors are robust (HC0) and treat the weights as known. They leave out the "
    "estimation of the score, which is usually conservative for the ATE but need not be for "
    "other estimands."
)


@dataclass(frozen=True, eq=False, repr=False)
class Regression:
    """Made by ``regress``. ``draws`` holds each imputation's coefficients and their variances."""

    draws: xr.Dataset
    notes: list[str]
    _title: str
    _table: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Pooled coefficients on the scale of the link, in the data's units."""
        return self._table.copy()

    def __repr__(self) -> str:
        table = self._table.rename(index=printable).to_string(float_format="{:.4g}".format)
        return "\n".join([fill(self._title, 88), table, *(fill(note, 88) for note in self.notes)])


def regress(result: Result, formula: str, *, family: Any = None) -> Regression:
    """Fit a weighted GLM of the outcome on each imputation, and pool its coefficients.

    The variance within an imputation is the robust (HC0) one, with the weights treated as known.

    Parameters
    ----------
    formula
        Such as ``"death ~ qsmk * sex"``. It may use the study's columns, and any complete column
        of the table. The controls are the reference, and a binary outcome is 1 for the event.
    family
        ``"gaussian"``, ``"binomial"``, ``"poisson"``, ``"gamma"`` (with the log link), or a
        statsmodels family. By default binomial for a binary outcome, and otherwise gaussian.
    """
    analysis = analysis_of(result)
    study, imputations, options = analysis.study, analysis.imputations, analysis.options
    right = _right_side(formula, study.outcome)
    glm_family = _family(family or study.kind.regression_family, study.kind.column)
    columns, notes = _columns(analysis, parse_formula(right).variables)
    design, redundant = independent_design(parse_formula(right).terms(columns), columns)
    notes += [*redundant, *_compatibility(analysis, design)]
    fixed, fits = {name: column.values for name, column in columns.items()}, []
    with one_blas_thread():
        for data in analysis.each_weighted():
            values = fixed | dict(data.values)
            fits.append(_fit(design, values, study.outcome, data.weights.values, glm_family))
    estimate, variance, trouble = (np.array(part) for part in zip(*fits, strict=True))
    if trouble.any():
        notes.append(
            doubt(
                f"In {trouble.sum()} of {trouble.size} imputations the regression did not converge "
                "or fitted some outcomes perfectly. Its largest coefficients mean little: use "
                "fewer terms, or merge rare levels."
            )
        )
    dims, shape = (*SAMPLE, "term"), (*imputations.shape, -1)
    draws = xr.Dataset(
        {"estimate": (dims, estimate.reshape(shape)), "variance": (dims, variance.reshape(shape))},
        {dim: result.draws[dim].values for dim in SAMPLE} | {"term": design.names},
    )
    df = study.sampling.degrees_of_freedom(len(design.names))
    event = "" if study.kind.event is None else f" = {study.kind.event!r}"
    title = (
        f"{type(glm_family).__name__} regression ({type(glm_family.link).__name__.lower()} link) "
        f"of {study.outcome!r}{event} with {options.estimand} weights, on {len(imputations)} "
        f"imputation(s); {100 * options.ci_prob:g}% intervals."
    )
    table = pooled_table(draws["estimate"], draws["variance"], df, options.ci_prob)
    return Regression(draws, [_VARIANCE, *(note.text for note in announce(notes))], title, table)


def _right_side(formula: str, outcome: str) -> str:
    if not isinstance(formula, str):
        raise InputError('formula must be text, such as "death ~ qsmk * sex".')
    for spelling in (outcome, f"`{outcome}`", ""):
        rest = formula.strip().removeprefix(spelling).lstrip()
        if rest.startswith("~"):
            return rest[1:]
    if "~" in formula and "`" not in formula.partition("~")[0]:
        raise InputError(f"The left side of the formula must be the study's outcome, {outcome!r}.")
    return formula


def _family(family: Any, outcome: Column) -> Any:
    from statsmodels.genmod import families

    if not isinstance(family, families.Family):
        check_choice("family", family, GLM_FAMILIES)
        options = {"link": families.links.Log()} if family == "gamma" else {}
        family = getattr(families, GLM_FAMILIES[family])(**options)
    low, high = outcome.observed.min(), outcome.observed.max()
    outside = {"Binomial": low < 0 or high > 1, "Poisson": low < 0, "Gamma": low <= 0}
    if outside.get(type(family).__name__):
        raise InputError(
            f"Outcome {outcome.name!r} runs from {low:g} to {high:g}, which the "
            f"{type(family).__name__} family does not allow. Choose another family."
        )
    return family


def _columns(analysis: Analysis, names: tuple[str, ...]) -> tuple[dict[str, Column], list[Note]]:
    study = analysis.study
    if study.outcome in names:
        raise InputError(f"The outcome {study.outcome!r} cannot be among its own predictors.")
    others, notes = read_columns(
        study.table.frame(), [name for name in names if name not in study.columns]
    )
    if others:
        notes += gap_doubts(study.table.shared.attrs.get("bayes_psmi", {}), others)
    columns = dict(study.columns) | others
    # Any other coding keeps its levels, so that terms and their labels mean what the user's do.
    if columns[study.treatment].levels == (0, 1):
        columns[study.treatment] = replace(columns[study.treatment], levels=None)
    for name in names:
        if columns[name].gaps.size and name not in analysis.imputations.filled:
            raise InputError(
                f"Column {name!r} has gaps that were not imputed. Add it to the study's "
                "confounders, and analyse again."
            )
    return {name: columns[name] for name in (study.treatment, *names)}, notes


def _compatibility(analysis: Analysis, design: Design) -> Iterator[Note]:
    """Imputations pull towards zero the terms that their outcome submodel does not have."""
    study, imputed = analysis.study, set(analysis.imputations.cells)
    if analysis.imputations.model is None:
        return
    known = [{factor.label for factor in term.factors} for term in study.design.terms]
    absent = [
        term.label
        for term in design.terms
        if (term.variables & imputed or study.outcome in imputed)
        and (labels := {f.label for f in term.factors if f.variables != {study.treatment}})
        and labels not in known
        and not term.variables <= set(study.auxiliary)
    ]
    if absent:
        yield doubt(
            f"The imputation model has no term like {listing(absent)}, so the imputations bias "
            "its coefficient towards zero. Add it to the study's confounders."
        )


def _fit(
    design: Design, values: Mapping[str, Array], outcome: str, weights: Array, family: Any
) -> tuple[Array, Array, bool]:
    from statsmodels.genmod.generalized_linear_model import GLM

    with np.errstate(all="ignore"):
        x = design.matrix(values, weights.size).T
    if not np.isfinite(x).all():
        raise InputError("A term of the formula is undefined for some imputed values. Use another.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            fit = GLM(values[outcome], x, family, var_weights=weights).fit(
                cov_type="HC0", tol=1e-10
            )
        except (ValueError, np.linalg.LinAlgError) as error:
            raise InputError(
                f"The regression cannot be fitted ({error}). Try another family."
            ) from None
    mu, units = fit.fittedvalues, design.to_units()
    at_edge = type(family).__name__ in ("Binomial", "Poisson") and family.variance(mu).min() < 1e-9
    variance = ((units @ fit.cov_params()) * units).sum(axis=1)
    return units @ fit.params, variance, bool(at_edge or not fit.converged)
