"""The products of confounders that the flexible model adds, under a shrinking prior.

Where one confounder's effect depends on another, an additive submodel puts the difference into the
missing cells. Only products with an incomplete confounder are added, since the others hardly move
its imputations.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.expressions import Variable
from bayes_psmi.formula.terms import Numeric, Term
from bayes_psmi.imputation.model.family_choice import used_as_categories
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.compiled import Vector, compiled
from bayes_psmi.numerics.elementary import exp
from bayes_psmi.study.data import StudyData

_MOST_VARIABLES = 6
"""Products are among the strongest confounders only, which gives at most 15."""
_ROWS = 20_000


@compiled
def _softened_values(x: Vector, centre: float, width: float) -> Array:
    found = np.empty(x.size)
    for i in range(x.size):
        found[i] = 1 - 2 / (1 + exp((x[i] - centre) * (2 / width)))
    return found


@dataclass(frozen=True, eq=False)
class Softened:
    """``tanh((x - centre) / width)``: nearly straight in the bulk, and flat for an outlier."""

    centre: float
    width: float
    size = 1

    def __call__(self, x: Any, xp: Any) -> list[Any]:
        if xp is np:
            return [
                _softened_values(
                    np.ascontiguousarray(x, float).ravel(), self.centre, self.width
                ).reshape(np.shape(x))
            ]
        return [xp.tanh((x - self.centre) / self.width)]


def _softened(column: Column) -> Numeric:
    x = column.observed
    low, centre, high = np.quantile(x, [0.1, 0.5, 0.9])
    if np.unique(x).size == 2 or low == high:
        centre, low, high = x.mean(), x.min(), x.max()
    basis = Softened(float(centre), float(high - low))
    return Numeric(column.name, frozenset([column.name]), Variable(column.name), basis)


def _strength(study: StudyData, column: Column) -> float:
    """The sum of the squared rank correlations with the treatment and the nearest outcome."""

    def shared(other: Array) -> float:
        pairs = np.array([column.values, other])[:, :: 1 + study.rows // _ROWS]
        ranks = pd.DataFrame(pairs.T).dropna().rank().to_numpy().T
        return np.corrcoef(ranks)[0, 1] ** 2 if ranks.size and np.ptp(ranks, axis=1).all() else 0.0

    outcomes = (
        study.columns[kind.column.name].values if (events := kind.events()) is None else events
        for kind in study.outcomes.values()
    )
    z, exposure = study.columns[study.treatment].values, study.exposure
    treatments = [z] if exposure.is_quantity else np.where(np.isnan(z), z, exposure.followers(z))
    return round(max(map(shared, treatments)) + max(map(shared, outcomes)), 9)


def product_terms(study: StudyData) -> list[Term]:
    """Of the numeric and two-level confounders, other than those that the score multiplies."""
    columns = [study.columns[name] for name in sorted(study.score_variables)]
    levelled = [column.name for column in columns if used_as_categories(column, study.design)]
    columns = [c for c in columns if c.name not in levelled or np.unique(c.observed).size == 2]
    columns.sort(key=lambda column: -_strength(study, column))
    factors = [_softened(column) for column in columns[:_MOST_VARIABLES]]
    return [
        Term((a, b))
        for a, b in combinations(factors, 2)
        if (both := a.variables | b.variables) & set(study.missing)
        and not any(both <= term.variables for term in study.design.terms)
    ]


def is_product(term: Term) -> bool:
    return isinstance(getattr(term.factors[0], "basis", None), Softened)
