"""Labels that make the scale of each effect plain wherever ArviZ prints or plots it."""

from typing import Any

import numpy as np
import xarray as xr
from xarray.indexes import PandasIndex

from bayes_psmi.effects.measures import MEASURES, measure_name, measure_of


def scale_label(measure: str) -> str:
    """``log RR`` for a ratio, whose draws are logarithms, and otherwise the measure's own name."""
    return (
        f"log {measure}"
        if measure_name(measure) in MEASURES and measure_of(measure).ratio
        else measure
    )


class MeasureIndex(PandasIndex):
    """Shows ``log RR``, and finds it by that label or by ``RR``."""

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> Any:
        def translated(wanted: Any) -> Any:
            names = np.asarray(wanted)
            if names.dtype.kind not in "OU" or isinstance(wanted, slice) or not names.size:
                return wanted
            found = np.vectorize(scale_label)(names)
            return wanted.copy(data=found) if isinstance(wanted, xr.DataArray) else found.tolist()

        return super().sel({dim: translated(x) for dim, x in labels.items()}, method, tolerance)


def with_scale_labels(effect: xr.DataArray) -> xr.DataArray:
    """The same draws over ``measure``, labelled by ``scale_label``."""
    labelled = effect.assign_coords(measure=[scale_label(m) for m in effect.indexes["measure"]])
    return labelled.drop_indexes("measure").set_xindex("measure", MeasureIndex)
