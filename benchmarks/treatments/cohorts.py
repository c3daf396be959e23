"""Cohorts in which a confounder is 40% missing at random, and modifies the effect.

The confounder ``x1`` has the mean 0, so the effects in the whole cohort are those at ``x1 = 0``.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import bayes_psmi as bp

CONFOUNDERS = ["x1", "x2", "x3"]
TREATMENTS = {"arms": bp.Arms("z", "A"), "dose": bp.Dose("z", at=[0, 1])}
TRUTH = {"arms": {"B vs A": 0.5, "C vs A": 1.0}, "dose": {"1 vs 0": 0.5}}


def cohort(case, replicate, n=1000):
    """The full data, and the data as observed."""
    rng = np.random.default_rng([replicate, list(TREATMENTS).index(case)])
    x2, x3 = rng.standard_normal(n), 1.0 * (rng.random(n) < 0.5)
    x1 = rng.normal(0.5 * x2, np.sqrt(0.75))
    if case == "arms":
        log_odds = [0 * x1, 0.3 * x1 - 0.2 * x2 + 0.3 * x3, 0.6 * x1 + 0.2 * x2 - 0.3 * x3]
        codes = (rng.random(n) > softmax(log_odds, axis=0).cumsum(axis=0)).sum(axis=0)
        z, amount = np.array(list("ABC"))[codes], codes
        effect = np.array([0, 0.5, 1.0])[codes] + np.array([0, 0.5, -0.5])[codes] * x1
    else:
        z = amount = rng.normal(0.25 * x1 + 0.1 * x2 + 0.2 * (x3 - 0.5))
        effect = (0.5 + 0.4 * x1) * z
    y = rng.normal(effect + x1 + 0.4 * x2 + 0.5 * x3)
    intercept = {"arms": -0.97, "dose": -0.59}[case]
    gaps = rng.random(n) < expit(intercept + 0.3 * y + 0.3 * amount + 0.3 * x2)
    full = pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "z": z, "y": y})
    return full, full.assign(x1=np.where(gaps, np.nan, x1))
