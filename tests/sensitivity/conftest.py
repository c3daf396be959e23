import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayes_psmi as bp


def _fit(data, confounders=("x", "w"), **options):
    options = {"draws": 25, "chains": 2, "random_seed": 1} | options
    return bp.analyze(data, "z", "y", confounders, cores=1, progressbar=False, **options)


def _cohort(n, seed=0):
    """A mean difference of 1, strongly confounded by ``x``."""
    rng = np.random.default_rng(seed)
    x, w = rng.normal(size=(2, n))
    z = rng.binomial(1, expit(0.8 * x + 0.3 * w))
    return pd.DataFrame({"z": z, "y": z + x + 0.3 * w + rng.normal(size=n), "x": x, "w": w})


def _with_gaps(data, seed=0, **shares):
    rng = np.random.default_rng([seed, 99])
    gaps = {name: data[name].mask(rng.random(len(data)) < p) for name, p in shares.items()}
    return data.assign(**gaps)


@pytest.fixture(scope="session")
def fit():
    return _fit


@pytest.fixture(scope="session")
def cohort():
    return _cohort


@pytest.fixture(scope="session")
def with_gaps():
    return _with_gaps


@pytest.fixture(scope="session")
def small():
    """Few rows and many gaps, so that priors can matter."""
    return _fit(_with_gaps(_cohort(120), x=0.5), draws=60)


@pytest.fixture(scope="session")
def mixed():
    """Gaps in every kind of column, with a binary outcome."""
    rng, n = np.random.default_rng(3), 300
    w = rng.normal(size=n)
    smoker = rng.binomial(1, expit(w))
    grade = np.digitize(w + smoker + rng.logistic(size=n), [-0.5, 1.5])
    dose = rng.binomial(1, 0.6, n) * rng.lognormal(0.8 * smoker, 0.5)
    z = rng.binomial(1, expit(smoker + 0.4 * grade - 0.9))
    y = rng.binomial(1, expit(z + smoker + 0.5 * grade + 0.2 * dose - 2))
    data = pd.DataFrame(
        {
            "z": np.where(z, "drug", "placebo"),
            "y": y,
            "w": w,
            "smoker": np.where(smoker, "yes", "no"),
            "grade": pd.Categorical.from_codes(grade, ["low", "mid", "high"], ordered=True),
            "dose": dose,
            "site": rng.choice(["a", "b", "c"], n),
            "extra": w + rng.normal(size=n),
        }
    )
    data = _with_gaps(data, z=0.05, y=0.2, smoker=0.25, grade=0.3, dose=0.45, site=0.05, extra=0.1)
    # Some rows lack the dose and a discrete column together, whatever the random draws.
    for k, name in enumerate(["smoker", "grade", "z", "y"]):
        data.loc[15 * k : 15 * k + 14, [name, "dose"]] = np.nan
    confounders = ["w", "smoker", "grade", "dose", "site"]
    return _fit(
        data,
        confounders,
        auxiliary=["extra"],
        treated="drug",
        draws=15,
        thin=2,
        families={"dose": "two_part"},
    )


@pytest.fixture(scope="session")
def elsewhere():
    """The same analysis from completed data sets, as mice would give them."""

    def convert(result, count=5):
        frames = [result.imputations.completed(k) for k in range(count)]
        return bp.estimate(bp.Imputations.from_frames(result.study, frames))

    return convert
