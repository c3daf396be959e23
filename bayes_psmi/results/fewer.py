"""Some evenly spaced draws of each chain, for an analysis that is too costly to repeat in all."""

import math
from dataclasses import replace

import xarray as xr

from bayes_psmi.imputation.imputations import Imputations, imputed_data_of
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.mixing import monitored_draws
from bayes_psmi.imputation.run.stopping import passed_check
from bayes_psmi.messages import refusal, remark, whole_number

DRAWS = 100
"""In each chain, by default."""
_ENOUGH = 40
"""Imputations for a fraction of missing information up to 0.4. Above that, a warning asks for more.
"""


def affordable_draws(imputed: ImputedData) -> int | None:
    """For a slow adjustment, unless the number of draws was somebody's choice."""
    chains, draws = imputed.shape
    return math.ceil(_ENOUGH / chains) if imputed.model is not None and draws == DRAWS else None


def with_draws(imputations: Imputations, draws: int) -> Imputations:
    """The chains are still judged on all their draws."""
    imputed, draws = imputed_data_of(imputations), whole_number("draws", draws, 1)
    chains, whole = imputed.shape
    if draws == whole or not imputed.cells:
        return imputations
    if not 2 <= chains * draws <= chains * whole:
        raise refusal(
            "{draws:option} must leave at least 2 imputations, and be at most the {n:number} of "
            "each chain that there are; not {x:number}.",
            n=whole,
            x=draws,
        )
    stride, source = whole // draws, imputed.source
    skipped = whole - stride * draws
    groups = {
        name: group.isel(draw=slice(skipped + stride - 1, None, stride)).assign_coords(
            draw=range(draws)
        )
        if "draw" in group.dims
        else group
        for name, group in imputed.groups.items()
    }
    if imputed.model is not None:
        source = replace(imputed.model, settings=replace(imputed.model.settings, draws=draws))
        stats = groups["sample_stats"]
        checked = passed_check(*monitored_draws(imputed), whole) | {"checked_draws": whole}
        stats = stats.assign_attrs(checked | stats.attrs)
        if "sweeps" in stats:
            stats["tuning_sweeps"] = stats["tuning_sweeps"] + skipped * stats["sweeps"]
            stats["sweeps"] = stride * stats["sweeps"]
        if "diverging" in stats:
            every = imputed.groups["sample_stats"]["diverging"].values[:, skipped:]
            stats["diverging"] = stats["diverging"].dims, every.reshape(chains, draws, -1).max(2)
        groups["sample_stats"] = stats
    note = remark(
        "fewer_draws",
        "To save time, {m:number|,} of the {all:number|,} imputations were analysed, evenly spaced "
        "along each chain. With {draws=whole}, all of them are.",
        m=chains * draws,
        all=len(imputed),
        whole=whole,
    )
    fewer = ImputedData(
        imputed.study, xr.DataTree.from_dict(groups), source, (*imputed.notes, note)
    )
    return Imputations(imputations.study, fewer)
