"""The marginal hazard ratios: Cox's model with the arm alone."""

from collections.abc import Sequence

import numpy as np

from bayes_psmi.numerics.arrays import Array, group_totals, inverse
from bayes_psmi.numerics.hazards.cox import tied_steps
from bayes_psmi.numerics.hazards.incidence import Derivatives, Incidence

_MOST_STEPS = 100


def log_hazard_ratios(
    arms: Sequence[Incidence], periods: Array, ties: str
) -> tuple[Array, list[Derivatives]]:
    """Of the shape (arms, periods), against the last arm that has one, and their derivatives in
    each arm's hazards. ``periods`` marks the times of each. An arm without events in it gets NaN.

    They solve ``sum N_k h_k - D p_k = 0``, where arm ``k`` has the hazard ``h`` and the weight
    ``N`` at risk, ``D = sum N h``, and ``p_k`` is its share of ``N HR``. Censoring weights enter
    ``h`` alone, which stabilises them: each arm keeps its weight at risk. By Efron's method for
    ``ties``, ``p`` is a mean over steps, in each of which a share ``f`` of the events has gone: ``N
    (1 - f h)``.
    """
    at_risk, hazards = np.array([a.at_risk for a in arms]), np.array([a.hazard for a in arms])
    estimates = np.full((len(arms), len(periods)), np.nan)
    derivatives = np.zeros((len(arms), 3, len(arms), *periods.shape))
    for k, period in enumerate(periods):
        own, times = _comparable(at_risk > 0, hazards > 0, period)
        if own.size < 2:
            continue
        n, h = at_risk[np.ix_(own, times)], hazards[np.ix_(own, times)]
        at, share, gone = np.arange(times.size), np.ones(times.size), np.zeros(times.size)
        if ties == "efron":
            counts = sum(arms[j].risk_sets.leaving(1.0 * arms[j].event) for j in own)
            at, share, gone = tied_steps(np.asarray(counts)[times])
        events, left = share * (n * h).sum(axis=0)[at], 1 - gone * h[:, at]
        observed, staying = (n * h).sum(axis=1), n[:, at] * left
        beta, step = np.zeros(own.size), np.full(1, np.inf)
        for _ in range(_MOST_STEPS):
            rates = np.exp(beta)[:, None] / (np.exp(beta) @ staying)
            p = rates * staying
            expected = p @ events
            response = inverse((np.diag(expected) - (p * events) @ p.T)[:-1, :-1])
            if np.abs(step).max() < 1e-12:
                break
            step = response @ (observed - expected)[:-1]
            beta[:-1] += step / max(1, np.abs(step).max())
        estimates[own, k] = beta
        for j, arm in enumerate(own):
            apart = (np.arange(own.size) == j)[:, None] - p
            by_staying = -apart * (events * rates[j])
            by_events = group_totals(apart * share, at, times.size)
            by_hazard = n[j] * (by_events - group_totals(by_staying * gone, at, times.size))
            by_size = h[j] * by_events + group_totals(by_staying * left[j], at, times.size)
            for place, by in ((0, by_hazard), (2, by_size)):
                derivatives[arm, place, :, k][np.ix_(own[:-1], times)] = response @ by[:-1]
    flat = derivatives.reshape(len(arms), 3, estimates.size, -1)
    return estimates, [Derivatives(*each) for each in flat]


def _comparable(at_risk: Array, events: Array, period: Array) -> tuple[Array, Array]:
    """The arms that have events while another of them is at risk, and the times of those."""
    own = np.arange(len(at_risk))
    while True:
        times = np.flatnonzero(period & (at_risk[own].sum(axis=0) > 1) & events[own].any(axis=0))
        if (has_events := events[np.ix_(own, times)].any(axis=1)).all():
            return own, times
        own = own[has_events]
