"""More draws of chains that have ended."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.model.graph import build_model
from bayes_psmi.imputation.run.controls import Controls
from bayes_psmi.imputation.run.course import Course
from bayes_psmi.imputation.run.runner import Runner
from bayes_psmi.imputation.run.stopping import PASSED_CHECK
from bayes_psmi.imputation.sampler.pymc_link.draws import Leg
from bayes_psmi.imputation.sampler.tuning.schedule import Schedule
from bayes_psmi.imputation.sources import SampledModel
from bayes_psmi.messages import InputError, announce, listing, refusal
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.runtime.limits import check_limit

_NUTS_THIN = 4
"""Where PyMC's steps alternate with the cells' updates, which correlates successive draws."""


def first_legs(source: SampledModel, draws: int) -> list[Leg]:
    settings = source.settings
    sweeps = 1 if source.is_fast else settings.thin or _NUTS_THIN
    return [Leg(k, draws, sweeps, [settings.random_seed, 2, k]) for k in range(settings.chains)]


def last_draws(imputations: ImputedData) -> list[dict[str, Array]]:
    """Each chain's variables."""
    posterior = imputations.posterior
    return [
        {str(name): np.array(posterior.variables[name].values[k, -1]) for name in posterior}
        for k in range(imputations.shape[0])
    ]


def extended(old: ImputedData, draws: int, controls: Controls) -> ImputedData:
    """The moves are no part of a result, so they are tuned again, as they were at first.

    Each chain then goes on from its last draw, at the same spacing.
    """
    if not old.cells:
        return old
    source, (chains, before) = _extensible(old), old.shape
    check_limit("imputations", chains * (before + draws), "The run", "Lower draws.")
    source = replace(source, settings=replace(source.settings, draws=before + draws))
    stats = old.groups["sample_stats"]
    number = stats["extension"].values if "extension" in stats else np.zeros(old.shape, dtype=int)
    first = replace(source.settings, draws=int((number[0] == 0).sum()))
    legs = [
        Leg(k, draws, int(stats["sweeps"][k, -1]), [first.random_seed, 3, k, before], start=start)
        for k, start in enumerate(last_draws(old))
    ]
    schedule, course = Schedule.of(first, fast=source.is_fast), Course.of(legs)
    with Runner(partial(build_model, source.structure), source, schedule, controls) as runner:
        runner.finish(course)
        new = runner.groups(course)
    # The warm-up of the chains, and the rounds before these draws, are what they were.
    added = stats.isel(draw=[-1] * draws).assign_coords(draw=np.arange(draws))
    own = [name for name in ("block_acceptance", "sweeps", "diverging") if name in stats]
    added = added.assign({n: new["sample_stats"][n] for n in own if n in new["sample_stats"]})
    dims = stats["sweeps"].dims
    added["extension"] = dims, np.full((chains, draws), number.max() + 1)
    groups = {
        "posterior": _joined(old.posterior, new["posterior"][list(old.posterior)]),
        "sample_stats": _joined(stats.assign(extension=(dims, number)), added),
    }
    # Whether these chains have settled is judged afresh when they are analysed.
    outdated = (*PASSED_CHECK, "unsettled")
    groups["sample_stats"].attrs = {k: x for k, x in stats.attrs.items() if k not in outdated}
    notes = (*(note for note in old.notes if note.code != "time_limit"), *announce(runner.notes))
    return ImputedData(old.study, xr.DataTree.from_dict(groups), source, notes)


def _extensible(old: ImputedData) -> SampledModel:
    if (source := old.model) is None:
        raise InputError(
            "These imputations were made elsewhere, so there is no chain to extend. Make more with "
            "the program that made them."
        )
    if source.additions.names:
        raise refusal(
            "Imputations do not keep what was added to model.pymc ({names:text}), so these cannot "
            "be extended. Sample that model again with more draws.",
            names=listing(source.additions.names),
        )
    structure = source.structure
    needed = {name for group in structure.groups for name in (group.name, group.free_variable)}
    cells = {submodel.latent for submodel in structure.submodels if submodel.gaps.size}
    shown = {f"{structure.stems[name]}_unobserved" for name in structure.imputed}
    stats = old.groups.get("sample_stats", ())
    if needed | cells | shown != set(old.posterior) or "sweeps" not in stats:
        raise InputError(
            "These imputations do not hold the variables that a chain needs to go on, as when they "
            "were saved by an early release. Run the analysis again with more draws."
        )
    return source


def _joined(old: xr.Dataset, new: xr.Dataset) -> xr.Dataset:
    variables = {
        name: (each.dims, np.concatenate([each.values, new[name].values], axis=1), each.attrs)
        for name, each in old.data_vars.items()
    }
    draws = np.arange(old.sizes["draw"] + new.sizes["draw"])
    return xr.Dataset(variables, {**old.drop_vars("draw").coords, "draw": draws}, old.attrs)
