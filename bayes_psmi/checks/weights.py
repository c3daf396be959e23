"""Doubts about overlap, balance and measures, from the per-draw analyses."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayes_psmi.adjustment.balance import chance_distance
from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.checks.matching import matching_notes
from bayes_psmi.effects.rubin import mean_over_draws
from bayes_psmi.estimation.comparisons import without_pooled_variance
from bayes_psmi.estimation.methods import METHODS
from bayes_psmi.estimation.options import Options
from bayes_psmi.formula.design import INTERCEPT
from bayes_psmi.messages import Message, Note, chained, doubt, listing, percent, remark, say, voiced
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.survey import FEW_CLUSTERS_IN_ARM, clusters_with

IMBALANCE = 10.0
"""The usual limit of a standardised difference, in percent."""
_DISTANCE = 0.1
"""The limit of a Kolmogorov-Smirnov distance. A normal column shifted by 25% of an SD has it."""
_DISTANCE_CHANCE = 0.001
"""Of a false alarm about a distance, shared among the terms."""
EFFECTIVE_SHARE = 0.25
"""An arm with a smaller effective size has over twice the standard error of equal weights."""
_HEAVY_SHARE, _HEAVY_RATIO = 0.1, 10
"""One row dominates its arm with this share of the weight, if that is so many times the mean."""
_OVERLAP = voiced('reestimate({estimand="ATO"})', '{estimand="ATO"}', '{estimand="ATO"}')
_EXTREME_SHARE = 0.02
"""Fewer rows with extreme scores are the usual tail of a cohort with good overlap."""
FEW_EVENTS = 10
"""The usual least number of events for a large-sample interval."""
_FEW_CLUSTERS_WITH_EVENTS = 5
"""Events that share a cluster count as little more than one in a cluster-robust variance."""


def dominant_share(size: float) -> float:
    """The share of its weight with which one row dominates an arm of that size."""
    return max(_HEAVY_SHARE, _HEAVY_RATIO / size)


def weighting_notes(study: StudyData, draws: xr.Dataset, options: Options) -> Iterator[Note]:
    averaged = ", on average over the imputations" if _imputations(draws) > 1 else ""
    if (separated := mean_over_draws(draws, "separated")) >= 0.5:
        yield doubt(
            "separation",
            "The propensity score is {either} for {n:count|row}{averaged}: according to the fitted "
            "model, such people {occur}. Look for a level or a range of a confounder "
            "that one arm lacks (separation), or for an extreme value.",
            either=say("zero in some arm")
            if study.exposure.arms[2:]
            else voiced("0 or 1", reader="zero or one"),
            occur="never occur in that arm" if study.exposure.arms[2:] else "occur in one arm only",
            n=round(max(float(separated), 1)),
            averaged=averaged,
        )
    yield from _overlap_notes(study, draws, options, averaged)
    if options.truncate is not None:
        yield remark(
            "capped_weights",
            "Weights were capped at their {quantile:number|g} quantile, which affected {n:count} "
            "of {rows:count} rows{averaged}.",
            quantile=options.truncate,
            n=mean_over_draws(draws, "capped"),
            rows=study.size,
            averaged=averaged,
        )
    yield from matching_notes(study, draws, options)
    yield from options.adjustment.notes()
    yield from options.estimator.notes(options.estimand)
    yield from _imbalance_notes(study, draws, options)
    yield from _distance_notes(draws, options)
    yield from _sparse_notes(study, options)


def adjusting(draws: xr.Dataset) -> str:
    """What follows "before" and "after"."""
    return "matching" if "matched" in draws else "weighting"


def _imputations(draws: xr.Dataset) -> int:
    return draws.sizes["chain"] * draws.sizes["draw"]


def _overlap_notes(
    study: StudyData, draws: xr.Dataset, options: Options, averaged: str
) -> Iterator[Note]:
    size, effective, largest, extreme = (
        mean_over_draws(draws, name)
        for name in ("size", "effective_size", "largest_weight_share", "extreme_scores")
    )
    problems, is_matched = [], "matched" in draws
    if is_matched:
        size = mean_over_draws(draws, "matched")
    # Sampling weights have a cost of their own, which says nothing of overlap.
    sampled = mean_over_draws(draws, "sampled_size") if "sampled_size" in draws else size
    for arm, name in enumerate(draws.indexes["arm"]):
        heavy = largest[arm] > dominant_share(sampled[arm])
        if heavy or effective[arm] < EFFECTIVE_SHARE * sampled[arm]:
            problem = say(
                "the effective sample size is {effective:count} of {size:count} {name:arm} rows, "
                "and the largest weight is {largest:figure} of their total",
                effective=effective[arm],
                size=size[arm],
                name=name,
                largest=percent(largest[arm]),
            )
            problems.append(problem)
    needs_overlap = ESTIMANDS[options.estimand].arms(study.exposure)
    # A caliper leaves out the rows that have no counterpart.
    has_caliper = is_matched and options.weighting.caliper is not None
    unreached = 0 if has_caliper else sum(extreme[arm] for arm in needs_overlap)
    if (share := unreached / size.sum()) > _EXTREME_SHARE:
        rows = say("{n:count} rows ({share:figure})", n=unreached, share=percent(share))
        problems.append(rows + say(" have extreme propensity scores"))
    # The weights of the other estimands are at most 1 already.
    bounded = [
        _OVERLAP * (options.could_have(estimand="ATO")),
        say("{truncate=0.99}") * (options.truncate is None and options.could_have(truncate=0.99)),
    ]
    if is_matched:
        bounded = [say("matching in pairs, without replacement and within a caliper")]
    if problems:
        yield doubt(
            "poor_overlap",
            "Poor overlap: {problems}{averaged}. Consider {remedies}.",
            problems=chained(problems, "; "),
            averaged=averaged,
            remedies=chained(
                [*bounded * bool(needs_overlap), say("a narrower cohort")], ", ", " or "
            ),
        )


def mean_imbalance(draws: xr.Dataset) -> Array:
    """Each term's absolute standardised difference, averaged over the imputations."""
    return np.nan_to_num(np.abs(draws.variables["imbalance"].values).mean(axis=(0, 1)))


