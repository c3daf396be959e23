"""What lags, first values and running sums are called."""

from typing import Any

from bayes_psmi.columns.column import Column
from bayes_psmi.estimation.longitudinal.draws import balance_terms
from bayes_psmi.estimation.longitudinal.estimator import LongEstimator
from bayes_psmi.formula.history import First, History, Lag


def add_histories(
    estimator: LongEstimator,
    known: dict[str, Column],
    columns: dict[str, str],
    values: dict[str, dict[Any, str]],
) -> None:
    """Add those of all the analysis's formulas to these parts of its ``Labels``."""
    models = [*estimator.terms.values(), balance_terms(estimator.study)]
    for terms in models + ([estimator.model.terms] if estimator.model else []):
        made = terms.histories.behind(frozenset().union(*terms.design.variables))
        found = made.columns(terms.columns)
        for name, history in made.each.items():
            inner = history.inner.label
            known[name], columns[name] = (
                found[name],
                f"{columns.get(inner, inner)} {_when(history)}",
            )
            if inner in values and found[name].levels is not None:
                values[name] = values[inner]


def _when(history: History) -> str:
    if isinstance(history, Lag):
        return (
            "in the previous period" if history.steps == 1 else f"{history.steps} periods earlier"
        )
    return "in the first period" if isinstance(history, First) else "summed over the periods so far"
