"""An adjustment's settings in a saved result, and what a costly one learned in each imputation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_psmi.adjustment import COSTLY
from bayes_psmi.adjustment.base import Costly, Kept
from bayes_psmi.estimation.options import Options
from bayes_psmi.io.saved.migrations import Record

SETTINGS = {adjustment.kind: settings for settings, adjustment in COSTLY.items()}
"""By the name under which each is saved."""


def adjustment_record(options: Options) -> Record:
    if isinstance(adjustment := options.adjustment, Costly):
        return {"name": adjustment.kind, **vars(adjustment.given)}
    return {"name": options.weighting}


def weighting_from(record: Record) -> Any:
    given = {key: x for key, x in record.items() if key != "name"}
    return SETTINGS[record["name"]](**given) if record["name"] in SETTINGS else record["name"]


def kept_dataset(kept: Mapping[int, Kept]) -> dict[str, xr.Dataset]:
    if not kept:
        return {}
    stacked = {name: np.array([kept[k][name] for k in range(len(kept))]) for name in kept[0]}
    variables = {
        name: (("imputation", *(f"{name}_dim_{j}" for j in range(x.ndim - 1))), x)
        for name, x in stacked.items()
    }
    return {"kept": xr.Dataset(variables)}


def kept_from(datasets: Mapping[str, xr.Dataset]) -> dict[int, Kept]:
    if (kept := datasets.get("kept")) is None:
        return {}
    arrays = {str(name): x.values for name, x in kept.items()}
    return {k: {name: x[k] for name, x in arrays.items()} for k in range(kept.sizes["imputation"])}
