"""What the chains must show, beyond the usual check, for a run to stop at a time of its choosing.

A check that is made early has less power, and one that is repeated is passed by luck in the end.
Both rules here are in terms of R-hat squared less 1, the variance between half chains as a share of
that within them. It stays put for chains that truly disagree, and falls for those that are slow.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_psmi.imputation.mixing import Mixing, rhat_limit, split_rhat
from bayes_psmi.numerics.arrays import Array

PASSED_CHECK = ("checked_quantities", "checked_r_hat", "checked_limit")
"""The attributes of ``sample_stats`` that hold the check on which an automatic run stopped."""
_FALL = 0.6
"""Doubling the spacing of slow chains halves their excess, give or take its noise."""
_LOWEST = 0.4
"""Of the usual limit's excess. Independent draws stay under that."""
_MOST_ALLOWANCE = 3.0
"""The autocorrelation time of the slowest parameter, where the thinning was chosen well."""


def ceiling_after(mixing: Mixing | None, ceiling: float) -> float:
    """The R-hat to which chains must come down, once they have failed the usual check.

    Each time that they miss it, it falls again, so that further tries give luck little to work on.
    """
    if mixing is None or mixing.rhat <= min(mixing.limit, ceiling):
        return ceiling
    if not mixing.passes:
        return math.sqrt(1 + _FALL * (mixing.rhat**2 - 1))
    excess = max(_FALL * (ceiling**2 - 1), _LOWEST * (mixing.limit**2 - 1))
    return min(math.sqrt(1 + excess), ceiling)


def held_to(mixing: Mixing | None, ceiling: float) -> Mixing | None:
    return mixing and replace(mixing, limit=min(mixing.limit, ceiling))


def early_mixing(names: list[str], draws: Array, full: int) -> Mixing | None:
    """The quantity that is furthest over its limit, in (quantities, chains, draws).

    That limit is the one for ``full`` draws, widened only for a quantity's own autocorrelation. The
    means of whole chains are held to it too, which shows best that one chain lies apart.
    """
    usual = Mixing.of(names, draws)
    if usual is None or not usual.passes:
        return usual
    count, chains, _ = draws.shape
    limits = _early_limits(draws, full)
    with np.errstate(all="ignore"):
        between = draws.mean(axis=2).var(axis=1) * chains / max(chains - 1, 1)
        whole = np.sqrt(1 + between / draws.var(axis=2, ddof=1).mean(axis=1))
    rhats = np.array([split := split_rhat(draws), np.where(np.isnan(split), np.nan, whole)])
    worst = np.unravel_index(np.nanargmax(rhats - limits), rhats.shape)
    return Mixing(names[worst[1]], float(rhats[worst]), float(limits[worst]), count)


def passed_check(names: list[str], draws: Array, full: int) -> dict[str, Any]:
    """To keep with a run: each split R-hat, and the limit to which the largest was held."""
    if (usual := Mixing.of(names, draws)) is None:
        return {}
    limit = usual.limit
    if draws.shape[2] < full:
        limit = min(limit, float(_early_limits(draws, full)[0, names.index(usual.name)]))
    rhats = split_rhat(draws).tolist()
    return dict(zip(PASSED_CHECK, (names, rhats, limit), strict=True))


def _early_limits(draws: Array, full: int) -> Array:
    """For each quantity's split R-hat, and for that of its whole chains."""
    count, chains, length = draws.shape
    folded = np.abs(draws - np.median(draws, axis=(1, 2), keepdims=True))
    own = _autocorrelation_time(draws)
    times = np.nan_to_num([np.fmax(own, _autocorrelation_time(folded)), own])
    excess = rhat_limit(chains, full, count, _MOST_ALLOWANCE) ** 2 - 1
    # Chance moves the chains' means less as they grow, and that limit falls with it.
    shares = np.array([[1], [full / length / 4]])
    return np.sqrt(1 + excess * shares * np.clip(times, 1, _MOST_ALLOWANCE))


def _autocorrelation_time(draws: Array) -> Array:
    """``(1 + rho) / (1 - rho)``, from the lag-1 autocorrelation within the chains.

    From ``n`` draws, that is low by about ``(1 + 3 rho) / n`` (Kendall 1954).
    """
    centred = draws - draws.mean(axis=2, keepdims=True)
    with np.errstate(all="ignore"):
        rho = (centred[..., 1:] * centred[..., :-1]).mean((1, 2)) / (centred**2).mean((1, 2))
        rho = np.minimum(rho + (1 + 3 * rho) / draws.shape[2], 0.9)
        return (1 + rho) / (1 - rho)
