"""Whether the chains agree, and whether there are enough draws. The statistics are ArviZ's."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import fdtri, ndtri

from bayes_psmi.effects.rubin import SAMPLE
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.messages import Message, Note, chained, doubt, remark, say, voiced
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.runtime.late_imports import late_import

LEAST_DRAWS = 4
"""In each chain, for R-hat and ESS to exist."""
_RELIABLE = 50
"""Imputations below which an estimate of the ESS is too noisy to act on."""
_FALSE_ALARMS = 0.01


def arviz_statistic(name: str, draws: Array, **options: Any) -> Array:
    """``rhat``, ``ess`` or ``mcse`` of (quantities, chains, draws); NaN where undefined."""
    # Its import inspects the whole call stack, which takes far longer from within another import.
    late_import("arviz_base")
    array_stats = late_import("arviz_stats.base").array_stats
    result = np.full(len(draws), np.nan)
    if name == "rhat" and draws.shape[1] == 1:
        # A lone chain is judged by its two halves.
        draws = draws[:, 0, draws.shape[2] % 2 :].reshape(len(draws), 2, -1)
    with np.errstate(all="ignore"):
        usable = np.isfinite(draws).all(axis=(1, 2)) & (np.ptp(draws, axis=(1, 2)) > 0)
        if usable.any() and draws.shape[2] >= LEAST_DRAWS:
            result[usable] = getattr(array_stats, name)(draws[usable], **options)
    return result


def by_quantity(variable: xr.DataArray | xr.Variable) -> Array:
    """The draws as (quantities, chains, draws)."""
    values = variable.transpose(..., *SAMPLE).values
    return values.reshape(-1, *values.shape[-2:]).astype(float)


def parameter_draws(imputations: ImputedData) -> tuple[list[str], Array]:
    """Names and draws of the parameters: all but cells and variables with a value for each row."""
    posterior, rows = imputations.posterior, imputations.study.rows
    cell_counts = {rows} | {
        n for gaps in imputations.study.missing.values() for n in (gaps, rows - gaps)
    }
    submodels = () if imputations.model is None else imputations.model.structure.submodels
    own = {group.name for submodel in submodels for group in submodel.groups}
    # What only serves PyMC: the cells on their latent scale, and the non-centred coefficients.
    latent = {submodel.latent for submodel in submodels}
    latent |= {group.free_variable for sub in submodels for group, _ in sub.hierarchical}
    # The random intercepts may number thousands, and their SD speaks for them.
    latent |= {sub.intercepts.block.name for sub in submodels if sub.intercepts}
    names, draws = list[str](), [np.empty((0, *imputations.shape))]
    for name in posterior.data_vars:
        variable = posterior.variables[name]
        dims = [dim for dim in variable.dims if dim not in SAMPLE]
        per_row = any(
            variable.sizes[dim] in cell_counts and variable.sizes[dim] > 20 for dim in dims
        )
        if (
            "column" in variable.attrs
            or name in latent
            or (per_row and name not in own)
            or not set(SAMPLE) <= set(variable.dims)
        ):
            continue
        labels = [posterior.indexes.get(dim, range(variable.sizes[dim])) for dim in dims]
        names += [
            f"{name}[{', '.join(map(str, at))}]" if at else str(name) for at in product(*labels)
        ]
        draws.append(by_quantity(variable))
    return names, np.concatenate(draws)


def rhat_limit(chains: int, draws: int, quantities: int, autocorrelation_time: float) -> float:
    """The R-hat that the largest of so many healthy quantities passes in 1% of runs.

    Split R-hat squared is about ``1 + (tau F - 1) / n``, for halves of ``n`` draws with the
    autocorrelation time ``tau`` and an F-distributed ratio. ArviZ takes the larger of two R-hats.
    """
    pieces, n = (4, draws // 4) if chains == 1 else (2 * chains, draws // 2)
    ratio = fdtri(pieces - 1, pieces * (n - 1), 1 - _FALSE_ALARMS / (2 * quantities))
    return max(1.01, math.sqrt(1 + (autocorrelation_time * ratio - 1) / n))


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
        rhat = _worst(arviz_statistic("rhat", effects[varies]), np.max)
        ess = _worst(arviz_statistic("ess", effects[varies]), np.min)
        notes += _mixing_notes(imputations, rhat, int(varies.sum()))
    if m > 1:
        share = (1 + 1 / m) * pooled["between"].values[varies] / pooled["variance"].values[varies]
        notes += _size_notes(imputations, _worst(share, np.max), ess)
    return Convergence(rhat, ess, mcse, tuple(notes))


def _mixing_notes(imputations: ImputedData, rhat: float, measures: int) -> Iterator[Note]:
    chains, draws = imputations.shape
    if draws < LEAST_DRAWS * (2 if chains == 1 else 1):
        yield doubt(
            "convergence_unchecked",
            "With only {n:number} draw{s} in each chain, convergence cannot be checked. {remedy}.",
            n=draws,
            s="s" * (draws != 1),
            remedy=voiced("Raise draws", reader="Draw more imputations"),
        )
        return
    own, parameters = parameter_draws(imputations)
    # Chains can impute quite different values, and yet happen to agree on the effect.
    names = [say("{name!r}", name=name) for name in own]
    names += [say("the mean imputed value of {n:column}", n=n) for n in imputations.cells]
    means = [x.mean(axis=1).reshape(1, chains, draws) for x in imputations.cells.values()]
    parameters = np.concatenate([parameters, *means])
    rhats, suspects = np.ones(len(names)), _least_mixed(parameters)
    rhats[suspects] = np.fmax(arviz_statistic("rhat", parameters[suspects]), 1)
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
    if names and rhats.max() > (limit := rhat_limit(chains, draws, len(names), 3.0)):
        found.append(_over(rhats.max(), names[rhats.argmax()], limit))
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


def _least_mixed(draws: Array, count: int = 2) -> Array:
    """The quantities whose half chains differ most in rank, or in rank of distance from the median.

    ArviZ's R-hat grows with those differences, and takes a millisecond for each quantity.
    """
    if not len(draws):
        return np.empty(0, dtype=int)
    half = draws.shape[2] // 2
    halves = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    flat, suspects = halves.reshape(len(draws), -1), []
    scores = ndtri((np.arange(flat.shape[1]) + 0.625) / (flat.shape[1] + 0.25))
    for values in (flat, np.abs(flat - np.median(flat, axis=1, keepdims=True))):
        normal = scores[values.argsort(axis=1).argsort(axis=1)].reshape(halves.shape)
        spread = np.where(np.ptp(values, axis=1) > 0, normal.mean(axis=2).var(axis=1), 0)
        suspects.append(np.argsort(spread)[-count:])
    return np.unique(suspects)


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
