"""Imputations made elsewhere: check that they fit the study, and extract their missing cells."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.columns.column import Column
from bayes_psmi.imputation.model.family_choice import used_as_categories
from bayes_psmi.imputation.names import stems
from bayes_psmi.messages import (
    InputError,
    Message,
    Note,
    chained,
    doubt,
    listing,
    refusal,
    say,
    suggestion,
)
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.runtime.limits import check_limit
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.reading import as_frame

SAMPLE = ("chain", "draw")
_OUTSIDE = 0.15
"""The share of imputations beyond the observed range that a sound model seldom exceeds."""
_SPREAD = 3.0
"""The factor by which the spread of sound imputations seldom differs from the observed one."""


def cells_from_frames(study: StudyData, frames: Sequence[Any]) -> dict[str, Array]:
    """Each incomplete column's cells, of shape (1, frames, gaps)."""
    if hasattr(frames, "columns") or isinstance(frames, Mapping | str):
        raise InputError(
            "frames must be a list with one completed DataFrame per imputation. Split a long "
            'table first: [part for m, part in long.groupby(".imp") if m > 0].'
        )
    found: dict[str, list[Array]] = {name: [] for name in study.missing}
    count = 0
    for count, given in enumerate(frames, 1):
        source = say("Completed data set {k:number}", k=count)
        frame = _aligned(study.aligned(as_frame(given)), study, source)
        for name, column in study.columns.items():
            if name not in frame.columns:
                if name in (
                    study.treatment,
                    study.outcome,
                    *study.score_variables,
                    *study.incomplete,
                ):
                    raise refusal("{source} has no column {name:column}.", source=source, name=name)
                continue
            values = column.encode(frame[name])
            _check_observed(column, values, source, study.table.index)
            if column.gaps.size and not np.isnan(values[column.gaps]).any():
                found[name].append(values[column.gaps])
            elif name in study.incomplete:
                raise refusal(
                    "{source} still has missing values in {name:column}. If it is the original "
                    "data (imputation 0 in mice and Stata), leave it out.",
                    source=source,
                    name=name,
                )
    if count < (2 if study.incomplete else 1):
        raise InputError(f"Rubin's rules need at least 2 completed data sets, not {count}.")
    check_limit("imputations", count, "The list", "Use fewer.")
    return {name: np.array(cells)[None] for name, cells in found.items() if len(cells) == count}


def _aligned(frame: pd.DataFrame, study: StudyData, source: Message) -> pd.DataFrame:
    index, eligibility = study.table.index, study.eligibility
    if eligibility is not None and len(frame) == len(eligibility.table) != len(index):
        frame = _in_order(frame, eligibility.table.index).take(eligibility.rows)
    if len(frame) != len(index):
        raise refusal(
            "{source} has {rows[0]:count} rows, and the study {rows[1]:count}. Each must hold all "
            "of the study's rows.",
            source=source,
            rows=(len(frame), len(index)),
        )
    return _in_order(frame, index)


