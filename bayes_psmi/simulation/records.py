"""The table of replicates that workers return and files hold, and its labelled form."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from bayes_psmi.effects.measures import MEASURES, measure_name, measure_of

METHODS = ("full", "crude", "CC", "MP", "MIte", "MIps", "MIpar")
_LONG_METHODS = ("full", "crude", "CC", "LOCF", "MIte", "g-formula")
ESTIMATORS = ("fixed", "paper")
VIEWS = ("full", "analysed", "observed", "imputed", "missing")


def _cells(labels: Sequence[str], numbers: Sequence[str]) -> pa.DataType:
    fields = [(name, pa.string()) for name in labels] + [(name, pa.float64()) for name in numbers]
    return pa.list_(pa.struct(fields))


# Each of these columns holds a list of cells: the dimensions that label one, and its numbers.
_NESTED = {
    "effects": (("method", "measure"), ("estimate", "variance", "lower", "upper")),
    "variances": (("method", "measure", "estimator"), ("estimator_variance",)),
    "balance": (("method", "view", "term"), ("imbalance",)),
}
SCHEMA = pa.schema(
    [
        ("replicate", pa.int64()),
        ("error", pa.string()),
        ("not_converged", pa.bool_()),
        ("complete_cases", pa.float64()),
        *[(column, _cells(*parts)) for column, parts in _NESTED.items()],
    ]
)


def _methods(table: pa.Table) -> list[str]:
    """Those of long data, or of other data, or both, as the scenarios have them."""
    found = set(pc.unique(pc.struct_field(pc.list_flatten(table["effects"]), "method")).to_pylist())
    if found <= set(METHODS):
        return list(METHODS)
    return list(dict.fromkeys(METHODS * (not found <= set(_LONG_METHODS)) + _LONG_METHODS))


def to_dataset(
    tables: Mapping[str, pa.Table], settings: Mapping[str, Mapping[str, Any]]
) -> xr.Dataset:
    """Label each scenario's replicates. Where scenarios differ in length, ``done`` is False."""
    table = pa.concat_tables(tables.values()).combine_chunks()
    scenario = np.repeat(np.arange(len(tables)), [len(part) for part in tables.values()])
    numbers, replicate = np.unique(table["replicate"].to_numpy(), return_inverse=True)
    labels = dict.fromkeys(label for name in tables for label in settings[name]["truth"])
    measures = sorted(labels, key=lambda label: list(MEASURES).index(measure_name(label)))
    coords: dict[str, Any] = {"scenario": list(tables), "replicate": numbers}
    labels = {
        "method": _methods(table),
        "measure": measures,
        "estimator": ESTIMATORS,
        "view": VIEWS,
    }
    variables: dict[str, Any] = {}

    def place(name: str, values: Any, where: Mapping[str, np.ndarray], blank: Any) -> None:
        shape = [len(coords[dim]) for dim in where]
        array = np.full(shape, blank, dtype=object if isinstance(blank, str) else None)
        array[tuple(where.values())] = values
        variables[name] = (tuple(where), array)

    rows = {"scenario": scenario, "replicate": replicate}
    place("done", True, rows, False)
    for name, blank in [("error", ""), ("not_converged", False), ("complete_cases", np.nan)]:
        place(name, table[name].fill_null(blank).to_numpy(), rows, blank)
    for column, (dims, names) in _NESTED.items():
        cells = pc.list_flatten(table[column])
        if column != "effects" and len(cells) == 0:
            continue
        parents = pc.list_parent_indices(table[column]).to_numpy()
        where = {dim: positions[parents] for dim, positions in rows.items()}
        for dim in dims:
            found = pc.struct_field(cells, dim)
            coords[dim] = list(labels.get(dim) or pc.unique(found).to_pylist())
            where[dim] = pc.index_in(found, pa.array(coords[dim])).to_numpy()
        for name in names:
            place(name, pc.struct_field(cells, name).to_numpy(), where, np.nan)

    truth = pd.DataFrame([settings[name]["truth"] for name in tables], columns=measures)
    truth = truth.apply(lambda values: np.log(values) if measure_of(values.name).ratio else values)
    variables["truth"] = (("scenario", "measure"), truth.to_numpy(float))
    described = json.dumps({name: settings[name] for name in tables})
    # Dataset.sel has an option of its own called `method`, and would select nothing by it.
    return xr.Dataset(variables, coords, {"settings": described}).rename(method="approach")
