"""How delta moves a column's imputed cells: in its own units, or on the log-odds."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.design import placeholder_values
from bayes_psmi.imputation.families.base import FiniteLikelihood, FittedFamily
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.model.conditionals import log_conditionals
from bayes_psmi.imputation.model.family_choice import used_as_categories
from bayes_psmi.messages import Message, Note, listing, remark, say, suggestion, voiced
from bayes_psmi.messages.errors import InputError, check_choice, refusal
from bayes_psmi.numerics.arrays import Array, one_blas_thread
from bayes_psmi.runtime.limits import check_memory
from bayes_psmi.sensitivity.delta_arms import cells_in_arm
from bayes_psmi.sensitivity.delta_over_time import (
    check_movable,
    own_cells,
    scope_over_time,
    with_histories,
)
from bayes_psmi.sensitivity.requests import require_model, require_unamended
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.longitudinal.data import LongData
from bayes_psmi.treatments.dose import DoseResponse

SCALES = ("units", "log-odds")


@dataclass(frozen=True, eq=False)
class InUnits:
    """Adds delta, but holds a cell at ``low`` or ``high``. One already beyond goes no further."""

    cells: Array
    low: float
    high: float

    def __call__(self, delta: Array) -> Array:
        low, high = np.minimum(self.cells, self.low), np.maximum(self.cells, self.high)
        return np.clip(self.cells + delta, low, high)

    def held(self, delta: Array) -> Array:
        return self(delta) != self.cells + delta


@dataclass(frozen=True, eq=False)
class OnLogOdds:
    """A cell's level is the number of its ``thresholds`` (draws, cuts, gaps) that delta exceeds."""

    support: Array
    thresholds: Array

    def __call__(self, delta: Array) -> Array:
        return self.support[(delta[:, None] > self.thresholds).sum(axis=1)]


@dataclass(frozen=True, eq=False)
class DeltaAdjustment:
    """The cells of ``column`` that are ``chosen`` (draws, gaps), and the rule that moves them.

    ``target`` says what delta is added to. The moves are summarised over the ``counted`` cells,
    which are the chosen ones of eligible rows, with a baseline value of long data counted once.
    """

    imputations: ImputedData
    column: str
    chosen: Array
    counted: Array
    rule: InUnits | OnLogOdds
    target: Message
    notes: tuple[Note, ...]

    def cells(self, deltas: Array) -> Array:
        """With one delta for each imputation."""
        unmoved = self.imputations.cells[self.column]
        return np.where(self.chosen, self.rule(deltas[:, None]), unmoved)

    def mean_change(self, deltas: Array) -> float:
        change = self.cells(deltas) - self.imputations.cells[self.column]
        return float(change[self.counted].mean())

    def share_held(self, deltas: Array) -> float:
        if isinstance(self.rule, OnLogOdds):
            return 0.0
        return float(self.rule.held(deltas[:, None])[self.counted].mean())

    def imputed(self, deltas: Array) -> ImputedData:
        posterior = self.imputations.posterior
        moved = {
            name: variable.copy(data=self.cells(deltas).reshape(variable.shape))
            for name, variable in posterior.data_vars.items()
            if variable.attrs.get("column") == self.column
        }
        groups = self.imputations.groups
        groups["posterior"] = posterior.assign(moved)
        return replace(self.imputations, idata=xr.DataTree.from_dict(groups))