def _in_order(frame: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    # A default index says nothing about which row is which: it may just have been reset.
    labelled = not frame.index.equals(index) and not frame.index.equals(pd.RangeIndex(len(frame)))
    if labelled and frame.index.is_unique and index.is_unique and index.isin(frame.index).all():
        return frame.loc[index]
    return frame


def _check_observed(column: Column, values: Array, source: Message, index: pd.Index) -> None:
    # The tolerance admits a trip through text or single precision.
    same = np.isclose(values, column.values, rtol=1e-6, atol=1e-6 * column.observed.std())
    changed = np.flatnonzero(~same & ~np.isnan(column.values))
    if changed.size:
        raise refusal(
            "{source} differs from the study in {n:count|observed value} of {name:column}, the "
            "first in {first:row}. It must have the same rows, in the same order and coding.",
            source=source,
            n=changed.size,
            name=column.name,
            first=(index[changed[:1]], 0),
        )


def read_group(idata: Any, name: str) -> xr.Dataset | None:
    """One group of a DataTree or an InferenceData; a bare Dataset is taken as the posterior."""
    if isinstance(idata, xr.Dataset):
        return idata if name == "posterior" else None
    group = getattr(idata, name, None)
    return group.to_dataset() if isinstance(group, xr.DataTree) else group


def cells_from_idata(
    study: StudyData, idata: Any, variables: Mapping[str, str]
) -> tuple[dict[str, Array], xr.Dataset]:
    """Each incomplete column's cells, of shape (chains, draws, gaps), and the other variables."""
    posterior = read_group(idata, "posterior")
    if not isinstance(posterior, xr.Dataset) or not set(SAMPLE) <= set(posterior.dims):
        raise InputError("idata must have a posterior over chain and draw, as pm.sample returns.")
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    if count < 2:
        raise InputError("Rubin's rules need at least 2 draws, and the posterior has 1.")
    check_limit("imputations", count, "The posterior", "Thin it.")
    for name in variables:
        if name not in study.missing:
            raise refusal(
                "variables names {name:column}, which is not an incomplete column of the study. "
                "{hint:text}",
                name=name,
                hint=suggestion(name, study.missing),
            )
    cells, used = {}, []
    for name in study.missing:
        usual = [f"{name}_unobserved", f"{stems(study)[name]}_unobserved"]
        variable = variables.get(name, usual[usual[0] not in posterior])
        if variable in posterior.data_vars:
            cells[name] = _variable_cells(study, study.columns[name], posterior[variable])
            _check_order(study.columns[name], variable, read_group(idata, "observed_data"))
            used.append(variable)
        elif name in study.incomplete or name in variables:
            raise refusal(
                "The posterior has no variable {variable!r} for the missing values of "
                "{name:column}. Name the right one in {variables=}. {hint:text}",
                variable=variable,
                name=name,
                hint=suggestion(variable, posterior.data_vars),
            )
    # The mark of a column's cells is ours to give, though a posterior of ours may still carry it.
    others = posterior.drop_vars(used).copy()
    for other in others.variables.values():
        other.attrs.pop("column", None)
    return cells, others


def _variable_cells(study: StudyData, column: Column, variable: xr.DataArray) -> Array:
    draws = variable.transpose(*SAMPLE, ...).to_numpy().astype(float)
    draws = draws[..., None] if draws.ndim == 2 else draws
    source = say("Variable {name!r}", name=variable.name)
    if draws.shape[2:] == column.values.shape:
        for values in (draws.min(axis=(0, 1)), draws.max(axis=(0, 1))):
            _check_observed(column, values, source, study.table.index)
        return draws[..., column.gaps]
    if draws.shape[2:] != column.gaps.shape:
        raise refusal(
            "{source} has the shape {shape:figure}, but {x.name:column} has "
            "{x.gaps.size:count|missing value} in {x.values.size:figure} rows. Give one value for "
            "each missing value, in row order, or one for each row.",
            source=source,
            shape=str(draws.shape[2:]),
            x=column,
        )
    return draws


def _check_order(column: Column, variable: str, observed_data: xr.Dataset | None) -> None:
    name = variable.removesuffix("_unobserved") + "_observed"
    if observed_data is None or name not in observed_data:
        return
    theirs, ours = observed_data[name].to_numpy(), column.observed
    same_values = theirs.shape == ours.shape and np.allclose(np.sort(theirs), np.sort(ours))
    flipped = theirs.shape == ours.shape and np.ptp(theirs + ours) == 0
    if same_values and not flipped and not np.allclose(theirs, ours):
        raise refusal(
            "The model saw the values of {name:column} in another order than the study has them. "
            "Build both from the same table.",
            name=column.name,
        )


def check_cells(study: StudyData, cells: Mapping[str, Array]) -> Iterator[Note]:
    """Refuse cells that the analysis cannot use, and doubt those that look like a mistake."""
    for name, draws in cells.items():
        column = study.columns[name]
        observed = column.observed
        if not np.isfinite(draws).all():
            raise refusal("Some imputed values of {x:column} are missing or infinite.", x=name)
        if broken := _broken_rule(study, cells, name):
            yield doubt("broken_rule", "{broken} They are used as they are.", broken=broken)
        is_categorical = used_as_categories(column, study.design)
        if is_categorical or (column.few_values is not None and column.few_values.size == 2):
            if (strays := np.setdiff1d(draws, observed)).size:
                problem = say(
                    "Imputed values of {name:column} include {strays:figure}, but its observed "
                    "values are coded {codes:figure}.",
                    name=name,
                    strays=listing(strays.tolist(), 3),
                    codes=listing(np.unique(observed).tolist()),
                )
                if is_categorical:
                    raise refusal("{problem} Impute only those values.", problem=problem)
                remedy = say(" They are used as they are: check the coding.")
                yield Note("implausible_imputations", problem + remedy, warning=True)
        elif column.censored is None and (signs := list(_signs_of_another_scale(draws, observed))):
            yield doubt(
                "implausible_imputations",
                "Imputed values of {name:column} {signs}. Check that they are in the column's own "
                "units, and not logged or standardised, and that their model fits.",
                name=name,
                signs=chained(signs, ", and "),
            )
        if np.ptp(draws, axis=(0, 1)).max() == 0 and name in study.incomplete:
            yield doubt(
                "identical_imputations",
                "Every imputation of {name:column} is the same, so the intervals leave out the "
                "uncertainty about its missing values.",
                name=name,
            )


def _broken_rule(study: StudyData, cells: Mapping[str, Array], name: str) -> Message | None:
    """How a column's cells break the study's ``bounds``, ``detection_limits`` or ``applies``."""
    column, draws = study.columns[name], cells[name]
    low, high = (-np.inf, np.inf) if column.limits is None else column.limits
    if share := 100 * np.mean((draws < low) | (draws > high)):
        words = "{x:figure} of the imputed values of {name:column} lie outside their known limits."
        return say(words, x=f"{share:.2g}%", name=name)
    condition = study.conditions.get(name)
    if condition is None or condition.variables & set(study.missing).difference(cells):
        return None
    gates = {}
    for gate in (study.columns[variable] for variable in condition.variables):
        gates[gate.name] = np.broadcast_to(gate.values[column.gaps], draws.shape).copy()
        if gate.gaps.size:
            _, ours, theirs = np.intersect1d(column.gaps, gate.gaps, return_indices=True)
            gates[gate.name][..., ours] = cells[gate.name][..., theirs]
    if share := 100 * np.mean(~condition.holds(gates) & (draws != condition.blank)):
        words = "{x:figure} of the imputations of {name:column} are where it does not apply."
        return say(words, x=f"{share:.2g}%", name=name)
    return None


def _signs_of_another_scale(draws: Array, observed: Array) -> Iterator[Message]:
    """How imputations differ from the observed values by more than missingness at random explains.

    The limits are wide, because the rows with gaps may rightly differ from the others.
    """
    low, high, sd = observed.min(), observed.max(), observed.std()
    if sd == 0:
        return
    if abs(draws.mean() - observed.mean()) > 3 * sd:
        words = "average {imputed:figure|.4g}, far from the observed mean of {observed:figure|.4g}"
        yield say(words, imputed=draws.mean(), observed=observed.mean())
    # A new value lies outside the range of n others with probability 2 / (n + 1).
    outside = np.mean((draws < low) | (draws > high))
    if outside > _OUTSIDE + 6 / (observed.size + 1):
        yield say(
            "lie outside the observed range, {ends[0]:figure|.4g} to {ends[1]:figure|.4g}, in "
            "{share:figure|.0%} of cases",
            ends=(low, high),
            share=outside,
        )
    spreads = [np.ptp(np.quantile(x, [0.1, 0.9])) for x in (draws, observed)]
    if min(draws.shape[-1], observed.size) >= 20 and min(spreads) > 0:
        # Quantiles and SDs must agree: either alone can mislead on a heaped or skewed column.
        ratios = np.array([spreads[0] / spreads[1], draws.std() / sd])
        if (ratios > _SPREAD).all() or (ratios < 1 / _SPREAD).all():
            words = "have an SD of {x:figure|.3g}, against {sd:figure|.3g} for the observed values"
            yield say(words, x=draws.std(), sd=sd)
