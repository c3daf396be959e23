"""A weighted regression on each imputation, pooled by Rubin's rules."""

from dataclasses import dataclass, replace
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.columns.column import Column
from bayes_psmi.effects.rubin import SAMPLE, pooled_table
from bayes_psmi.estimation.extra_columns import named_columns
from bayes_psmi.estimation.hazard_regressions import stratum_numbers, terms_and_strata
from bayes_psmi.estimation.options import Options
from bayes_psmi.estimation.regressions import model_for
from bayes_psmi.estimation.restrictions import check_compatible
from bayes_psmi.formula.design import Design
from bayes_psmi.formula.parser import parse_formula
from bayes_psmi.formula.redundancy import independent_design
from bayes_psmi.messages import (
    InputError,
    Note,
    Voice,
    announce,
    counted,
    joined,
    legible,
    printable,
    refusal,
)
from bayes_psmi.messages.message import MASK
from bayes_psmi.numerics.arrays import Array, independent_columns, one_blas_thread
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.not_for_long import refuse_long
from bayes_psmi.results.regression_notes import fit_notes, model_notes, variance_note
from bayes_psmi.results.result import Result, analysis_of


@dataclass(frozen=True, eq=False, repr=False)
class Regression:
    """A weighted regression that is pooled over the imputations, from ``regress``.

    Attributes
    ----------
    draws
        Each imputation's coefficients and their variances.
    notes
        How the standard errors were computed, and any warnings.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
    >>> fit = bp.regress(result, "death ~ qsmk + age")
    >>> fit.draws["term"].values.tolist()
    ['(Intercept)', 'qsmk', 'age']
    """

    draws: xr.Dataset
    notes: list[str]
    _title: str
    _table: pd.DataFrame
    _result: Result
    _ratios: str | None
    _exponentiate: bool
    _model: str
    _notes: tuple[Note, ...]
    _strata: tuple[str, ...] = ()

    def summary(self, *, exponentiate: bool | None = None) -> pd.DataFrame:
        """The pooled coefficients, in the data's units.

        Parameters
        ----------
        exponentiate
            Give the estimates and limits as ratios, while ``se`` stays on the log scale. By
            default, as ``regress`` was told.

        Returns
        -------
        pandas.DataFrame
            A row for each term, with its estimate, standard error, confidence limits and p-value.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
        >>> fit = bp.regress(result, "death ~ qsmk + age")
        >>> print(fit.summary(exponentiate=True).loc["age", "estimate"].round(1))
        1.1
        """
        table = self._table.copy()
        if self._exponentiate if exponentiate is None else exponentiate:
            require_ratios(self._ratios)
            limits = ["estimate", "lower", "upper"]
            table[limits] = np.exp(table[limits])
        return table

    def __repr__(self) -> str:
        return self._text(Voice())

    def _text(self, voice: Voice, hidden: bool = False) -> str:
        table = self.summary().rename(index=printable).to_string(float_format="{:.4g}".format)
        notes = (fill(voice.say(note.message), 88) for note in self._notes)
        return "\n".join([fill(self._title, 88), MASK if hidden else table, *notes])


def check_regressible(options: Options) -> None:
    refuse_long(options, "regress")
    check_compatible(options.traits | {"function": "regress"})


