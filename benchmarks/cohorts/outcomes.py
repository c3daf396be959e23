"""Simulated outcomes that are far from normal, with a strong confounder 40% missing."""

import numpy as np
import pandas as pd
from scipy.special import expit

ROWS = 3000


def _normal(rng, eta):
    return rng.standard_normal(eta.size)


OUTCOMES = {
    "skewed": lambda rng, eta, z: np.exp(7 + eta + 0.8 * _normal(rng, eta)),
    "gamma": lambda rng, eta, z: rng.gamma(1.5, np.exp(eta)),
    "zero-inflated": lambda rng, eta, z: (
        (rng.random(eta.size) < expit(0.8 + eta)) * np.exp(eta + 0.8 * _normal(rng, eta))
    ),
    "count": lambda rng, eta, z: rng.poisson(rng.gamma(2, np.exp(0.7 + eta) / 2)),
    "zero-inflated count": lambda rng, eta, z: (
        (rng.random(eta.size) < 0.7) * rng.poisson(np.exp(1 + eta))
    ),
    "outliers": lambda rng, eta, z: (
        eta + _normal(rng, eta) * np.where(rng.random(eta.size) < 0.03, 8, 0.8)
    ),
    "spread by arm": lambda rng, eta, z: eta + (0.5 + 1.5 * z) * _normal(rng, eta),
    "spread with the mean": lambda rng, eta, z: eta + 0.7 * np.exp(0.5 * eta) * _normal(rng, eta),
}


def cohort(outcome: str, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The data before and after ``x`` goes missing, at random given the treatment and ``w``."""
    rng = np.random.default_rng([seed, list(OUTCOMES).index(outcome)])
    w = rng.standard_normal(ROWS)
    x = 0.3 * w + 0.95 * rng.standard_normal(ROWS)
    z = 1 * (rng.random(ROWS) < expit(0.8 * x + 0.2 * w))
    full = pd.DataFrame(
        {"z": z, "y": OUTCOMES[outcome](rng, 0.9 * x + 0.2 * w + 0.2 * z, z), "x": x, "w": w}
    )
    return full, full.assign(x=full.x.mask(rng.random(ROWS) < expit(-0.7 + 0.5 * z + 0.5 * w)))
