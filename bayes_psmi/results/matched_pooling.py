"""Which matched estimates leave Rubin's variance, and what the result and the report say of it."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayes_psmi.checks.convergence import effect_draws
from bayes_psmi.effects.scaled import arm_values
from bayes_psmi.estimation.anchor import anchor_estimand
from bayes_psmi.estimation.options import Options
from bayes_psmi.messages import Note, doubt, remark, say
from bayes_psmi.messages.references import cite
from bayes_psmi.numerics.arrays import Array

_FAR = 2
"""Standard errors between the matched and the weighted estimate, beyond which they disagree."""


def anchored_measures(options: Options, draws: xr.Dataset) -> Array:
    """The effects that the imputations change, unless matching is exact, which weights are not."""
    is_effect = ~arm_values(draws.indexes["measure"])
    if "weighted_estimate" not in draws or options.weighting.exact:
        return np.zeros_like(is_effect)
    is_defined = np.isfinite(draws["variance"].values + draws["weighted_variance"].values)
    return is_effect & is_defined.all(axis=(0, 1)) & effect_draws(draws)[2]


def _kept_effects(options: Options, draws: xr.Dataset) -> list[str]:
    """Those that vary between imputations, and have Rubin's variance."""
    measures = draws.indexes["measure"]
    varies = effect_draws(draws[["estimate", "variance"]])[2]
    return list(measures[varies & ~arm_values(measures) & ~anchored_measures(options, draws)])


def matched_notes(
    options: Options, draws: xr.Dataset, pooled: xr.Dataset, weighted: xr.Dataset, mcse: Array
) -> Iterator[Note]:
    which, m = anchored_measures(options, draws), draws.sizes["chain"] * draws.sizes["draw"]
    estimand = anchor_estimand(options.weighting, options.estimand)
    if which.any():
        yield remark(
            "matched_interval",
            "Rubin's rules would count the chance in matching as missing information. An effect's "
            "variance is therefore that of weighting for the {estimand}, plus the square of the "
            "difference between the two estimates. The arms' own values keep Rubin's variance, "
            "which is conservative.",
            estimand=estimand,
        )
    if kept := _kept_effects(options, draws):
        yield remark(
            "conservative_interval",
            "The intervals of {which} are by Rubin's rules, which are conservative after matching: "
            "they count the chance in matching as missing information.{why}",
            which=", ".join(kept),
            why=say(" The narrower rule is not for exact matching.")
            * bool(options.weighting.exact),
        )
    gap = np.abs(pooled["estimate"].values - weighted["estimate"].values)
    if (which & (gap > _FAR * np.sqrt(weighted["variance"].values + mcse**2))).any():
        yield doubt(
            "matching_differs",
            "Matching and weighting for the {estimand} differ by over {n:number} standard errors, "
            "and the interval has been widened by their difference. The matches may be too far "
            "apart, the matched may be another population, or the score may be wrong. Check the "
            "balance, and try a narrower caliper or full matching.",
            estimand=estimand,
            n=_FAR,
        )
    with np.errstate(all="ignore"):
        noise = (pooled["between"].values - weighted["between"].values) / pooled["variance"].values
    noise = np.nan_to_num(noise[~arm_values(draws.indexes["measure"])], posinf=0).max()
    if 100 * noise > m:
        yield remark(
            "matching_noise",
            "The chance in matching leaves a Monte Carlo error of up to {share:number|.0%} of an "
            "effect's standard error, which the interval allows for. About {n:number|,} "
            "imputations would bring it under 10%.",
            share=math.sqrt(noise / m),
            n=10 * math.ceil(15 * noise),
        )


def pooling_sentence(options: Options, draws: xr.Dataset) -> str:
    """For the methods, in place of the one on Rubin's rules. Without matching it is empty."""
    if "weighted_estimate" not in draws:
        return ""
    m, rules = draws.sizes["chain"] * draws.sizes["draw"], cite("Rubin's rules")
    weights = f"weighting for the {options.estimand}"
    if anchor_estimand(options.weighting, options.estimand) == "ATM":
        weights = f"matching weights {cite('matching weights')}"
    text = f"We averaged the {m:,} matched estimates, an approach known as MIte {cite('MIte')}. "
    conservative = "which are conservative after matching"
    if anchored_measures(options, draws).any():
        others = "".join(f" and of the {name}" for name in _kept_effects(options, draws))
        text += (
            "Their spread holds chance in matching that averaging removes, so we also estimated "
            f"each effect by {weights}, with the stacked sandwich variance and Rubin's rules "
            f"{rules}. The variance of the matched effect was that of the weighted one plus the "
            f"square of their difference. Those of the arms' own values{others} came from Rubin's "
            f"rules, {conservative}."
        )
    else:
        text += f"Variances came from Rubin's rules {rules}, {conservative}."
    df = cite("degrees of freedom")
    return (
        f"{text} The small-sample degrees of freedom {df} were those of the analysis by {weights}."
    )