def regress(
    result: Result, formula: str, *, family: Any = None, exponentiate: bool = False
) -> Regression:
    """Fit a weighted regression of the outcome on each imputation, and pool its coefficients.

    The variance within an imputation is the robust (HC0) one, with the weights treated as known.
    It allows for any clusters and strata.

    Parameters
    ----------
    result
        From ``analyze`` or ``estimate``. Its imputations and weights are used.
    formula
        Such as ``"death ~ qsmk * sex"``. It may use the study's columns, and any complete column
        of the table. The controls, or the reference of ``Arms``, are the reference, and a binary
        outcome is 1 for the event. For a time to an event, ``strata(site, sex)`` gives each
        combination its own baseline hazard.
    family
        ``"gaussian"``, ``"binomial"``, ``"poisson"``, ``"gamma"`` (with the log link), or a
        statsmodels family. By default binomial for a binary outcome, gaussian for a continuous
        one, and Poisson with the person-time as an offset for a rate. A time to an event has Cox
        regression, with the result's ``ties``. If events compete, ``"fine-gray"`` gives
        subdistribution hazard ratios.
    exponentiate
        Show odds, rate or hazard ratios in place of their logarithms.

    Returns
    -------
    Regression
        Print it, take its ``summary()``, or pass it to ``report``.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
    >>> fit = bp.regress(result, "death ~ qsmk * sex", exponentiate=True)
    >>> list(fit.summary().index)
    ['(Intercept)', 'qsmk', 'sex', 'qsmk:sex']
    """
    analysis = analysis_of(result)
    study, imputations, options = analysis.study, analysis.imputations, analysis.options
    check_regressible(options)
    parsed = parse_formula(right_side(formula, study.outcome))
    model = model_for(study, family, options)
    if exponentiate:
        require_ratios(model.ratios)
    columns, notes = _columns(analysis, parsed.variables)
    terms, strata = terms_and_strata(parsed, columns, not model.has_intercept)
    design, redundant = independent_design(terms, columns)
    notes += [*redundant, *model_notes(analysis, design, model.name)]
    kept = slice(0 if model.has_intercept else 1, None)
    if not design.names[kept]:
        raise InputError("Cox regression has no intercept, so the formula needs a term.")
    fixed, fits = {name: column.values for name, column in columns.items()}, []
    units = design.to_units()[kept, kept]
    with one_blas_thread():
        for data in analysis.each_weighted():
            values = fixed | dict(data.values)
            with np.errstate(all="ignore"):
                x = design.matrix(values, study.rows)
            if not np.isfinite(x).all():
                raise InputError(
                    "A term of the formula is undefined for some imputed values. Use another."
                )
            _require_estimable(design, x, data.weights.values, columns, values)
            numbers = stratum_numbers([_levels(columns[n], values[n]) for n in strata], study.rows)
            fit = model.fit(x[kept], values[study.outcome], data.weights.values, numbers)
            covariance = data.weights.covariance(units @ fit.influence, study.sampling)
            is_unstable = fit.is_doubtful and not fit.flat.size
            fits.append((*fit.in_units(units, np.diag(covariance)), is_unstable))
    estimate, variance, trouble = (np.array(part) for part in zip(*fits, strict=True))
    notes += fit_notes(design.names[kept], estimate, variance, trouble)
    dims, shape = (*SAMPLE, "term"), (*imputations.shape, -1)
    draws = xr.Dataset(
        {"estimate": (dims, estimate.reshape(shape)), "variance": (dims, variance.reshape(shape))},
        {dim: result.draws[dim].values for dim in SAMPLE} | {"term": design.names[kept]},
    )
    event = "" if study.kind.event is None else f" = {legible(repr(study.kind.event))}"
    event += f", stratified by {joined([repr(name) for name in strata])}," if strata else ""
    shown = f"{model.ratios} with " if exponentiate else ""
    title = (
        f"{model.name} of {legible(repr(study.outcome))}{event} "
        f"with {options.estimand} weights{' from matching' * ('matched' in result.draws)}, on "
        f"{counted(len(imputations), 'imputation')}; {shown}{100 * options.ci_prob:g}% confidence "
        "intervals."
    )
    df = study.degrees_of_freedom(len(design.names))
    table = pooled_table(draws["estimate"], draws["variance"], df, options.ci_prob)
    said = (variance_note(analysis), *announce(notes))
    texts = [note.text for note in said]
    return Regression(
        draws,
        texts,
        title,
        table,
        result,
        model.ratios,
        bool(exponentiate),
        model.name,
        said,
        strata,
    )


def _levels(column: Column, values: Array) -> Array:
    imputed = values[column.gaps]
    if (imputed % 1).any() and not np.isin(imputed, column.observed).all():
        raise refusal(
            "{name:column} is imputed as a quantity, so each imputed value would be a stratum of "
            "its own. Group it into categories before the analysis, or use it as a term.",
            name=column.name,
        )
    return values


def _require_estimable(
    design: Design, x: Array, weights: Array, columns: dict[str, Column], values: dict[str, Array]
) -> None:
    """Terms that only rows without weight tell apart would get arbitrary coefficients."""
    if weights.all():
        return
    if names := np.delete(design.names, independent_columns(x, weights)).tolist():
        for name, column in columns.items():
            empty = np.setdiff1d(values[name], values[name][weights > 0])
            if empty.size and (column.levels is not None or f"C({name})" in "".join(names)):
                raise refusal(
                    "No row where {name:column} is {x:level|name} has a weight above 0, in at "
                    "least one completed data set, so that level can have no coefficient. Merge it "
                    "with another, or leave its rows out with {eligible=}.",
                    name=name,
                    x=column.label(empty[0]),
                )
        raise refusal(
            "Among the rows with a weight above 0, {names:columns} cannot be distinguished from "
            "the formula's other terms. Leave out what does not vary in those rows.",
            names=names,
        )


def require_ratios(ratios: str | None) -> None:
    if ratios is None:
        raise refusal(
            "{exponentiate=True} needs a log or logit link, and this regression has neither, so "
            "its coefficients are not the logarithms of ratios. Leave it out."
        )


def right_side(formula: str, outcome: str) -> str:
    if not isinstance(formula, str):
        raise InputError('formula must be text, such as "death ~ qsmk * sex".')
    for spelling in (outcome, f"`{outcome}`", ""):
        rest = formula.strip().removeprefix(spelling).lstrip()
        if rest.startswith("~"):
            return rest[1:]
    if "~" in formula and "`" not in formula.partition("~")[0]:
        raise InputError(f"The left side of the formula must be the study's outcome, {outcome!r}.")
    return formula


def _columns(analysis: Analysis, names: tuple[str, ...]) -> tuple[dict[str, Column], list[Note]]:
    study = analysis.study
    named, notes = named_columns(
        study, names, analysis.imputations.filled, "among its own predictors"
    )
    columns = {study.treatment: study.columns[study.treatment]} | named
    counted = study.counted
    for name, column in named.items():
        # A level that only rows outside a survey's domain have gets no coefficient.
        own = column.values[counted]
        if column.levels is not None and not counted.all() and not np.isnan(own).any():
            columns[name] = replace(column, values=np.where(counted, column.values, own[0]))
    # Any other coding keeps its levels, so that terms and their labels mean what the user's do.
    if columns[study.treatment].levels == (0, 1):
        columns[study.treatment] = replace(columns[study.treatment], levels=None)
    return columns, notes
