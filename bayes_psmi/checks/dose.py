"""Doubts about a dose: a density that does not fit, unstable weights, and doses out of reach."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from bayes_psmi.estimation.completed import Weighted, each_weighted
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.messages import Note, chained, doubt, percent, say, voiced
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.moments import correlations, kish_sizes
from bayes_psmi.treatments.dose import DoseResponse

_IMPUTATIONS = 5
_EXPLAINED = 0.25
"""From this R-squared on, the density ratio of jointly normal variables has no finite variance."""
_EFFECTIVE = 0.5
_DISTANCE, _SPREAD = 0.05, 0.1
"""The least misfits that count: a distance between distribution functions, and a correlation."""
_CHANCE_DISTANCE, _CHANCE_SPREAD = 1.2, 3.3
"""The same by chance, times the root of the rows: about once in a thousand."""
_HEAP = 0.2
"""The share of the rows at one dose that no continuous density can describe."""
_TAIL, _UNREACHED = 0.005, 0.05
"""The chance of a dose so extreme below which it is out of a person's reach, and their share."""
_ENTROPY = voiced('reestimate({weighting="entropy"})', '{weighting="entropy"}', "entropy balancing")


def dose_doubts(imputations: ImputedData, estimator: Estimator) -> Iterator[Note]:
    if not isinstance(dose := imputations.study.exposure, DoseResponse):
        return
    each = each_weighted(imputations, estimator, which=imputations.spaced(_IMPUTATIONS))
    figures, unreached = zip(*((_fit(x), _unreached(dose, x)) for x in each), strict=True)
    explained, effective, distance, spread, heap, rows = np.mean(figures, axis=0)
    name, is_density = dose.column.name, estimator.options.adjustment.has_score
    faults = [
        say("{x:figure} of the rows have one dose", x=percent(heap)) * (heap > _HEAP),
        say("its residuals are not normal (Kolmogorov-Smirnov distance {x:figure|.2f})", x=distance)
        * (distance > max(_DISTANCE, _CHANCE_DISTANCE / rows**0.5)),
        say("its spread changes with its predicted mean")
        * (abs(spread) > max(_SPREAD, _CHANCE_SPREAD / rows**0.5)),
    ]
    if is_density and any(faults):
        yield doubt(
            "dose_misfit",
            "A normal density does not fit {name:column}: {faults}. The weights can then leave "
            "confounding. Use {entropy}, which assumes no density, or transform the dose.",
            name=name,
            faults=chained(faults, ", ", " and "),
            entropy=_ENTROPY,
        )
    if effective < _EFFECTIVE or (is_density and explained > _EXPLAINED):
        yield doubt(
            "unstable_weights",
            "The weights are unstable: the confounders explain {explained:figure} of the variance "
            "of {name:column}, and the effective sample size is {effective:figure} of the rows. "
            "The intervals can be too narrow. Consider {remedy}a narrower cohort.",
            explained=percent(explained),
            name=name,
            effective=percent(effective),
            remedy=(_ENTROPY + say(" or ")) * is_density,
        )
    shares = dict(zip(dose.regimes, np.mean(unreached, axis=0), strict=True))
    far = [
        say("{dose:text} for {share:figure}", dose=at, share=percent(share))
        for at, share in shares.items()
        if share > _UNREACHED
    ]
    if far:
        yield doubt(
            "dose_out_of_reach",
            "Given their confounders, some people could hardly have had the chosen doses of "
            "{name:column}: {far} of the rows. The estimates there are extrapolations. Choose "
            "doses nearer the middle, or a narrower cohort.",
            name=name,
            far=chained(far, ", ", " and "),
        )


def _fit(data: Weighted) -> list[float]:
    used = data.base > 0
    z, means, shares = data.z[used], data.score.linear[used], data.base[used] / data.base.sum()
    errors = z - means
    sd = np.sqrt(shares @ errors**2)
    order = np.argsort(errors)
    gaps = shares[order].cumsum() - ndtr(errors[order] / sd)
    distance = max(gaps.max(), (shares[order] - gaps).max())
    spread = correlations((means - shares @ means)[None], np.abs(errors), shares)[0]
    heap = np.bincount(np.unique(z, return_inverse=True)[1], shares).max()
    weighted, sampled = kish_sizes(np.array([data.weights.values, data.base]))
    explained = 1 - sd**2 / (shares @ (z - shares @ z) ** 2)
    return [explained, weighted / sampled, distance, spread, heap, sampled]


def _unreached(dose: DoseResponse, data: Weighted) -> Array:
    """For each chosen dose, the share of rows for which it would be among the extreme residuals."""
    used = data.base > 0
    means = data.score.linear[used]
    low, high = np.quantile(data.z[used] - means, [_TAIL, 1 - _TAIL])
    needed = np.subtract.outer(dose.at, means)
    return np.average((needed < low) | (needed > high), axis=1, weights=data.base[used])
