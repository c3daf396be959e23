"""What the observed data alone show about the comparability of the arms."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.messages import Note, chained, doubt, percent, remark, say
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.study.arms import Arm, arms_of
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.sampling_design import Grouping
from bayes_psmi.study.survey import clusters_with

_MOSTLY_MISSING = 0.9
"""With a larger share of gaps, the imputation model matters more than the observed values."""
_FEW_GAPS = 10
"""Fewer gaps than these can all fall in one arm by chance."""


def overlap_notes(study: StudyData) -> Iterator[Note]:
    """Levels that one arm lacks, and confounders that are rarely observed in one arm or all."""
    categorical, terms = study.design.categorical, study.design.terms
    treatment, arms = study.exposure.column, arms_of(study.exposure)[::-1]
    for name in dict.fromkeys(name for term in terms for name in sorted(term.variables)):
        column = study.columns[name]
        distinct = column.few_values
        if distinct is not None and (name in categorical or distinct.size == 2):
            yield from (_lacking_levels if arms[2:] else _one_arm_levels)(column, treatment, arms)
        if column.gaps.size:
            yield from _lopsided_gaps(column, treatment, arms, study.sampling.clusters)


def _one_arm_levels(column: Column, treatment: Column, arms: Sequence[Arm]) -> Iterator[Note]:
    seen = ~np.isnan(column.values) & ~np.isnan(treatment.values)
    for arm in arms:
        own, other = column.values[seen & arm.rows], column.values[seen & ~arm.rows]
        alone = np.setdiff1d(own, other)
        if alone.size and other.size:
            unknown = np.isin(column.values[treatment.gaps], alone).sum()
            aside = say(", apart from {n:count|row} whose treatment is missing", n=unknown)
            yield doubt(
                "level_in_one_arm",
                "In {name:column}, {alone:levels|name} {are} seen only where {arm.where} "
                "({n:count|row}){aside}, so the other arm has nobody known to be like them. Merge "
                "levels, or exclude those rows with {eligible=}.",
                name=column.name,
                alone=map(column.label, alone),
                are="is" if alone.size == 1 else "are",
                arm=arm,
                n=np.isin(own, alone).sum(),
                aside=aside * unknown,
            )


def _lacking_levels(column: Column, treatment: Column, arms: Sequence[Arm]) -> Iterator[Note]:
    """With three or more arms, one warning for all those that lack the same levels."""
    seen = ~np.isnan(column.values) & ~np.isnan(treatment.values)
    without: dict[tuple[float, ...], list[Arm]] = {}
    for arm in (arm for arm in reversed(arms) if (seen & arm.rows).any()):
        if lacking := tuple(np.setdiff1d(column.values[seen], column.values[seen & arm.rows])):
            without.setdefault(lacking, []).append(arm)
    for lacking, own in without.items():
        yield doubt(
            "level_in_one_arm",
            "In {name:column}, {lacking:levels|name} ({n:count|row}) {are} never seen where "
            "{where}, so nobody there is known to be like them. Merge levels, or exclude those "
            "rows with {eligible=}.",
            name=column.name,
            lacking=map(column.label, lacking),
            are="are" if lacking[1:] else "is",
            where=chained((arm.where for arm in own), ", ", " or "),
            n=np.isin(column.values, lacking).sum(),
        )


def _separate_gaps(gaps: Array, arms: Sequence[Arm], clusters: Grouping | None) -> int:
    """How many could have fallen in either arm. Those of a cluster with one arm count once."""
    if clusters is None:
        return int(gaps.sum())
    mixed = np.all([np.isin(clusters.codes, clusters.codes[arm.rows]) for arm in arms], axis=0)
    return int(np.sum(gaps & mixed)) + clusters_with(clusters, gaps & ~mixed)


def _lopsided_gaps(
    column: Column, treatment: Column, arms: Sequence[Arm], clusters: Grouping | None
) -> Iterator[Note]:
    name, missing = column.name, np.isnan(column.values)
    shares = [float(missing[arm.rows].mean()) for arm in arms]
    worst, unknown = arms[shares.index(max(shares))], np.count_nonzero(missing[treatment.gaps])
    z = say("{name:column}", name=treatment.name)
    if max(shares) == 1:
        yield doubt(
            "unobserved_in_arm",
            "{name:column} is never observed where {where}. The data cannot show how it differs "
            "between the arms, so the adjustment for it rests on the priors. Leave it out, or "
            "find its values there.",
            name=name,
            where=z + say(" is known") if min(shares) == 1 else worst.where,
        )
    elif missing.mean() >= _MOSTLY_MISSING:
        yield doubt(
            "mostly_missing",
            "{name:column} is missing in {share:figure} of rows. The adjustment for it rests on "
            "{n:count} observed values and on the imputation model. Compare with an analysis that "
            "leaves it out.",
            name=name,
            share=percent(missing.mean()),
            n=np.count_nonzero(~missing),
        )
    elif sorted(shares)[-2] == 0:
        where, gaps = z + say(" is missing too"), missing
        if max(shares) > 0:
            where = worst.where + say(" ({x:figure} of those rows)", x=percent(max(shares)))
            where += say(", and in {n:count|row} where {z} is missing", n=unknown, z=z) * unknown
            gaps = missing & worst.rows
        if _separate_gaps(gaps, arms, clusters) >= _FEW_GAPS:
            yield remark(
                "one_sided_gaps", "{x:column} is missing only where {where}.", x=name, where=where
            )
