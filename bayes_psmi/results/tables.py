"""What the tables of estimates share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.effects.measures import Scale, contrast_name, measure_name, measure_of
from bayes_psmi.effects.scaled import arm_values, scaled_inference
from bayes_psmi.numerics.arrays import Array


def ordered_index(**levels: Sequence[Any]) -> pd.MultiIndex:
    """Every combination of the levels' labels, in the order given.

    With the codes in order, pandas looks rows up without warning of an unsorted index.
    """
    labels = [list(each) for each in levels.values()]
    codes = np.indices([len(each) for each in labels]).reshape(len(labels), -1)
    return pd.MultiIndex(labels, codes, names=list(levels))


def by_contrast(table: pd.DataFrame) -> pd.DataFrame:
    """With labels such as "RD: B vs A", in the index's level ``measure``, split into two levels."""
    labels = table.index.get_level_values("measure")
    if not any(map(contrast_name, labels)):
        return table
    levels: dict[Any, Any] = {}
    for name in table.index.names:
        levels[name] = table.index.get_level_values(name)
        if name == "measure":
            del levels[name]
            levels |= {"contrast": labels.map(contrast_name), name: labels.map(measure_name)}
    codes, found = zip(*(pd.factorize(x) for x in levels.values()), strict=True)
    return table.set_axis(pd.MultiIndex(list(found), list(codes), names=list(levels)))


def summary_table(
    index: pd.MultiIndex, pooled: Mapping[str, Array], ci_prob: float, scale: Scale | None
) -> pd.DataFrame:
    """As ``Result.summary``, from ``estimate``, ``variance``, ``df``, ``fmi`` and ``mcse``.

    Those have ratios as logarithms, and follow ``index``, which has the level ``measure``.
    """
    names = index.get_level_values("measure")
    own, ratio = arm_values(names), np.array([measure_of(name).ratio for name in names], dtype=bool)
    estimate, variance, df = (pooled[name] for name in ("estimate", "variance", "df"))
    columns = scaled_inference(estimate, variance, df, ci_prob, scale, own)
    for name in ("estimate", "lower", "upper"):
        columns[name] = np.exp(columns[name], out=columns[name].copy(), where=ratio)
    columns["p_value"] = np.where(own, np.nan, columns["p_value"])
    return pd.DataFrame(columns | {"fmi": pooled["fmi"], "mcse": pooled["mcse"]}, index=index)
