"""Cox's and Fine and Gray's regressions of a time to an event, with any ``strata()`` terms."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.estimation.regression_fit import RegressionFit, flat_directions, usual_covariance
from bayes_psmi.formula.parser import Formula
from bayes_psmi.formula.terms import Term
from bayes_psmi.messages import InputError, refusal
from bayes_psmi.numerics.arrays import Array, group_totals
from bayes_psmi.numerics.hazards.cox import Cox, NotConvergedError, fit_cox
from bayes_psmi.numerics.hazards.regression_sets import (
    ExactSets,
    ExhaustedError,
    Subdistribution,
    stratified_sets,
)
from bayes_psmi.numerics.hazards.risk_sets import RiskSets
from bayes_psmi.outcomes.time_to_event import TimeToEvent

_FAR_APART = 10.0
"""The range of log hazards up to which differences of sums keep enough digits."""
_STRATA = re.compile(r"strata\(\s*column_\d+_\s*(,\s*column_\d+_\s*)*\)")


def terms_and_strata(
    formula: Formula, columns: Mapping[str, Column], allowed: bool
) -> tuple[list[Term], tuple[str, ...]]:
    """The terms that have coefficients, and the columns in ``strata()``.

    In a product, as in R, ``strata(x)`` also stands for the levels of ``x``.
    """
    marked = {f for parts in formula.products for f in parts if f.startswith("strata(")}
    crossed = {f for parts in formula.products for f in parts if not marked.issuperset(parts)}
    if marked and not allowed:
        raise refusal(
            "strata() gives each level its own baseline hazard, so it needs a time to an event. "
            "Use the column as a term, or give a survey's strata as {strata=}."
        )
    if any(not _STRATA.fullmatch(f) or ("," in f and f in crossed) for f in marked):
        raise InputError(
            "strata() takes only the names of columns, as in strata(sex, site), and only one of "
            "them in a product. Compute anything else as a column first."
        )
    products = [p for p in formula.products if crossed.issuperset(p)]
    levelled = tuple(tuple(f.replace("strata(", "C(") for f in p) for p in products)
    terms = replace(formula, products=levelled).terms(columns)
    return (
        [term for term, p in zip(terms, products, strict=True) if not marked.issuperset(p)],
        replace(formula, products=(tuple(marked),)).variables,
    )


def stratum_numbers(values: list[Array], rows: int) -> Array:
    """From 0, one for each combination of the ``values`` that occurs."""
    numbers = np.zeros(rows, dtype=np.intp)
    for each in values:
        levels, codes = np.unique(each, return_inverse=True)
        numbers = np.unique(numbers * levels.size + codes, return_inverse=True)[1]
    return numbers


@dataclass(frozen=True)
class HazardRegression:
    """Of the cause-specific hazard, or of the ``subdistribution`` hazard from ``start`` onwards."""

    kind: TimeToEvent
    base: Array
    ties: str
    subdistribution: bool = False
    start: float | None = None

    def __call__(self, x: Array, y: Array, weights: Array, strata: Array) -> RegressionFit:
        used, influence = weights > 0, np.zeros(x.shape)
        if self.start is not None:
            used &= self.kind.times.exits > self.kind.times.recorded(self.start)
        times, event = self.kind.times.take(used), self.kind.had_event[used]
        if not event.any():
            raise refusal("Nobody has the event after {start=}, so there is nothing to regress.")
        strata = np.unique(strata[used], return_inverse=True)[1]
        ends = self.kind.risk_sets.ends[used] if self.subdistribution else event
        sets = stratified_sets(times.exits, ends, times.entries, strata)
        # Centring changes no coefficient, and keeps the strata's sums of one size.
        x, sizes = x[:, used], np.bincount(strata)
        x = x - (group_totals(x, strata, sizes.size) / sizes)[:, strata]

        def fitted(sets: RiskSets) -> Cox:
            if self.subdistribution:
                sets = Subdistribution.following(sets, event, strata, self.base[used])
            return fit_cox(sets, x, weights[used] / weights[used].mean(), self.ties)

        try:
            model = _carefully(fitted, sets)
        except NotConvergedError:
            raise InputError("The Cox regression does not converge. Use fewer terms.") from None
        except ExhaustedError:
            raise refusal(
                "At some time everyone at risk had an event, and others entered later, so the "
                "weights of Fine-Gray regression are infinite. Estimate again with a later "
                "{start=}, or use fewer strata."
            ) from None
        influence[:, used] = model.covariance @ model.score_residuals()
        flat = flat_directions(x, model.coefficients, model.information, model.events.sum())
        is_doubtful = bool(model.log_rates.min() < -20)
        return RegressionFit(
            model.coefficients, influence, is_doubtful, flat, usual_covariance(x, 1.0)
        )


def _carefully(fitted: Callable[[RiskSets], Cox], sets: RiskSets) -> Cox:
    with suppress(NotConvergedError):
        if (model := fitted(sets)).log_rates.min() > -_FAR_APART:
            return model
    return fitted(ExactSets(sets.times, sets.exits, sets.ends, sets.entries))
