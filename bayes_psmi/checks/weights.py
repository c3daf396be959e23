"""Doubts about overlap, balance and measures, from the per-draw analyses."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayes_psmi.arrays import Array
from bayes_psmi.errors import Note, doubt, listing
from bayes_psmi.estimation.methods import METHODS
from bayes_psmi.estimation.options import Options
from bayes_psmi.study.data import StudyData
from bayes_psmi.weighting.estimands import ESTIMANDS

IMBALANCE = 10.0
"""The usual limit of a standardised difference, in percent."""
_FEW = 10


def mean_over_draws(draws: xr.Dataset, name: str) -> Array:
    return draws.variables[name].values.mean(axis=(0, 1))


def weighting_notes(study: StudyData, draws: xr.Dataset, options: Options) -> Iterator[Note]:
    size, effective, largest, extreme = (
        mean_over_draws(draws, name)
        for name in ("size", "effective_size", "largest_weight_share", "extreme_scores")
    )
    if (separated := mean_over_draws(draws, "separated")) >= 0.5:
        yield doubt(
            f"The score is 0 or 1 for {separated:,.0f} row(s): the confounders predict their "
            "treatment perfectly (separation), and the other arm has nobody like them."
        )
    problems = []
    for arm, name in enumerate(("treated", "control")):
        if effective[arm] < 0.25 * size[arm] or largest[arm] > max(0.1, 10 / size[arm]):
            problems.append(
                f"the {size[arm]:,.0f} {name} rows count as {effective[arm]:,.0f}, and one has "
                f"{largest[arm]:.0%} of their weight"
            )
    needs_overlap = ESTIMANDS[options.estimand].needs_overlap
    unreached = sum(extreme[arm] for arm in needs_overlap)
    if unreached > 0.02 * size.sum():
        problems.append(f"{unreached:,.0f} rows ({unreached / size.sum():.0%}) have extreme scores")
    if problems:
        remedy = 'Consider estimand="ATO", truncate=0.99, or a narrower cohort.'
        if not needs_overlap:
            remedy = "Few rows of the two arms are alike."
        yield doubt(f"Poor overlap: {'; '.join(problems)}. {remedy}")
    if options.truncate is not None:
        yield Note(
            f"Weights were capped at their {options.truncate:g} quantile, which touched "
            f"{mean_over_draws(draws, 'capped'):,.0f} of {size.sum():,.0f} rows in an imputation."
        )
    imbalance = np.nan_to_num(np.abs(draws.variables["imbalance"].values).mean(axis=(0, 1)))
    if (over := np.flatnonzero(imbalance > IMBALANCE)).size:
        names = draws.indexes["balance_term"][over[np.argsort(-imbalance[over])]]
        remedy = 'more flexible terms or estimand="ATO"'
        if options.truncate is not None:
            remedy = "a higher cap or none, since capped weights balance less well"
        yield doubt(
            f"After weighting, the arms still differ by over {IMBALANCE:.0f}% of an SD in "
            f"{listing(names, 3)} (at most {imbalance.max():.0f}%). See bp.balance, and consider "
            f"{remedy}."
        )
    yield from _sparse_notes(study)


def _sparse_notes(study: StudyData) -> Iterator[Note]:
    z = study.columns[study.treatment].values
    for arm, name in ((1, "treated"), (0, "control")):
        counts = study.kind.counts(z == arm)
        kind = min(counts, key=counts.__getitem__)
        if counts[kind] < _FEW:
            yield doubt(
                f"The {name} arm has {counts[kind]} {kind}. Intervals rest on large-sample "
                "theory, and can be far too narrow with so few."
            )


def undefined_notes(table: xr.Dataset, skipped: set[str], options: Options) -> Iterator[Note]:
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
            why = "cannot be computed, because an arm has no events or nothing but events"
            undefined.setdefault((listing(measures[estimate[i]]), why), []).append(method)
        no_se = variance[i] & ~estimate[i]
        if no_se.any() and (options.estimand == "ATE" or not METHODS[method].ate_variance_only):
            why = 'has no SE, because its variance came out negative; try variance="sandwich"'
            undefined.setdefault((listing(measures[no_se]), why), []).append(method)
    for (which, why), affected in undefined.items():
        yield Note(f"For {', '.join(affected)}: {which} {why}.", warning="MIte" in affected)
