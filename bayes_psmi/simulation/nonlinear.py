"""Two designs beyond the paper, in which a linear imputation model is wrong. The true MD is 1.

In both, ``x2 ~ N(0, 1)``, ``x1 = 0.5 x2 + N(0, 0.75)`` and
``logit P(x1 missing) = -0.9 + z + 0.8 x2``.
"""

import numpy as np

from bayes_psmi.simulation.sampling import Cohort, binary, confounders, masked


def modification(rng: np.random.Generator, n: int = 2000) -> Cohort:
    """The incomplete confounder modifies the effect of treatment."""
    x1, x2 = confounders(rng, n)
    z = binary(rng, -0.8 + 0.7 * x1 + 0.4 * x2)
    y = rng.normal(z * (1 + 1.5 * x1) - 0.25 * x1 + 0.5 * x2)
    return masked(rng, -0.9 + z + 0.8 * x2, x1=x1, x2=x2, z=z, y=y)


def curvature(rng: np.random.Generator, n: int = 2000) -> Cohort:
    """The square of the incomplete confounder drives both treatment and outcome."""
    x1, x2 = confounders(rng, n)
    z = binary(rng, -1 + 0.3 * x1 + 0.25 * x1**2 + 0.3 * x2)
    y = rng.normal(z + 0.3 * x1 + 0.8 * x1**2 + 0.5 * x2)
    return masked(rng, -0.9 + z + 0.8 * x2, x1=x1, x2=x2, z=z, y=y)
