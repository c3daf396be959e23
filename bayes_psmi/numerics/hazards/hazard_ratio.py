"""The marginal hazard ratio: Cox's model with the treatment alone."""

import math

import numpy as np

from bayes_psmi.numerics.arrays import Array, group_totals
from bayes_psmi.numerics.hazards.cox import tied_steps
from bayes_psmi.numerics.hazards.incidence import Derivatives, Incidence
from bayes_psmi.numerics.hazards.risk_sets import ratio

_MOST_STEPS = 100


def log_hazard_ratios(
    treated: Incidence, controls: Incidence, periods: Array, ties: str
) -> tuple[Array, tuple[Derivatives, Derivatives]]:
    """One for each row of ``periods``, which marks its times. NaN if an arm has no events in it.

    Each solves ``sum N1 h1 (1 - p) - N0 h0 p = 0``, where an arm has the hazard ``h`` and the
    weight ``N`` at risk, and ``p = N1 HR / (N1 HR + N0)``. Censoring weights enter ``h`` alone,
    which stabilises them: each arm keeps its weight at risk. By Efron's method for ``ties``, ``p``
    is a mean over steps, in each of which a share ``f`` of the events has gone: ``N (1 - f h)``.
    """
    arms = (treated, controls)
    estimates = np.full(len(periods), np.nan)
    derivatives = np.zeros((2, 3, *periods.shape))
    shared = (treated.at_risk > 0) & (controls.at_risk > 0)
    for k, period in enumerate(periods):
        times = np.flatnonzero(period & shared)
        (n1, n0), (h1, h0) = (a.at_risk[times] for a in arms), (a.hazard[times] for a in arms)
        if not (h1.any() and h0.any()):
            continue
        at, share, gone = np.arange(times.size), np.ones(times.size), np.zeros(times.size)
        if ties == "efron":
            at, share, gone = tied_steps(
                np.add(*(a.risk_sets.leaving(1.0 * a.event) for a in arms))[times]
            )
        events = share * (n1 * h1 + n0 * h0)[at]
        left1, left0 = 1 - gone * h1[at], 1 - gone * h0[at]
        odds = (n0 / n1)[at] * left0 / left1
        # Mantel and Haenszel's ratio is close, and from there Newton's steps need only a cap.
        shares = n1 * n0 / (n1 + n0)
        estimate, step = math.log((h1 @ shares) / (h0 @ shares)), math.inf
        for _ in range(_MOST_STEPS):
            p = 1 / (1 + odds * math.exp(-estimate))
            each = events * p * (1 - p)
            if abs(step) < 1e-12:
                break
            step = (n1 @ h1 - events @ p) / each.sum()
            estimate += min(max(step, -1), 1)
        estimates[k] = estimate
        by_step = np.array([share * p, each, each * gone / left1, each * gone / left0])
        p, each, by_left1, by_left0 = group_totals(by_step, at, times.size)
        derivatives[0, 0, k, times] = n1 * (1 - p) + by_left1
        derivatives[1, 0, k, times] = -n0 * p - by_left0
        derivatives[0, 2, k, times] = h1 * (1 - p) - ratio(each, n1)
        derivatives[1, 2, k, times] = ratio(each, n0) - h0 * p
        derivatives[:, :, k] /= each.sum()
    return estimates, (Derivatives(*derivatives[0]), Derivatives(*derivatives[1]))