def delta_adjustment(
    imputations: ImputedData,
    name: str,
    arm: Any,
    scale: str | None,
    rng: np.random.Generator,
    named: Collection[str] = (),
) -> DeltaAdjustment:
    """``named`` has any other columns that the estimate uses, as a model for dropout may."""
    study = imputations.study
    check_movable(study, name)
    is_named = isinstance(name, str) and name in named and name in imputations.cells
    column = study.columns[name] if is_named else _read_column(study, name)
    chosen, where = cells_in_arm(imputations, column, arm)
    chosen = _free_cells(imputations, column, chosen)
    counted = _eligible_cells(imputations, column, chosen) & own_cells(study, column)
    model = imputations.model
    fitted = None if model is None else model.structure.fitted[name]
    as_levels = any(used_as_categories(x, study.design) for x in with_histories(study, column))
    numeric = not as_levels and np.unique(column.observed).size > 2
    if scale is None:
        scale = "units" if numeric and not _is_finite(fitted) else "log-odds"
    check_choice("scale", scale, SCALES)
    rule: InUnits | OnLogOdds
    scope = list(scope_over_time(study, name))
    if name in study.conditions:
        only = "Only imputed values of {x:column} where {rule.text:text} are moved."
        scope += [say(only, x=name, rule=study.conditions[name])]
    if name in study.detection_limits:
        scope += [say("Values of {x:column} beyond a detection limit are not moved.", x=name)]
    if scale == "units":
        if not numeric:
            raise InputError(
                f"Column {name!r} is binary or categorical, so it has no units in which to add "
                "delta. Leave out scale=."
            )
        (low, high), bounds = (
            _edges(imputations, column, fitted),
            study.bounds.get(name, (None, None)),
        )
        low, high = (
            low if bounds[0] is None else max(low, bounds[0]),
            high if bounds[1] is None else min(high, bounds[1]),
        )
        rule = InUnits(imputations.cells[name], low, high)
        target = say(
            "the imputed values of {x:column}{where}, in its own units", x=name, where=where
        )
        if fitted is not None and len(fitted.parts) > 1:
            scope += [say("A positive delta also moves the imputed zeros of {x:column}.", x=name)]
    else:
        support = _ordered_support(imputations, column)
        rule = OnLogOdds(support, _thresholds(imputations, name, support, rng))
        ends = {"x": name, "low": column.label(support[0]), "high": column.label(support[-1])}
        event = say("{high:level|x} rather than {low:level|x}", **ends)
        if support.size > 2:
            event = say("a higher level (from {low:level|x} up to {high:level|x})", **ends)
        target = say(
            "the log-odds of {event} for the missing values of {x:column}", event=event, x=name
        )
        target += where
    notes = [Note("delta_scope", message) for message in scope]
    if numeric and scale != "units":
        advice = 'To move {x:column} in its own units instead, use {scale="units"}.'
        notes.append(remark("delta_scale", advice, x=name))
    return DeltaAdjustment(imputations, name, chosen, counted, rule, target, tuple(notes))


def _eligible_cells(imputations: ImputedData, column: Column, chosen: Array) -> Array:
    """In a column that decides who is eligible, the cells of all who could become so."""
    study = imputations.study
    if study.eligibility is None:
        return chosen
    if column.name in study.selecting:
        chosen = chosen & study.counted[column.gaps]
    else:
        chosen = chosen & [study.base(x)[column.gaps] > 0 for x in imputations.each_values()]
    if not chosen.any():
        raise refusal(
            "None of these missing values of {name:column} is in an eligible row, so there is "
            "nothing for delta to move.",
            name=column.name,
        )
    return chosen


def _free_cells(imputations: ImputedData, column: Column, chosen: Array) -> Array:
    """Those of the ``chosen`` cells that are really unknown, and that nothing else depends on."""
    study, name = imputations.study, column.name
    if governed := [other for other, each in study.conditions.items() if name in each.variables]:
        raise InputError(
            f"{name!r} decides where {listing(governed)} applies, so shifting its imputed values "
            "alone would give impossible combinations. Choose another column."
        )
    if name in study.conditions:
        holds = study.conditions[name].holds
        chosen = chosen & [holds(values)[column.gaps] for values in imputations.each_values()]
    if column.censored is not None:
        chosen = chosen & ~column.censored
    if not chosen.any():
        raise InputError(
            f"Every missing value of {name!r} is beyond a detection limit or does not apply, so "
            "there is nothing for delta to move."
        )
    return chosen


def _is_finite(fitted: FittedFamily | None) -> bool:
    return fitted is not None and isinstance(fitted.parts[-1].likelihood, FiniteLikelihood)


def _read_column(study: StudyData, name: str) -> Column:
    if not study.incomplete:
        raise InputError(
            "The study has no missing values to impute, so there is nothing for delta to move."
        )
    if not study.needed:
        raise refusal(
            "Only other outcomes have missing values, so no delta can change the effect on "
            "{name:column}.",
            name=study.outcome,
        )
    if not isinstance(name, str) or name not in study.columns:
        raise InputError(
            f"There is no column {name!r} in the study. {suggestion(name, study.needed)}"
        )
    if name not in study.needed:
        cause = "has no missing values"
        if name in study.incomplete:
            cause = "is another outcome, so moving its imputed values cannot change this effect"
        elif name in study.missing:
            cause = (
                "is not in the propensity score, so moving its imputed values cannot change the "
                "effect"
            )
        raise InputError(f"Column {name!r} {cause}. Choose from {listing(study.needed, 20)}.")
    if name == study.treatment and len(study.exposure.equations) > 1:
        raise refusal(
            "The arms of {name:column} have no order, so a delta for the missing ones has no "
            "direction. Choose another column.",
            name=name,
        )
    return study.columns[name]


