"""Doubts about overlap, balance and measures, from the per-draw analyses."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayes_psmi.adjustment import WEIGHTINGS
from bayes_psmi.adjustment.balance import chance_distance
from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.estimation.comparisons import without_pooled_variance
from bayes_psmi.estimation.methods import METHODS
from bayes_psmi.estimation.options import Options
from bayes_psmi.messages import Note, counted, joined, listing, old_doubt, old_note, percent
from bayes_psmi.numerics.arrays import Array, independent_columns
from bayes_psmi.study.data import StudyData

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
_EXTREME_SHARE = 0.02
"""Fewer rows with extreme scores are the usual tail of a cohort with good overlap."""
_SHOWN = 3
FEW_EVENTS = 10
"""The usual least number of events for a large-sample interval."""


def mean_over_draws(draws: xr.Dataset, name: str) -> Array:
    return draws.variables[name].values.mean(axis=(0, 1))


def dominant_share(size: float) -> float:
    """The share of its weight with which one row dominates an arm of that size."""
    return max(_HEAVY_SHARE, _HEAVY_RATIO / size)


def weighting_notes(study: StudyData, draws: xr.Dataset, options: Options) -> Iterator[Note]:
    """Each kind of note begins with two words of its own, by which others tell them apart."""
    averaged = ", on average over the imputations" if _imputations(draws) > 1 else ""
    if (separated := mean_over_draws(draws, "separated")) >= 0.5:
        yield old_doubt(
            "The propensity score is 0 or 1 for "
            f"{counted(round(max(float(separated), 1)), 'row')}{averaged}: according to the fitted "
            "model, such people occur in one arm only. Look for a level or a range of a confounder "
            "that one arm lacks (separation), or for an extreme value."
        )
    yield from _overlap_notes(draws, options, averaged)
    if options.truncate is not None:
        yield old_note(
            f"Weights were capped at their {options.truncate:g} quantile, which affected "
            f"{mean_over_draws(draws, 'capped'):,.0f} of {study.rows:,} rows{averaged}."
        )
    if not WEIGHTINGS[options.weighting].uses_score:
        yield old_note(
            "These weights are not derived from a propensity score. The propensity score's "
            "coefficients and the check of overlap are therefore those of a logistic regression on "
            "the same terms."
        )
    if options.augment and not ESTIMANDS[options.estimand].needs_overlap:
        yield old_note(
            f"The propensity score defines the target population of the {options.estimand}. If its "
            "model is wrong, the augmented (doubly robust) estimate is still protected against "
            "confounding, but refers to another population."
        )
    yield from _imbalance_notes(draws, options)
    yield from _distance_notes(draws, options)
    yield from _sparse_notes(study, options.horizon)


def _imputations(draws: xr.Dataset) -> int:
    return draws.sizes["chain"] * draws.sizes["draw"]


def _overlap_notes(draws: xr.Dataset, options: Options, averaged: str) -> Iterator[Note]:
    size, effective, largest, extreme = (
        mean_over_draws(draws, name)
        for name in ("size", "effective_size", "largest_weight_share", "extreme_scores")
    )
    problems = []
    # Sampling weights have a cost of their own, which says nothing of overlap.
    sampled = mean_over_draws(draws, "sampled_size") if "sampled_size" in draws else size
    for arm, name in enumerate(("treated", "control")):
        heavy = largest[arm] > dominant_share(sampled[arm])
        if heavy or effective[arm] < EFFECTIVE_SHARE * sampled[arm]:
            problems.append(
                f"the effective sample size is {effective[arm]:,.0f} of {size[arm]:,.0f} {name} "
                f"rows, and the largest weight is {percent(largest[arm])} of their total"
            )
    needs_overlap = ESTIMANDS[options.estimand].needs_overlap
    unreached = sum(extreme[arm] for arm in needs_overlap)
    if (share := unreached / size.sum()) > _EXTREME_SHARE:
        problems.append(f"{unreached:,.0f} rows ({percent(share)}) have extreme propensity scores")
    if problems:
        remedies = ["a narrower cohort"]
        # The weights of the other estimands are at most 1 already.
        if needs_overlap:
            remedies[:0] = ['estimand="ATO"', *["truncate=0.99"] * (options.truncate is None)]
        yield old_doubt(
            f"Poor overlap: {'; '.join(problems)}{averaged}. Consider {joined(remedies, 'or')}."
        )


def mean_imbalance(draws: xr.Dataset) -> Array:
    """Each term's absolute standardised difference, averaged over the imputations."""
    return np.nan_to_num(np.abs(draws.variables["imbalance"].values).mean(axis=(0, 1)))


