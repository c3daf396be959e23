"""What there is to doubt in a subgroup analysis."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_psmi.adjustment import WEIGHTINGS
from bayes_psmi.checks.weights import EFFECTIVE_SHARE, FEW_EVENTS, IMBALANCE
from bayes_psmi.columns.column import Column
from bayes_psmi.messages import Note, counted, listing, old_doubt, old_note
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.study.survey import FEW_CLUSTERS_IN_ARM, clusters_with
from bayes_psmi.subgroup_analysis.draws import SubgroupDraws


def level_text(level: object) -> str:
    """A level in a sentence. A group from ``pandas.cut`` is shown as its range."""
    return str(level) if isinstance(level, pd.Interval) else repr(level)


def subgroup_notes(
    analysis: Analysis, by: Column, codes: Array, draws: SubgroupDraws, score: str
) -> Iterator[Note]:
    if any(note.warning for note in analysis.notes):
        yield old_doubt("The main result has warnings of its own, which apply here too.")
    yield from _imputation_notes(analysis, by)
    count, measures = len(analysis.imputations), np.array(analysis.study.kind.measures)
    for j, code in enumerate(codes):
        where = f"{by.name!r} is {level_text(by.label(code))}"
        if failures := draws.failures[j]:
            often = f" in {len(failures):,} of the {count:,} imputations" * (len(failures) < count)
            cause = Counter(failures).most_common(1)[0][0]
            yield old_doubt(
                f"The level where {where} has no estimate, because {cause}{often}. It is left out "
                "of the comparisons. Merge it with another level."
            )
            continue
        if (undefined := np.isnan(draws.estimate[:, :, j]).any(axis=0)).any():
            yield old_doubt(
                f"Where {where}, {listing(measures[undefined].tolist())} cannot be computed, "
                f"because {analysis.study.kind.undefined}."
            )
        yield from _size_doubts(analysis, by.values == code, draws.sizes[:, j].mean(axis=0), where)
        imbalance = np.nan_to_num(np.abs(draws.imbalance[:, j, 1]).mean(axis=0))
        if (over := np.flatnonzero(imbalance > IMBALANCE)).size:
            terms = [draws.terms[i] for i in over[np.argsort(-imbalance[over])]]
            remedy = 'score="within"' if score == "pooled" else 'weighting="entropy"'
            if score == "within" and WEIGHTINGS[analysis.options.weighting].balances:
                remedy = "adding such squares or products to the confounders"
            yield old_doubt(
                f"Where {where}, the weighted arms still differ by over {IMBALANCE:.0f}% of an SD "
                f"in {listing(terms, 3)} (up to {imbalance.max():.1f}%). Consider {remedy}."
            )


def _imputation_notes(analysis: Analysis, by: Column) -> Iterator[Note]:
    study = analysis.study
    if by.gaps.size:
        yield old_note(
            f"{by.name!r} is missing in {counted(by.gaps.size, 'row')}. Each imputation assigns "
            "such rows to a level, so the subgroups' sizes are averages over the imputations."
        )
    if (model := analysis.imputations.model) is None or not model.specification.include_outcome:
        return
    if by.name not in study.score_variables:
        yield old_doubt(
            f"{by.name!r} is not among the confounders, so the imputation model does not let it "
            "modify the effect, and the imputations may make the levels too alike. Add it to the "
            "confounders, and analyse again."
        )
    elif model.specification.shrinks_effect_by(by.name):
        yield old_doubt(
            f"The imputation model shrinks the differences in the effect by {by.name!r}, so the "
            "imputations may make the levels too alike. For this analysis, impute again with "
            'priors=bp.Priors(interactions=bp.Prior("Normal", sigma=1)).'
        )


def _size_doubts(analysis: Analysis, rows: Array, sizes: Array, where: str) -> Iterator[Note]:
    """``rows`` are those known to be in the level."""
    study, clusters = analysis.study, analysis.study.sampling.clusters
    z, problems = study.columns[study.treatment].values, []
    horizon = analysis.options.horizon
    for k, arm in enumerate(("treated", "control")):
        own = rows & (z == 1 - k) & (study.sampling.weights > 0)
        counts = study.kind.counts(own, horizon)
        if horizon is not None and (time := study.kind.follow_up) is not None:
            counts["people still at risk at the horizon"] = int((time.values[own] >= horizon).sum())
        kind = min(counts, key=counts.__getitem__)
        if counts[kind] < FEW_EVENTS:
            problems.append(
                f"the {arm} rows known to be in this subgroup have too few {kind} ({counts[kind]})"
            )
        elif clusters is not None and (count := clusters_with(clusters, own)) < FEW_CLUSTERS_IN_ARM:
            problems.append(f"its {arm} rows are in only {counted(count, 'cluster')}")
        elif sizes[1, k] < EFFECTIVE_SHARE * sizes[2, k]:
            problems.append(
                f"its {sizes[0, k]:,.0f} {arm} rows have an effective sample size of "
                f"{sizes[1, k]:,.0f}"
            )
    if problems:
        yield old_doubt(f"The interval can be too narrow where {where}: {', and '.join(problems)}.")
