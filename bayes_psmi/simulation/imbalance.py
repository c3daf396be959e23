"""Standardised differences in one replicate, including those that need the lost values."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.formula.design import observed_rows
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.study.data import StudyData
from bayes_psmi.tables.balance import balance

# The rows of the paper's table: each method, and the views of the data on which it is judged.
_VIEWS = {
    "CC": ("analysed",),
    "MP": ("full", "observed", "missing"),
    "MIte": ("full", "analysed", "observed", "imputed"),
    "MIps": ("full", "analysed", "observed", "imputed"),
    "MIpar": ("full", "analysed", "observed", "imputed"),
}
# The views that real data have too, as the parts of `balance`.
_PARTS = {"analysed": "all", "observed": "observed", "imputed": "imputed"}


def imbalances(full_data: pd.DataFrame, full: Result, result: Result) -> Iterator[dict[str, Any]]:
    """The absolute standardised difference of each term, for each method and view."""
    study, terms = analysis_of(result).study, result.study.terms
    x, z, lost = _true_design(study, full_data)
    binary = study.design.binary[1:]

    def on_true_values(weights: Array) -> pd.Series:
        signed = [study.exposure.imbalance(x, z, w, binary) for w in weights.reshape(-1, len(z))]
        return pd.Series(np.abs(signed).mean(axis=0), terms)

    def where_missing(weights: Array) -> pd.Series:
        by_term = [on_true_values(weights * rows).iloc[j] for j, rows in enumerate(lost)]
        return pd.Series(by_term, terms)

    views = {
        ("crude", "full"): on_true_values(np.ones(len(z))),
        ("full", "full"): on_true_values(full.weights().to_numpy()),
    }
    defined = result.summary()["estimate"].dropna().index.unique("method")
    for method in (method for method in _VIEWS if method in defined):
        weights = result.weights(method=method).to_numpy()
        for view in _VIEWS[method]:
            if view in _PARTS:
                found = balance(result, method=method, part=_PARTS[view]).summary()["after"]
            else:
                found = where_missing(weights) if view == "missing" else on_true_values(weights)
            views[method, view] = found
    for (method, view), differences in views.items():
        for term, difference in differences.abs().dropna().items():
            yield {"method": method, "view": view, "term": term, "imbalance": difference}


def _true_design(study: StudyData, full_data: pd.DataFrame) -> tuple[Array, Array, Array]:
    """The score's terms and the treatment before values went missing, and where terms were lost."""
    design, columns = study.design, study.columns
    needed = (*study.confounders, study.treatment)
    values = {name: columns[name].encode(full_data[name]) for name in needed}
    x = design.matrix(values, len(full_data))
    lost = [~observed_rows(term.variables, columns) for term in design.terms for _ in term.names]
    return x[1:], values[study.treatment], np.array(lost)
