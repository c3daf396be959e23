"""Two designs beyond the paper, in which a linear imputation model is wrong. The true MD is 1.

In both, ``x2 ~ N(0, 1)``, ``x1 = 0.5 x2 + N(0, 0.75)`` and
``logit P(x1 missing) = -0.9 + z + 0.8 x2``.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit


def modification(rng: np.random.Generator, n: int = 2000) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The incomplete confounder modifies the effect of treatment."""
    return _cohort(
        rng,
        n,
        treatment=lambda x1, x2: -0.8 + 0.7 * x1 + 0.4 * x2,
        outcome=lambda x1, x2, z: z * (1 + 1.5 * x1) - 0.25 * x1 + 0.5 * x2,
    )


def curvature(rng: np.random.Generator, n: int = 2000) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The square of the incomplete confounder drives both treatment and outcome."""
    return _cohort(
        rng,
        n,
        treatment=lambda x1, x2: -1 + 0.3 * x1 + 0.25 * x1**2 + 0.3 * x2,
        outcome=lambda x1, x2, z: z + 0.3 * x1 + 0.8 * x1**2 + 0.5 * x2,
    )


def _cohort(
    rng: np.random.Generator,
    n: int,
    treatment: Callable[..., np.ndarray],
    outcome: Callable[..., np.ndarray],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    x2 = rng.standard_normal(n)
    x1 = rng.normal(0.5 * x2, np.sqrt(0.75))
    z = (rng.random(n) < expit(treatment(x1, x2))).astype(float)
    full = pd.DataFrame({"x1": x1, "x2": x2, "z": z, "y": rng.normal(outcome(x1, x2, z))})
    gaps = rng.random(n) < expit(-0.9 + z + 0.8 * x2)
    return full, full.assign(x1=np.where(gaps, np.nan, x1))