def _imbalance_notes(study: StudyData, draws: xr.Dataset, options: Options) -> Iterator[Note]:
    imbalance = mean_imbalance(draws)
    if not (over := np.flatnonzero(imbalance > IMBALANCE)).size:
        return
    over = over[np.argsort(-imbalance[over])]
    names = draws.indexes["balance_term"][over]
    figures = _in_percent(imbalance[over[0]])
    if _imputations(draws) > 1:
        each = np.abs(draws.variables["imbalance"].values[..., over]).max(axis=(0, 1))
        first, worst = _in_percent(each[0]), _in_percent(each.max())
        figures += say(" on average over the imputations, and {x} in the worst", x=first)
        if each.argmax():
            figures += say("; in {name:column} it reaches {x}", name=names[each.argmax()], x=worst)
    remedy = say("more flexible terms") + (say(" or ") + _OVERLAP) * options.could_have(
        estimand="ATO"
    )
    fault = say("the arms still differ by over {x:number}% of an SD in", x=IMBALANCE)
    if options.adjustment.balances:
        remedy = say("adding such squares or products to the confounders")
    elif study.exposure.is_quantity:
        remedy = say('{weighting="entropy"}, which removes the correlations exactly')
    elif ESTIMANDS[options.estimand].needs_overlap:
        remedy += say(
            '. With {weighting="entropy"} or {weighting="cbps"}, the means are balanced exactly'
        )
    if study.exposure.is_quantity:
        fault = say("the dose still has a correlation of over {x:number}% with", x=IMBALANCE)
    if "matched" in draws:
        remedy = say("more flexible terms, a narrower caliper, exact matching or weighting")
    if options.truncate is not None:
        remedy = say("a higher cap or none, since capped weights balance less well")
    yield doubt(
        "imbalance",
        "After {done}, {fault} {names:columns|3}. In {names[0]:column} the {what} is {figures}. "
        "{consider} {remedy}.",
        done=adjusting(draws),
        fault=fault,
        what="correlation" if study.exposure.is_quantity else "difference",
        names=names,
        figures=figures,
        consider=voiced(
            "See bp.balance, and consider",
            "See the balance in the report, and consider",
            "Consider",
        ),
        remedy=remedy,
    )


def _in_percent(imbalance: float) -> Message:
    return say("{x:figure}", x=f"{_beyond(imbalance, IMBALANCE, 1)}%")


def _distance_notes(draws: xr.Dataset, options: Options) -> Iterator[Note]:
    """Terms whose means agree and whose distributions do not. Older files have no distances."""
    if "ks_distance" not in draws or not (distance := draws.variables["ks_distance"].values).size:
        return
    sizes = mean_over_draws(draws, "effective_size")
    chance = chance_distance(sizes, _DISTANCE_CHANCE / distance.size)
    inflation = draws.variables["ks_design_effect"].values if "ks_design_effect" in draws else 1
    limit = np.maximum(_DISTANCE, chance * np.sqrt(inflation))
    if not (over := np.flatnonzero((distance > limit) & (mean_imbalance(draws) <= IMBALANCE))).size:
        return
    over = over[np.argsort(-distance[over])]
    names = draws.indexes["balance_term"][over]
    yield doubt(
        "distributions_differ",
        "The distributions of {names:columns|3} still differ between the arms after {done}, "
        "although the standardised differences are small. The Kolmogorov-Smirnov distance of "
        "{names[0]:column} is {distance:figure}, more than chance explains. Either an outlier "
        "inflates the SD, or the arms differ in spread or shape. Correct any outlier, and "
        "otherwise consider more flexible terms, such as a spline{cap}.",
        names=names,
        done=adjusting(draws),
        distance=_beyond(distance[over[0]], _DISTANCE, 2),
        cap=", or a higher cap on the weights" * (options.truncate is not None),
    )


