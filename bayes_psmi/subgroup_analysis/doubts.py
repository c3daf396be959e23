"""What there is to doubt in a subgroup analysis."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.checks.weights import EFFECTIVE_SHARE, FEW_EVENTS, IMBALANCE, clustered_events
from bayes_psmi.columns.column import Column
from bayes_psmi.estimation.separation import how_often
from bayes_psmi.messages import (
    Message,
    Note,
    chained,
    doubt,
    joined,
    listing,
    percent,
    remark,
    say,
    voiced,
)
from bayes_psmi.messages.message import Field
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.study.survey import FEW_CLUSTERS_IN_ARM, clusters_with
from bayes_psmi.subgroup_analysis.draws import SubgroupDraws, compared_groups
from bayes_psmi.treatments.dose import DoseResponse

_MANY_UNMATCHED = 0.1


def level_text(level: object) -> str:
    """A level in a sentence. A group from ``pandas.cut`` is shown as its range."""
    return str(level) if isinstance(level, pd.Interval) else repr(level)


def subgroup_notes(
    analysis: Analysis, by: Column, codes: Array, draws: SubgroupDraws, score: str
) -> Iterator[Note]:
    if any(note.warning for note in analysis.notes):
        yield doubt(
            "main_warnings", "The main result has warnings of its own, which apply here too."
        )
    yield from _imputation_notes(analysis, by)
    count, measures = len(analysis.imputations), np.array(list(analysis.study.targets))
    is_matched = draws.matched is not None
    if is_matched and count > 1:
        yield remark(
            "subgroup_conservative",
            "The levels' intervals and the test of interaction are by Rubin's rules, which count "
            "the chance in matching as missing information. So they are conservative, and the "
            "fractions of missing information are too high.",
        )
    for j, code in enumerate(codes):
        level = Message((Field("level", level_text(by.label(code)), by.name),))
        where = say("{by:column} is {level}", by=by.name, level=level)
        if failures := draws.failures[j]:
            yield doubt(
                "subgroup_not_estimable",
                "The level where {where} has no estimate, because {cause}{often}. It is left out "
                "of the comparisons. Merge it with another level.",
                where=where,
                cause=Counter(failures).most_common(1)[0][0],
                often=how_often(len(failures), count) * (len(failures) < count),
            )
            continue
        if (undefined := np.isnan(draws.estimate[:, :, j]).any(axis=0)).any():
            yield doubt(
                "undefined_measure",
                "Where {where}, {measures:text} cannot be computed, because {reason}.",
                where=where,
                measures=listing(measures[undefined].tolist()),
                reason=analysis.study.kind.undefined,
            )
        if analysis.study.sampling.df_within(by.values == code) == 0:
            yield doubt(
                "no_degrees_of_freedom",
                "Where {where}, no stratum has more than one sampling unit. That leaves no degrees "
                "of freedom, so the level has no confidence interval. Merge it with another level.",
                where=where,
            )
        rows = (by.values == code) & analysis.study.counted
        sizes = draws.compared[:, j].mean(axis=0)
        if draws.matched is not None:
            matched = draws.matched[:, j].mean(axis=0)
            yield from _unmatched_notes(analysis, sizes[0], matched, where)
            sizes[[0, 2]] = matched
        yield from _size_doubts(analysis, rows, sizes, where, is_matched=is_matched)
        yield from _dose_doubts(analysis, rows, where)
        imbalance = np.nan_to_num(np.abs(draws.imbalance[:, j, 1]).mean(axis=0))
        if (over := np.flatnonzero(imbalance > IMBALANCE)).size:
            yield doubt(
                "subgroup_imbalance",
                "Where {where}, {fault} {terms:columns|3} (up to {largest:figure|.1f}%). Consider "
                "{remedy}.",
                where=where,
                fault=say(
                    "the dose still has a weighted correlation of over {x:number}% with",
                    x=IMBALANCE,
                )
                if analysis.study.exposure.is_quantity
                else say(
                    "the {done} arms still differ by over {x:number}% of an SD in",
                    x=IMBALANCE,
                    done="matched" if is_matched else "weighted",
                ),
                terms=[draws.terms[i] for i in over[np.argsort(-imbalance[over])]],
                largest=imbalance.max(),
                remedy=_remedy(analysis, score, is_matched=is_matched),
            )


def _remedy(analysis: Analysis, score: str, *, is_matched: bool) -> Message:
    """For imbalance within a level."""
    if analysis.options.adjustment.predicts:
        return say("analysing that level on its own, since here the outcome models must correct it")
    if score == "pooled":
        return say('{score="within"}')
    if is_matched:
        return say("a narrower caliper, exact matching or weighting")
    if analysis.options.adjustment.balances:
        return say("adding such squares or products to the confounders")
    return say('{weighting="entropy"}')


def _unmatched_notes(
    analysis: Analysis, sizes: Array, matched: Array, where: Message
) -> Iterator[Note]:
    exposure = analysis.study.exposure
    arms = ESTIMANDS[analysis.options.estimand].arms(exposure)
    if (share := 1 - matched[arms].sum() / sizes[arms].sum()) > 1e-9:
        yield (doubt if share > _MANY_UNMATCHED else remark)(
            "subgroup_unmatched",
            "Where {where}, {share:figure} of the {arm}rows have no match, so the effect is in "
            "those who were matched.",
            where=where,
            share=percent(share),
            arm=say("{x:arm} ", x=exposure.arms[arms[0]]) * (len(arms) == 1),
        )


def _imputation_notes(analysis: Analysis, by: Column) -> Iterator[Note]:
    if gaps := analysis.study.counted[by.gaps].sum():
        yield remark(
            "subgroup_imputed",
            "{by.name:column} is missing in {n:count|row}. Each imputation assigns "
            "such rows to a level, so the subgroups' sizes are averages over the imputations.",
            by=by,
            n=gaps,
        )
    if (model := analysis.imputations.model) is None or not model.specification.include_outcome:
        return
    if by.name not in analysis.study.score_variables:
        yield doubt(
            "subgroup_not_in_model",
            "{by.name:column} is not among the confounders, so the imputation model does not let "
            "it modify the effect, and the imputations may make the levels too alike. Add it to "
            "the confounders, and analyse again.",
            by=by,
        )
    elif model.specification.shrinks_effect_by(by.name, analysis.study.label):
        yield doubt(
            "subgroup_shrunken",
            "The imputation model shrinks the differences in the effect by {by.name:column}, so "
            "the imputations may make the levels too alike. For this analysis, impute again with "
            "{prior}.",
            by=by,
            prior=voiced(
                'priors=bp.Priors(interactions=bp.Prior("Normal", sigma=1))',
                "{priors=wide}",
                wide={"interactions": "Normal(sigma=1)"},
            ),
        )


def _dose_doubts(analysis: Analysis, rows: Array, where: Message) -> Iterator[Note]:
    if not isinstance(dose := analysis.study.exposure, DoseResponse):
        return
    seen = dose.column.values[rows]
    at = zip(dose.regimes, dose.at, strict=True)
    if outside := [name for name, x in at if not ((seen <= x).any() and (seen >= x).any())]:
        yield doubt(
            "dose_not_observed",
            "Where {where}, the observed doses do not reach {outside:text}, so the estimates there "
            "rest on the shape of the curve alone.",
            where=where,
            outside=joined(outside),
        )


def _size_doubts(
    analysis: Analysis, rows: Array, sizes: Array, where: Message, *, is_matched: bool
) -> Iterator[Note]:
    """``rows`` are those known to be in the level."""
    study, clusters = analysis.study, analysis.study.sampling.clusters
    horizon, problems = analysis.options.horizon, []
    followers = np.array(list(study.exposure.known_followers(rows).values()))
    groups = compared_groups(study.exposure, followers)
    for (arm, own), (size, effective, sampled) in zip(groups, sizes.T, strict=True):
        counts = study.kind.counts(own, horizon, analysis.options.start)
        if horizon is not None and (left := study.kind.at_risk(own, horizon)) is not None:
            counts["people still at risk at the horizon"] = left
        kind = min(counts, key=counts.__getitem__)
        if counts[kind] < FEW_EVENTS:
            problem = say(
                "the {arm}rows known to be in this subgroup have too few {kind} ({n:count})",
                arm=arm,
                kind=kind,
                n=counts[kind],
            )
        elif clusters is not None and (n := clusters_with(clusters, own)) < FEW_CLUSTERS_IN_ARM:
            problem = say("its {arm}rows are in only {n:count|cluster}", arm=arm, n=n)
        elif (found := clustered_events(study, own)) is not None:
            problem = say("its {arm}rows have events in only {n:count|cluster}", arm=arm, n=found)
        else:
            problem = say(
                "its {size:count} {arm}rows have an effective sample size of {effective:count}",
                size=size,
                arm=say("matched ") * is_matched + arm,
                effective=effective,
            ) * (effective < EFFECTIVE_SHARE * sampled)
        problems.append(problem)
    if any(problems):
        yield doubt(
            "small_subgroup",
            "The interval can be too narrow where {where}: {problems}.",
            where=where,
            problems=chained(problems, ", and "),
        )
