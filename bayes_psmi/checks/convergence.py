"""Whether the chains agree, and whether there are enough draws. The statistics are ArviZ's."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.mixing import (
    LEAST_DRAWS,
    by_quantity,
    can_be_checked,
    mean_names,
    model_mixing,
    rhat_limit,
    split_rhat,
)
from bayes_psmi.messages import Message, Note, chained, doubt, remark, say, voiced
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.runtime.late_imports import late_import

_RELIABLE = 50
"""Imputations below which an estimate of the ESS is too noisy to act on."""


def arviz_statistic(name: str, draws: Array, **options: Any) -> Array:
    """``ess`` or ``mcse`` of (quantities, chains, draws); NaN where undefined."""
    # Its import inspects the whole call stack, which takes far longer from within another import.
    late_import("arviz_base")
    array_stats = late_import("arviz_stats.base").array_stats
    result = np.full(len(draws), np.nan)
    with np.errstate(all="ignore"):
        usable = np.isfinite(draws).all(axis=(1, 2)) & (np.ptp(draws, axis=(1, 2)) > 0)
        if usable.any() and draws.shape[2] >= LEAST_DRAWS:
            result[usable] = getattr(array_stats, name)(draws[usable], **options)
    return result


@dataclass(frozen=True)
class Convergence:
    """The effects' largest R-hat and smallest ESS, each measure's MCSE, and what they imply."""

    rhat: float
    ess: float
    mcse: Array
    notes: tuple[Note, ...]


def _worst(values: Array, pick: Any) -> float:
    return float(pick(values[~np.isnan(values)])) if not np.isnan(values).all() else math.nan


def monte_carlo_error(
    imputations: ImputedData, estimate: xr.DataArray, pooled: xr.Dataset
) -> Array:
    """Of each pooled estimate. With enough draws of a chain, it allows for their correlation."""
    mcse = np.sqrt(pooled["between"].values / len(imputations))
    if not imputations.source.has_chains or len(imputations) < _RELIABLE:
        return mcse
    correlated = arviz_statistic("mcse", by_quantity(estimate.variable))
    return np.where(np.isnan(correlated), mcse, correlated)


def assess(imputations: ImputedData, estimate: xr.DataArray, pooled: xr.Dataset) -> Convergence:
    m, effects = len(imputations), by_quantity(estimate.variable)
    # Imputing nothing that matters leaves only rounding error, whose R-hat means nothing.
    varies = pooled["between"].values > 1e-12 * pooled["variance"].values
    mcse = monte_carlo_error(imputations, estimate, pooled)
    rhat, ess, notes = math.nan, math.nan, list[Note]()
    if imputations.source.has_chains:
        rhat = _worst(split_rhat(effects[varies]), np.max)
        ess = _worst(arviz_statistic("ess", effects[varies]), np.min)
        notes += _mixing_notes(imputations, rhat, int(varies.sum()))
    if m > 1:
        share = (1 + 1 / m) * pooled["between"].values[varies] / pooled["variance"].values[varies]
        notes += _size_notes(imputations, _worst(share, np.max), ess)
    return Convergence(rhat, ess, mcse, tuple(notes))


def _mixing_notes(imputations: ImputedData, rhat: float, measures: int) -> Iterator[Note]:
    chains, draws = imputations.shape
    if not can_be_checked(chains, draws):
        yield doubt(
            "convergence_unchecked",
            "With only {n:number} draw{s} in each chain, convergence cannot be checked. {remedy}.",
            n=draws,
            s="s" * (draws != 1),
            remedy=voiced("Raise draws", reader="Draw more imputations"),
        )
        return
    found, limit = [], rhat_limit(chains, draws, max(measures, 1), 1.75)
    if limit > 1.1:
        yield remark(
            "weak_convergence_check",
            "With so few draws, the convergence check is weak: any R-hat up to {limit:number|.2f} "
            "passes it.",
            limit=limit,
        )
    if rhat > limit:
        found.append(_over(rhat, say("the effect"), limit))
    if (model := model_mixing(imputations)) and not model.passes:
        name = say("{name!r}", name=model.name)
        if column := mean_names(imputations.cells).get(model.name):
            name = say("the mean imputed value of {n:column}", n=column)
        found.append(_over(model.rhat, name, model.limit))
    if found:
        yield doubt(
            "not_converged",
            "The chains have not converged: R-hat is {found}. {remedy}",
            found=chained(found, " and "),
            remedy=_remedy(imputations),
        )
    stats = imputations.idata.children.get("sample_stats")
    if stats is not None and "diverging" in stats and (count := int(stats["diverging"].sum())):
        yield doubt(
            "divergences",
            "The No-U-Turn sampler (NUTS) diverged in {n:number} of {m:number} draws, so it may "
            "have missed part of the posterior. {remedy}, or use tighter priors.",
            n=count,
            m=len(imputations),
            remedy=voiced("Raise tune", reader="Lengthen the warm-up"),
        )


def _over(rhat: float, name: Message, limit: float) -> Message:
    return say("{r:number|.2f} for {name} (limit {most:number|.2f})", r=rhat, name=name, most=limit)


def _remedy(imputations: ImputedData) -> Message:
    if imputations.model is None:
        return say("Sample your model for longer before you use the result.")
    stats = imputations.idata["sample_stats"]
    tune, thin = (int(stats[name].max()) for name in ("tuning_sweeps", "sweeps"))
    tune = max(tune, int(stats["pilot_sweeps"].max()) if "pilot_sweeps" in stats else 0)
    longer = voiced(
        "{tune=a}, {thin=b}",
        reader="{a:number} iterations of warm-up and {b:number} iterations between draws",
        a=max(4 * tune, 200),
        b=4 * thin,
    )
    return say("Do not use this result: run again with {longer}.", longer=longer)


def _size_notes(imputations: ImputedData, share: float, ess: float) -> Iterator[Note]:
    """White, Royston and Wood's rule: at least 100 times the fraction of missing information."""
    m = len(imputations)
    effective = min(m, ess) if m >= _RELIABLE and not math.isnan(ess) else m
    if effective < 100 * share:
        wanted = 10 * math.ceil(20 * share * m / effective)
        remedy = say("Use at least {n:number} imputations.", n=wanted)
        if imputations.model is not None:
            each = math.ceil(wanted / imputations.shape[0])
            remedy = say("Run again with {draws=each} or more.", each=each)
        yield doubt(
            "too_few_draws",
            "Too few draws: {m:number} imputations{worth} are not enough with up to "
            "{share:number|.0%} missing information in an effect or an arm's mean, so another "
            "random seed could move the result noticeably. {remedy}",
            m=m,
            worth=say(" (equivalent to {n:number|.0f} independent ones)", n=effective)
            * (effective < m),
            share=share,
            remedy=remedy,
        )
