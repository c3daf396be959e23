"""Columns that were left out as redundant, such as a sum score, computed from those that stayed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.design import Design, observed_rows
from bayes_psmi.formula.redundancy import explaining_columns
from bayes_psmi.numerics.arrays import Array, Values, one_blas_thread

_ROUNDING = 1e-6
"""The share of a column's SD within which a computed value is taken to be a whole number."""


@dataclass(frozen=True, eq=False)
class Derived:
    """``column``, or the indicators of its levels, as ``coefficients @`` the design's ``used``."""

    column: Column
    design: Design
    used: tuple[int, ...]
    coefficients: Array

    @property
    def sources(self) -> list[str]:
        """The columns of the table that it is computed from."""
        return _variables(self.design, self.used)

    @property
    def is_difference(self) -> bool:
        """Whether sources offset each other, so that it can leave its range while they do not."""
        slopes = self.coefficients[0, 1:]
        return self.column.levels is None and len(self.sources) > 1 and bool(slopes.min() < 0)

    def cells(self, values: Values) -> Array:
        """Its missing cells, from one completed data set."""
        fitted = self.coefficients @ _matrix(self.design, self.used, values, self.column.gaps)
        if self.column.levels is not None:
            return fitted.argmax(axis=0).astype(float)
        # Adding zero turns -0.0 into 0.0.
        whole = np.round(fitted[0]) + 0.0
        rounding = _ROUNDING * np.linalg.norm(self.coefficients[0, 1:])
        return np.where(np.abs(fitted[0] - whole) < rounding, whole, fitted[0])


def derived_columns(
    names: Iterable[str], design: Design, columns: Mapping[str, Column]
) -> dict[str, Derived]:
    """Those of ``names`` that are linear functions of the design wherever that can be seen."""
    with one_blas_thread():
        return {name: found for name in names if (found := _derive(name, design, columns))}


def _derive(name: str, design: Design, columns: Mapping[str, Column]) -> Derived | None:
    column, values = columns[name], {key: each.values for key, each in columns.items()}

    def where_observed(used: tuple[int, ...]) -> tuple[Array, Array]:
        rows = np.flatnonzero(observed_rows(frozenset([name, *_variables(design, used)]), columns))
        y = column.values[None, rows]
        if column.levels is not None:
            y = 1.0 * (y == np.arange(len(column.levels))[:, None])
        return _matrix(design, used, values, rows), y

    partners = explaining_columns(*where_observed(tuple(range(len(design.names)))))
    if not partners:
        return None
    used = (0, *partners)
    # The partners alone are observed in more rows, and the relation must hold in all of those.
    x, y = where_observed(used)
    if not explaining_columns(x, y):
        return None
    return Derived(column, design, used, np.linalg.lstsq(x.T, y.T)[0].T)


def _variables(design: Design, used: tuple[int, ...]) -> list[str]:
    return list(dict.fromkeys(name for j in used for name in sorted(design.variables[j])))


def _matrix(design: Design, used: tuple[int, ...], values: Values, rows: Array) -> Array:
    """Some columns of the design in some rows. Other columns may have gaps there."""
    subset = {name: values[name][rows] for name in _variables(design, used)}
    found = {0: np.ones(rows.size)}
    for index, span in enumerate(design.spans):
        if any(span.start <= j < span.stop for j in used):
            found |= dict(enumerate(design.standardised(index, subset), span.start))
    return np.array([found[j] for j in used])
