"""What the observed data alone show about the comparability of the two arms."""

from collections.abc import Iterator, Mapping

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.errors import Note, doubt, listing
from bayes_psmi.formula.design import Design
from bayes_psmi.formula.terms import Indicators


def overlap_notes(
    design: Design, columns: Mapping[str, Column], treatment: Column
) -> Iterator[Note]:
    """Levels that one arm lacks, and confounders that are rarely observed in one arm or both."""
    factors = [factor for term in design.terms for factor in term.factors]
    categorical = {factor.variable for factor in factors if isinstance(factor, Indicators)}
    for name in dict.fromkeys(name for term in design.terms for name in sorted(term.variables)):
        column = columns[name]
        distinct = column.few_values
        if distinct is not None and (name in categorical or distinct.size == 2):
            yield from _one_arm_levels(column, treatment)
        if column.gaps.size:
            yield from _lopsided_gaps(column, treatment)


def _one_arm_levels(column: Column, treatment: Column) -> Iterator[Note]:
    for arm in (0, 1):
        own, other = (column.values[treatment.values == code] for code in (arm, 1 - arm))
        own, other = own[~np.isnan(own)], other[~np.isnan(other)]
        alone = np.setdiff1d(own, other)
        if alone.size and other.size:
            yield doubt(
                f"In {column.name!r}, {listing(map(column.label, alone))} is seen only where "
                f"{treatment.name!r} is {treatment.label(arm)!r} ({np.isin(own, alone).sum()} "
                "row(s)), so weighting cannot balance it. Merge it with another level, or leave "
                "out those rows."
            )


def _lopsided_gaps(column: Column, treatment: Column) -> Iterator[Note]:
    missing = np.isnan(column.values)
    shares = [float(missing[treatment.values == arm].mean()) for arm in (0, 1)]
    arm = int(np.argmax(shares))
    where = f"where {treatment.name!r} is {treatment.label(arm)!r}"
    if shares[arm] == 1:
        yield doubt(
            f"{column.name!r} is never observed {where}. The data cannot show how it differs "
            "between the arms, so the adjustment for it rests on the priors."
        )
    elif missing.mean() >= 0.9:
        yield doubt(
            f"{column.name!r} is missing in {missing.mean():.0%} of rows. The adjustment for it "
            f"rests on {np.count_nonzero(~missing)} observed values and on the imputation model."
        )
    elif min(shares) == 0 and column.gaps.size >= 10:
        yield Note(f"{column.name!r} is missing only {where} ({shares[arm]:.0%} of those rows).")
