"""Cohorts with several arms and with a dose."""

import numpy as np
from scipy.special import softmax

from tests.cohorts import survey_cohort

TERMS = ["x1", "x2"]
OUTCOMES = {
    "continuous": {"outcome": "level"},
    "binary": {"outcome": "y"},
    "rate": {"outcome": "visits", "person_time": "years"},
    "survival": {"outcome": "status", "time": "time", "horizon": 2.5},
    "competing": {"outcome": "cause", "event": 1, "time": "time", "horizon": 2.5},
}


def arms_cohort(n=400, seed=0, clusters=40, arms="ABC"):
    """``survey_cohort`` with an ``arm`` and a ``dose``, both of which depend on the confounders."""
    data, rng = survey_cohort(n, seed, clusters), np.random.default_rng([seed, 4])
    slopes = np.linspace(-0.4, 0.4, len(arms))
    shares = softmax(np.outer(data.x1, slopes) + np.outer(data.x2, slopes**2), axis=1)
    codes = (rng.random((n, 1)) > shares.cumsum(axis=1)).sum(axis=1)
    dose = 10 + 0.5 * data.x1 - 0.3 * data.x2 + 2 * rng.normal(size=n)
    return data.assign(arm=np.array(list(arms))[codes], dose=dose)