def _beyond(value: float, limit: float, places: int) -> str:
    """A value over a limit, with enough decimals that it does not round to the limit."""
    while value > limit >= round(float(value), places):
        places += 1
    return f"{value:.{places}f}"


def _sparse_notes(study: StudyData, options: Options) -> Iterator[Note]:
    has_gaps = not study.lacking.keys().isdisjoint([study.treatment, study.outcome])
    where = " in the rows with a known treatment and outcome" if has_gaps else ""
    for name, rows in study.exposure.known_followers(study.certain).items():
        counts = study.kind.counts(rows, options.horizon, options.start)
        kind = min(counts, key=counts.__getitem__)
        if counts[kind] < FEW_EVENTS:
            yield doubt(
                "few_events",
                "The {name:arm} arm has too few {kind} ({n:count}){where}. Confidence intervals "
                "rest on large-sample theory, and can be far too narrow with so few.",
                name=name,
                kind=kind,
                n=counts[kind],
                where=where,
            )
        elif (found := clustered_events(study, rows)) is not None:
            yield doubt(
                "few_events",
                "The {name:arm} arm has events in only {n:count|cluster}{where}. Confidence "
                "intervals rest on large-sample theory, and can be far too narrow with so few.",
                name=name,
                n=found,
                where=where,
            )


def clustered_events(study: StudyData, rows: Array) -> int | None:
    """The number of clusters that hold the events of these rows, if few of many do."""
    clusters, events = study.sampling.clusters, study.kind.events()
    if clusters is None or events is None or clusters_with(clusters, rows) < FEW_CLUSTERS_IN_ARM:
        return None
    count = clusters_with(clusters, rows & (events > 0))
    return count if count < _FEW_CLUSTERS_WITH_EVENTS else None


def unweighted_term_notes(study: StudyData, draws: xr.Dataset) -> Iterator[Note]:
    """Terms of the score that only rows without a weight tell apart."""
    unknown = np.isnan(draws["coefficient"].values[0, 0, : len(study.design.names)])
    if names := [
        name for name, x in zip(study.design.names, unknown, strict=True) if x and name != INTERCEPT
    ]:
        yield remark(
            "aliased_terms",
            "Among the {rows}, {names:columns} cannot be distinguished from the other terms of the "
            "propensity score, as when a level has no such rows. The estimated effects remain "
            "valid, but those terms have no coefficients.",
            names=names,
            rows="eligible rows"
            if study.eligibility
            else say("rows with a sampling weight above 0"),
        )


def undefined_notes(
    study: StudyData, table: xr.Dataset, skipped: set[str], options: Options
) -> Iterator[Note]:
    """Say which measures are NaN although their method could be computed."""
    methods, measures = table.indexes["method"], table.indexes["measure"]
    estimate, variance = (
        np.isnan(table.variables[name].values) for name in ("estimate", "variance")
    )
    undefined: dict[tuple[str, Message], list[str]] = {}
    for i, method in enumerate(methods):
        if method in skipped:
            continue
        if estimate[i].any():
            why = say("cannot be computed, because {kind.undefined}", kind=study.kind)
            why += options.estimator.undefined
            undefined.setdefault((listing(measures[estimate[i]]), why), []).append(method)
        has_one_score = method in METHODS and METHODS[method].pooled_score
        no_se = variance[i] & ~estimate[i]
        if no_se.any() and not (has_one_score and without_pooled_variance(study, options)):
            why = say(
                "cannot be given a standard error, because the variance came out negative or "
                "undefined"
            )
            # MIps and MIpar have one formula for both of these options.
            if options.variance == "paper" and not has_one_score:
                why += say('; try {variance="sandwich"}')
            undefined.setdefault((listing(measures[no_se]), why), []).append(method)
    for (which, why), affected in undefined.items():
        said = say("For {who}: {which} {why}.", who=", ".join(affected), which=which, why=why)
        yield Note("undefined_measure", said, warning="MIte" in affected)