def _imbalance_notes(draws: xr.Dataset, options: Options) -> Iterator[Note]:
    imbalance = mean_imbalance(draws)
    if not (over := np.flatnonzero(imbalance > IMBALANCE)).size:
        return
    over = over[np.argsort(-imbalance[over])]
    names = draws.indexes["balance_term"][over]
    figures = f"{_beyond(imbalance[over[0]], IMBALANCE, 1)}%"
    if _imputations(draws) > 1:
        each = np.abs(draws.variables["imbalance"].values[..., over]).max(axis=(0, 1))
        figures += (
            f" on average over the imputations, and {_beyond(each[0], IMBALANCE, 1)}% in the worst"
        )
        if each.argmax():
            figures += (
                f"; in {names[each.argmax()]!r} it reaches {_beyond(each.max(), IMBALANCE, 1)}%"
            )
    remedy = "more flexible terms" + ' or estimand="ATO"' * (options.estimand != "ATO")
    if WEIGHTINGS[options.weighting].balances:
        remedy = "adding such squares or products to the confounders"
    elif ESTIMANDS[options.estimand].needs_overlap:
        remedy += '. With weighting="entropy" or weighting="cbps", the means are balanced exactly'
    if options.truncate is not None:
        remedy = "a higher cap or none, since capped weights balance less well"
    yield old_doubt(
        f"After weighting, the arms still differ by over {IMBALANCE:.0f}% of an SD in "
        f"{listing(names, _SHOWN)}. In {names[0]!r} the difference is {figures}. See bp.balance, "
        f"and consider {remedy}."
    )


def _distance_notes(draws: xr.Dataset, options: Options) -> Iterator[Note]:
    """Terms whose means agree and whose distributions do not. Older files have no distances."""
    if "ks_distance" not in draws or not (distance := draws.variables["ks_distance"].values).size:
        return
    sizes = mean_over_draws(draws, "effective_size")
    limit = max(_DISTANCE, chance_distance(sizes, _DISTANCE_CHANCE / distance.size))
    if not (over := np.flatnonzero((distance > limit) & (mean_imbalance(draws) <= IMBALANCE))).size:
        return
    over = over[np.argsort(-distance[over])]
    names = draws.indexes["balance_term"][over]
    cap = ", or a higher cap on the weights" if options.truncate is not None else ""
    yield old_doubt(
        f"The distributions of {listing(names, _SHOWN)} still differ between the arms after "
        "weighting, although the standardised differences are small. The Kolmogorov-Smirnov "
        f"distance of {names[0]!r} is {_beyond(distance[over[0]], _DISTANCE, 2)}, more than chance "
        "explains. Either an outlier inflates the SD, or the arms differ in spread or shape. "
        f"Correct any outlier, and otherwise consider more flexible terms, such as a spline{cap}."
    )


def _beyond(value: float, limit: float, places: int) -> str:
    """A value over a limit, with enough decimals that it does not round to the limit."""
    while value > limit >= round(float(value), places):
        places += 1
    return f"{value:.{places}f}"


def _sparse_notes(study: StudyData, horizon: float | None) -> Iterator[Note]:
    z = study.columns[study.treatment].values
    has_gaps = not study.missing.keys().isdisjoint([study.treatment, study.outcome])
    where = " in the rows with a known treatment and outcome" if has_gaps else ""
    for arm, name in ((1, "treated"), (0, "control")):
        counts = study.kind.counts((z == arm) & (study.sampling.weights > 0), horizon)
        kind = min(counts, key=counts.__getitem__)
        if counts[kind] < FEW_EVENTS:
            yield old_doubt(
                f"The {name} arm has too few {kind} ({counts[kind]}){where}. Confidence intervals "
                "rest on large-sample theory, and can be far too narrow with so few."
            )


def unweighted_term_notes(study: StudyData, x: Array) -> Iterator[Note]:
    """Columns of the score's design ``x`` that only rows without a sampling weight tell apart."""
    if study.sampling.weights.all():
        return
    kept = independent_columns(x, study.sampling.weights)
    if names := np.delete(study.design.names, kept).tolist():
        yield old_note(
            f"Among the rows with a sampling weight above 0, {listing(names)} cannot be "
            "distinguished from the other terms of the propensity score. The estimated effects "
            "remain valid, but do not report the propensity score's coefficients."
        )


def undefined_notes(
    study: StudyData, table: xr.Dataset, skipped: set[str], options: Options
) -> Iterator[Note]:
    """Say which measures are NaN although their method could be computed."""
    methods, measures = table.indexes["method"], table.indexes["measure"]
    estimate, variance = (
        np.isnan(table.variables[name].values) for name in ("estimate", "variance")
    )
    undefined: dict[tuple[str, str], list[str]] = {}
    for i, method in enumerate(methods):
        if method in skipped:
            continue
        if estimate[i].any():
            why = f"cannot be computed, because {study.kind.undefined}"
            why += ", or an augmented risk lies outside 0 to 1" * options.augment
            undefined.setdefault((listing(measures[estimate[i]]), why), []).append(method)
        no_se = variance[i] & ~estimate[i]
        if no_se.any() and not (
            METHODS[method].pooled_score and without_pooled_variance(study, options)
        ):
            why = (
                "cannot be given a standard error, because the variance came out negative or "
                "undefined"
            )
            # MIps and MIpar have one formula for both of these options.
            if options.variance == "paper" and not METHODS[method].pooled_score:
                why += '; try variance="sandwich"'
            undefined.setdefault((listing(measures[no_se]), why), []).append(method)
    for (which, why), affected in undefined.items():
        yield old_note(f"For {', '.join(affected)}: {which} {why}.", warning="MIte" in affected)
