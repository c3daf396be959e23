"""Designs with clusters, sampling weights, a wrong score or a count.

In each, ``x1`` is a strong confounder that is about 40% missing at random, and ``x2`` is complete.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from bayes_psmi.numerics.arrays import Array

Cohort = tuple[pd.DataFrame, pd.DataFrame]


def confounders(rng: np.random.Generator, n: int) -> tuple[Array, Array]:
    """Standard normal, with a correlation of 0.5."""
    x2 = rng.standard_normal(n)
    return rng.normal(0.5 * x2, np.sqrt(0.75)), x2


def binary(rng: np.random.Generator, log_odds: Array) -> Array:
    return 1.0 * (rng.random(log_odds.size) < expit(log_odds))


def masked(rng: np.random.Generator, log_odds: Array | None = None, /, **columns: Array) -> Cohort:
    """The log-odds that ``x1`` is missing are by default ``-0.7 + 0.6 z + 0.6 x2``."""
    full, usual = pd.DataFrame(columns), -0.7 + 0.6 * columns["z"] + 0.6 * columns["x2"]
    gaps = binary(rng, usual if log_odds is None else log_odds) == 1
    return full, full.assign(x1=full["x1"].mask(gaps))


def clusters(rng: np.random.Generator, count: int = 40, size: int = 25) -> Cohort:
    """``x1`` and the outcome's residual have an intraclass correlation of 0.2. The true MD is 1.

    Clusters also differ in how readily they treat, for reasons that do not touch the outcome.
    """
    cluster = np.repeat(np.arange(count), size)
    x2 = rng.standard_normal(cluster.size)
    in_x1, in_z, in_y = rng.standard_normal((3, count))[:, cluster]
    x1 = rng.normal(0.5 * x2 + np.sqrt(0.2) * in_x1, np.sqrt(0.55))
    z = binary(rng, -0.3 + 0.7 * x1 + 0.3 * x2 + 1.2 * in_z)
    y = rng.normal(z + 0.8 * x1 + 0.4 * x2 + np.sqrt(0.2) * in_y, np.sqrt(0.8))
    return masked(rng, x1=x1, x2=x2, z=z, y=y, cluster=cluster)


def survey(rng: np.random.Generator, population: int = 4000) -> Cohort:
    """About 1,000 rows, sampled the more often the more they gain from treatment. The true MD is 1.

    The gain depends on ``x2``, and on a design variable that the analyst sees only in the weights.
    """
    (x1, x2), frame = confounders(rng, population), rng.standard_normal(population)
    z = binary(rng, -0.3 + 0.7 * x1 + 0.3 * x2)
    y = rng.normal(z * (1 + 0.3 * x2 + 0.5 * frame) + 0.8 * x1 + 0.4 * x2 + 0.3 * frame)
    chance = 0.08 + 0.4 * expit(-0.4 + frame + 0.5 * x2 + 0.5 * x1)
    columns = {"x1": x1, "x2": x2, "z": z, "y": y, "weight": 1 / chance}
    taken = rng.random(population) < chance
    return masked(rng, **{name: column[taken] for name, column in columns.items()})


def wrong_score(rng: np.random.Generator, n: int = 1000) -> Cohort:
    """The outcome is linear in ``x1`` and ``x2``, but the log-odds are not. The true MD is 1."""
    x1, x2 = confounders(rng, n)
    z = binary(rng, -1.2 + 0.4 * x1 + 0.3 * x2 + 1.2 * np.maximum(x2, 0) + 0.6 * np.maximum(x1, 0))
    return masked(rng, x1=x1, x2=x2, z=z, y=rng.normal(z + 0.8 * x1 + 0.8 * x2))


def rates(rng: np.random.Generator, n: int = 1000) -> Cohort:
    """An overdispersed count, with a shorter follow-up for high ``x1``. The true IRR is 0.7."""
    x1, x2 = confounders(rng, n)
    z = binary(rng, -0.3 + 0.7 * x1 + 0.3 * x2)
    years = np.minimum(rng.exponential(8 * np.exp(-0.4 * x1)), 5)
    rate = 0.4 * 0.7**z * np.exp(0.6 * x1 + 0.2 * x2) * rng.gamma(2, 0.5, n)
    return masked(rng, x1=x1, x2=x2, z=z, y=rng.poisson(rate * years), years=years)
