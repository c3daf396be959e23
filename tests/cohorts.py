"""Simulated cohorts that several test modules share."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

import bayes_psmi as bp
from bayes_psmi.results.result import analysis_of

ROLES = {"treatment": "z", "outcome": "y", "confounders": ["x1", "x2", "x3"]}
QUICK = {"draws": 10, "chains": 2, "cores": 1, "progressbar": False, "random_seed": 1}


def paper_cohort(n=600, seed=0, *, gaps=True, binary=True):
    """The design of Leyrat et al.'s scenario 7."""
    rng = np.random.default_rng(seed)
    # NumPy's default factorisation, the SVD, is not unique here, and differs between processors.
    covariance = 0.4 * np.eye(3) + 0.6
    x1, x2, latent = rng.multivariate_normal(np.zeros(3), covariance, n, method="cholesky").T
    x3 = 1.0 * (latent > 0)
    z = rng.binomial(1, expit(-1.15 + 0.7 * x1 + 0.6 * x2 + 0.6 * x3))
    eta = -1.5 + 0.5 * x1 + 0.5 * x2 + 0.3 * x3 + 1.289 * z
    y = rng.binomial(1, expit(eta)) if binary else eta + rng.normal(size=n)
    data = pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "z": z, "y": y})
    for name in ("x1", "x3") if gaps else ():
        data.loc[rng.random(n) < expit(-1.3 + z + x2 - 0.4 * (y > 0)), name] = np.nan
    return data


def mixed_cohort(n=300, seed=0, *, missing=(), share=0.25):
    """A column of every family, all related to each other, the treatment and both outcomes."""
    rng = np.random.default_rng(seed)
    age = rng.normal(size=n)

    def signal():
        return 0.6 * age + 0.8 * rng.normal(size=n)

    data = pd.DataFrame(
        {
            "age": 50 + 10 * age,
            "normal": signal(),
            "lognormal": np.exp(0.7 * signal()),
            "softplus": 3 * np.log1p(np.exp(1 + 2 * signal())),
            "bernoulli": np.where(signal() > 0.2, "smoker", "never"),
            "nominal": np.array(["red", "blue", "green"])[np.digitize(signal(), [-0.4, 0.5])],
            "ordinal": 10.0 + 2 * np.digitize(signal(), [-0.8, 0, 0.7]),
            "negative_binomial": rng.poisson(rng.gamma(2, 2 * np.exp(0.5 * signal()))) * 1.0,
            "two_part": (signal() > -0.4) * np.exp(0.5 * signal()),
        }
    )
    risk = (
        0.6 * data.normal
        + 0.5 * np.log(data.lognormal)
        + 0.08 * (data.softplus - 5)
        + 0.8 * (data.bernoulli == "smoker")
        + 0.8 * (data.nominal == "red")
        + 0.2 * (data.ordinal - 13)
        + 0.1 * (data.negative_binomial - 4)
        + 0.5 * data.two_part
        - 1
    )
    data["z"] = rng.binomial(1, expit(0.5 * risk))
    data["y"] = rng.binomial(1, expit(0.7 * risk + 0.5 * data.z))
    data["level"] = risk + data.z * (1 + 0.5 * data.normal) + 0.7 * rng.normal(size=n)
    more = np.random.default_rng([seed, 1]).normal(0.6 * age + 0.3 * risk, 0.8, (3, n))
    data["empirical"] = np.minimum(np.round(np.exp(0.6 * more[0]), 1), 2)
    data["two_part_empirical"] = (more[1] > -0.4) * np.ceil(10 * np.exp(0.5 * more[1]))
    data["sinh_arcsinh"] = np.sinh(more[2])
    for name in missing:
        data[name] = data[name].where(rng.random(n) > share)
    return data


def fixed_frames(data, m=4, seed=0):
    """Completed copies, each gap filled with a random observed value of its column."""
    rng, frames = np.random.default_rng(seed), []
    for _ in range(m):
        frame = data.copy()
        for name in data.columns[data.isna().any()]:
            gaps = data[name].isna()
            frame.loc[gaps, name] = rng.choice(data[name].dropna().to_numpy(), gaps.sum())
        frames.append(frame)
    return frames


def estimate_on(data, frames, roles=ROLES, **options):
    return bp.estimate(bp.Imputations.from_frames(bp.Study(data, **roles), frames), **options)


