"""Who was left without a match, and what that does to the population."""

from collections.abc import Iterator

import xarray as xr

from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.effects.rubin import mean_over_draws
from bayes_psmi.estimation.options import Options
from bayes_psmi.messages import Message, Note, chained, percent, say
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.study.data import StudyData

_MANY = 0.1
"""The share of the target population whose loss is a reason for doubt."""


def _unmatched(study: StudyData, draws: xr.Dataset, estimand: str) -> tuple[Array, Array]:
    """For each arm of the target population, the mean number left out, and its mean size."""
    arms = ESTIMANDS[estimand].arms(study.exposure)
    size = mean_over_draws(draws, "size")[arms]
    return size - mean_over_draws(draws, "matched")[arms], size


def loses_rows(study: StudyData, draws: xr.Dataset, estimand: str) -> bool:
    """Whether any imputation leaves some of the target population unmatched."""
    return "matched" in draws and bool((_unmatched(study, draws, estimand)[0] > 1e-9).any())


def matching_notes(study: StudyData, draws: xr.Dataset, options: Options) -> Iterator[Note]:
    if not loses_rows(study, draws, options.estimand):
        return
    lost, size = (x.sum() for x in _unmatched(study, draws, options.estimand))
    given, arms = options.weighting, ESTIMANDS[options.estimand].arms(study.exposure)
    varies = draws["matched"].size > draws.sizes["arm"]
    remedies = [
        say("a wider caliper") * (given.caliper is not None),
        say("exact matching on fewer columns") * bool(given.exact),
        say("fewer subclasses") * (given.method == "subclass"),
        say("replacement") * (given.method in ("nearest", "optimal") and not given.replace),
        say("weighting"),
    ]
    message = say(
        "{lost:figure} of {size:count} {arm}rows ({share:figure}){averaged} have no match, and are "
        "left out. So the population has changed: the effect is in those who were matched{differ}, "
        "and need not hold for the rest. To keep more, consider {remedies}.",
        lost=f"{lost:,.1f}" if varies and lost < 10 else f"{lost:,.0f}",
        size=size,
        arm=say("{x:arm} ", x=study.exposure.arms[arms[0]]) * (len(arms) == 1),
        share=percent(lost / size),
        averaged=", on average over the imputations," * varies,
        differ=", who can differ between the imputations" * varies,
        remedies=chained(remedies, ", ", " or "),
    )
    yield Note("population_changed", message, warning=bool(lost > _MANY * size))


def matched_line(draws: xr.Dataset) -> Message:
    """For the list of checks: each arm's number matched, and its range over the imputations."""
    counts, sizes = (
        draws["matched"].values.reshape(-1, draws.sizes["arm"]),
        mean_over_draws(draws, "size"),
    )
    each = (
        say(
            "{n:count} of {size:count} {arm:arm}{s}",
            n=n.mean(),
            size=size,
            arm=arm,
            s="s" * (arm == "control"),
        )
        + say(" ({low:count} to {high:count} over the imputations)", low=n.min(), high=n.max())
        * (n.min() < n.max())
        for arm, n, size in zip(draws.indexes["arm"], counts.T, sizes, strict=True)
    )
    return chained(each, ", ")