def _edges(
    imputations: ImputedData, column: Column, fitted: FittedFamily | None
) -> tuple[float, float]:
    """The ends of the family's support. Without a family, zero if no value is negative."""
    observed = column.values[column.measured]
    if _is_finite(fitted):
        return observed.min(), observed.max()
    values = imputations.cells[column.name] if fitted is None else fitted.probes
    if min(values.min(), observed.min()) < 0:
        return -np.inf, np.inf
    study = imputations.study
    at_zero = placeholder_values(study.columns) | {column.name: np.zeros(study.rows)}
    names = {each.name for each in with_histories(study, column)}
    terms = [term for term in study.design.terms if names & term.variables]
    if isinstance(dose := study.exposure, DoseResponse) and column.name == study.treatment:
        terms += dose.curve.terms
    with np.errstate(all="ignore"):
        at_zero = study.histories.values(at_zero) if isinstance(study, LongData) else at_zero
        defined = all(np.isfinite(term.columns(at_zero)).all() for term in terms)
    return 0.0 if defined else observed.min(), np.inf


def _ordered_support(imputations: ImputedData, column: Column) -> Array:
    name = column.name
    purpose = say("A delta on the log-odds of {name:column}", name=name)
    model = require_model(imputations, purpose)
    structure = model.structure
    if model.delegation.cells & set(structure.parts[name]):
        require_unamended(model, purpose, say("Put the shift into that addition instead."))
    fitted = structure.fitted[name]
    if not _is_finite(fitted):
        raise InputError(
            f"Column {name!r} has the family {structure.families[name]!r}, which has no log-odds. "
            "Leave out scale=."
        )
    if structure.families[name] == "nominal" and fitted.probes.size > 2:
        raise refusal(
            "The levels of {name:column} are modelled without an order, so delta has no direction. "
            "If they have one, {order}, or {families=ordinal}.",
            name=name,
            order=voiced("use an ordered Categorical", "give their order with {levels=}"),
            ordinal={name: "ordinal"},
        )
    return fitted.probes


def _thresholds(
    imputations: ImputedData, name: str, support: Array, rng: np.random.Generator
) -> Array:
    assert imputations.model is not None
    structure, cells = imputations.model.structure, imputations.cells[name]
    check_memory(
        cells.size * support.size, f"Shifting the imputed values of {name!r}", "Use fewer draws."
    )
    thresholds = np.empty((len(cells), support.size - 1, cells.shape[1]))
    own = structure.submodels[structure.parts[name][0]]
    first = np.searchsorted(structure.columns[name].gaps, own.gaps)
    with one_blas_thread(), np.errstate(all="ignore"):
        for k, values in enumerate(imputations.each_values()):
            log_p = log_conditionals(
                structure, name, values, imputations.parameter_vectors(structure, k)
            )
            # A cell that does not apply may lie outside the support. It is never among those moved.
            codes = np.minimum(np.searchsorted(support, cells[k]), support.size - 1)
            thresholds[k] = own.spread(coupled_thresholds(log_p, codes[first], rng).T).T
    return thresholds


def coupled_thresholds(log_p: Array, codes: Array, rng: np.random.Generator) -> Array:
    """The delta at which each cell crosses each cut, for ``log_p`` of shape (levels, cells).

    A cell is its conditional's quantile at some uniform ``u``, which is drawn here given the
    cell's level. Adding delta to ``logit u`` adds it to the log-odds of exceeding every cut, moves
    no cell at delta 0, and never moves one against the sign of delta.
    """
    log_p, cells = np.fmax(log_p - np.nanmax(log_p, axis=0), -700), np.arange(codes.size)
    p, zeros = np.exp(log_p), np.zeros((1, codes.size))
    below = np.vstack([zeros, p[:-1].cumsum(axis=0)])
    above = np.vstack([p[:0:-1].cumsum(axis=0)[::-1], zeros])
    share, own = rng.random(codes.size), p[codes, cells]
    position = np.log(below[codes, cells] + share * own)
    position -= np.log(above[codes, cells] + (1 - share) * own)
    thresholds = np.log(below[1:]) - np.log(above[:-1]) - position
    # Rounding must not put a threshold on the wrong side of zero.
    passed = np.arange(len(thresholds))[:, None] < codes
    return np.where(passed, np.minimum(thresholds, -1e-300), np.maximum(thresholds, 0))