def altered(result, **changes):
    """A result with some of what was estimated replaced."""
    return replace(result, _internal=replace(analysis_of(result), **changes))


def for_pymc(idata):
    """PyMC 5 takes an InferenceData where PyMC 6 takes a DataTree."""
    import arviz
    import pymc

    return arviz.from_datatree(idata) if pymc.__version__.startswith("5") else idata.copy()


def smoking_cohort(n=400, seed=0):
    """Cigarettes a day and the brand apply to smokers only. CRP is a lognormal lab value."""
    rng = np.random.default_rng(seed)
    age, crp = rng.normal(size=n), np.exp(rng.normal(1.6, 1, n))
    smoker = 1.0 * (rng.random(n) < expit(0.5 * age - 0.4))
    cigs = smoker * np.ceil(rng.gamma(3, 5, n))
    brand = np.where(smoker == 1, rng.choice(["light", "plain", "strong"], n), None)
    risk = 0.07 * cigs + 0.3 * age + 0.6 * (np.log(crp) - 1.6)
    z = rng.binomial(1, expit(risk - 0.6))
    y = rng.binomial(1, expit(risk - 1.3 + 0.6 * z))
    return pd.DataFrame(
        {"age": age, "crp": crp, "smoker": smoker, "cigs": cigs, "brand": brand, "z": z, "y": y}
    )


def with_gaps(data, *groups, share=0.3, seed=1):
    """Each group of columns, given as words, goes missing together, completely at random."""
    rng, data = np.random.default_rng(seed), data.copy()
    for group in groups:
        data.loc[rng.random(len(data)) < share, group.split()] = np.nan
    return data


def below_limit(series, limit):
    return series.astype(object).where(~(series < limit), f"<{limit}")


def follow_up_cohort(n=400, seed=0, *, step=None):
    """The paper's cohort with a ``time`` and a ``cause``, and ``visits`` over ``years``.

    Censoring depends on ``x1``. ``status`` counts the second cause as censored. Times are rounded
    down to a ``step``, which gives ties and zeros.
    """
    data, rng = paper_cohort(n, seed, gaps=False), np.random.default_rng([seed, 2])
    rates = [
        0.1 * np.exp(0.5 * data.x1),
        0.2 * np.exp(0.6 * data.x1 - 0.4 * data.z),
        0.08 + 0 * data.z,
    ]
    times = rng.standard_exponential((3, n)) / np.array(rates)
    times[0] = np.minimum(times[0], 8)
    time, years = times.min(axis=0), rng.uniform(0.5, 3, n)
    return data.assign(
        time=time if step is None else step * np.floor(time / step),
        cause=times.argmin(axis=0),
        status=1 * (times.argmin(axis=0) == 1),
        years=years,
        visits=rng.poisson(years * rng.gamma(3, 0.3 * np.exp(0.4 * data.x1 + 0.3 * data.z))),
    )


def entered_late(data, step):
    """Half the rows get an ``entry`` above 0. With a ``step``, it and the times lie on a grid."""
    entry = np.maximum(np.random.default_rng(0).uniform(-1, 1, len(data)), 0) * data.time
    if step is None:
        return data.assign(entry=entry)
    return data.assign(entry=step * np.floor(entry / step), time=step * np.ceil(data.time / step))


def survey_cohort(n=400, seed=0, clusters=40):
    """``follow_up_cohort`` in sites within regions, with weights.

    A site has its own ``beds`` and ``urban``, and shifts ``x1`` and the outcome ``level``.
    """
    data, rng = follow_up_cohort(n, seed), np.random.default_rng([seed, 3])
    site = rng.permutation(np.arange(n) % clusters)
    beds, urban = rng.normal(size=clusters)[site], rng.permutation(np.arange(clusters) % 2)[site]
    in_x1, in_level = 0.5 * rng.normal(size=(2, clusters))[:, site]
    data = data.assign(site=site, region=site % 4, beds=beds, urban=1.0 * urban, x1=data.x1 + in_x1)
    level = data.z + 0.7 * data.x1 + 0.6 * beds + 0.5 * urban + in_level + rng.normal(size=n)
    return data.assign(level=level, weight=np.exp(0.3 * data.x2 + 0.4 * rng.normal(size=n)))


def with_lost_sites(data, *names, every=4):
    """Each column is missing throughout one site in ``every``."""
    return data.assign(**{n: data[n].mask(data.site % every == k) for k, n in enumerate(names)})
