"""The marginal hazard ratio: Cox's model with the treatment alone, and Breslow's ties."""

import math

import numpy as np

from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.hazards.incidence import Derivatives, Incidence
from bayes_psmi.numerics.hazards.risk_sets import ratio

_MOST_STEPS = 100


def log_hazard_ratios(
    treated: Incidence, controls: Incidence, periods: Array
) -> tuple[Array, tuple[Derivatives, Derivatives]]:
    """One for each row of ``periods``, which marks its times. NaN if an arm has no events in it.

    Each solves ``sum N1 h1 (1 - p) - N0 h0 p = 0``, where an arm has the hazard ``h`` and the
    weight ``N`` at risk, and ``p = N1 HR / (N1 HR + N0)``. Censoring weights enter ``h`` alone,
    which stabilises them: each arm keeps its weight at risk.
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
        events = n1 * h1 + n0 * h0
        # Mantel and Haenszel's ratio is close, and from there Newton's steps need only a cap.
        shares = n1 * n0 / (n1 + n0)
        estimate, step = math.log((h1 @ shares) / (h0 @ shares)), math.inf
        for _ in range(_MOST_STEPS):
            p = 1 / (1 + n0 / n1 * math.exp(-estimate))
            each = events * p * (1 - p)
            if abs(step) < 1e-12:
                break
            step = (n1 @ h1 - events @ p) / each.sum()
            estimate += min(max(step, -1), 1)
        estimates[k] = estimate
        derivatives[0, 0, k, times], derivatives[1, 0, k, times] = n1 * (1 - p), -n0 * p
        derivatives[0, 2, k, times] = h1 * (1 - p) - ratio(each, n1)
        derivatives[1, 2, k, times] = ratio(each, n0) - h0 * p
        derivatives[:, :, k] /= each.sum()
    return estimates, (Derivatives(*derivatives[0]), Derivatives(*derivatives[1]))
