"""What the observed data alone show about the comparability of the two arms."""

from collections.abc import Iterator, Mapping

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.design import Design
from bayes_psmi.formula.terms import Indicators
from bayes_psmi.messages import Note, counted, listing, old_doubt, old_note, percent

_MOSTLY_MISSING = 0.9
"""With a larger share of gaps, the imputation model matters more than the observed values."""
_FEW_GAPS = 10
"""Fewer gaps than these can all fall in one arm by chance."""


def categorical_columns(design: Design) -> set[str]:
    """The columns that enter as indicators of their levels."""
    factors = (factor for term in design.terms for factor in term.factors)
    return {factor.variable for factor in factors if isinstance(factor, Indicators)}


def overlap_notes(
    design: Design, columns: Mapping[str, Column], treatment: Column
) -> Iterator[Note]:
    """Levels that one arm lacks, and confounders that are rarely observed in one arm or both."""
    categorical = categorical_columns(design)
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
            unknown = np.isin(column.values[treatment.gaps], alone).sum()
            aside = (
                (f", apart from {counted(unknown, 'row')} whose treatment is missing")
                if unknown
                else ""
            )
            yield old_doubt(
                f"In {column.name!r}, {listing(map(column.label, alone))} "
                f"{'is' if alone.size == 1 else 'are'} seen only where {treatment.name!r} is "
                f"{treatment.label(arm)!r} ({counted(np.isin(own, alone).sum(), 'row')}){aside}, "
                "so the other arm has nobody known to be like them. Merge levels, or leave out "
                "those rows."
            )


def _lopsided_gaps(column: Column, treatment: Column) -> Iterator[Note]:
    missing = np.isnan(column.values)
    arms = [missing[treatment.values == arm] for arm in (0, 1)]
    shares = [float(gaps.mean()) for gaps in arms]
    arm = int(np.argmax(shares))
    where = f"where {treatment.name!r} is {treatment.label(arm)!r}"
    unknown = np.count_nonzero(missing[treatment.gaps])
    if shares[arm] == 1:
        where = f"where {treatment.name!r} is known" if min(shares) == 1 else where
        yield old_doubt(
            f"{column.name!r} is never observed {where}. The data cannot show how it differs "
            "between the arms, so the adjustment for it rests on the priors. Leave it out, or "
            "find its values there."
        )
    elif missing.mean() >= _MOSTLY_MISSING:
        yield old_doubt(
            f"{column.name!r} is missing in {percent(missing.mean())} of rows. The adjustment for "
            f"it rests on {np.count_nonzero(~missing):,} observed values and on the imputation "
            "model. Compare with an analysis that leaves it out."
        )
    elif shares[arm] == 0 and unknown >= _FEW_GAPS:
        yield old_note(f"{column.name!r} is missing only where {treatment.name!r} is missing too.")
    elif min(shares) == 0 and arms[arm].sum() >= _FEW_GAPS:
        also = (
            (f", and in {counted(unknown, 'row')} where {treatment.name!r} is missing")
            if unknown
            else ""
        )
        yield old_note(
            f"{column.name!r} is missing only {where} ({percent(shares[arm])} of those rows){also}."
        )
