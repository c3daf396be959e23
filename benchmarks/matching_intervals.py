"""The coverage of 95% intervals for matching after imputation, beside that of Rubin's rules.

    python -m benchmarks.matching_intervals [--designs default] [--replicates 1000] [--own-model]

The imputations are exact draws from the cohorts' own model, and the matcher is called directly.
With ``--own-model``, each cohort goes through ``bp.analyze``. The truth is the mean causal effect
in the people whom the design matches in a very large complete cohort, so bias counts as error.
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import bayes_psmi as bp
from bayes_psmi.adjustment.base import Task
from bayes_psmi.adjustment.matching import Matcher
from bayes_psmi.adjustment.weights import Stratum, score_weights
from bayes_psmi.effects.matched import anchored
from bayes_psmi.effects.rubin import SAMPLE, inference, rubin
from bayes_psmi.estimation.anchor import anchor_estimand
from bayes_psmi.numerics.arrays import EVERY_ROW
from bayes_psmi.numerics.logistic import fit_logistic
from benchmarks.matching_cohorts import Scenario, imputations

SCENARIOS = {
    f"{a}-{b}-{c}": Scenario(strength, treated, c == "binary")
    for (a, strength), (b, treated), c in itertools.product(
        {"weak": 0.2, "strong": 0.8}.items(),
        {"rare": 0.1, "common": 0.4}.items(),
        ("binary", "continuous"),
    )
}
DESIGNS = {
    "default": (bp.Matching(), "ATT"),
    "replacement": (bp.Matching(replace=True), "ATT"),
    "full": (bp.Matching("full"), "ATT"),
    "subclass": (bp.Matching("subclass"), "ATT"),
    "two-to-one": (bp.Matching(ratio=2), "ATT"),
    "optimal": (bp.Matching("optimal"), "ATT"),
    "no-caliper": (bp.Matching(caliper=None), "ATT"),
    "full-ate": (bp.Matching("full"), "ATE"),
}
SEED, LARGE = 2029, 200_000


def difference(weights, z, y):
    """Of the arms' weighted means, with its influence values."""
    shares = np.array([z, 1 - z]) * weights
    shares /= shares.sum(axis=1, keepdims=True)
    treated, control = shares @ y
    return treated - control, (shares[0] * (y - treated) - shares[1] * (y - control))[None]


def scored(x, z, start=None):
    design, base = np.vstack([np.ones(z.size), x]), np.ones(z.size)
    return design, base, fit_logistic(design, z, base, start)


def matched(name, z, design, base, score):
    given, estimand = DESIGNS[name]
    rows = np.arange(z.size, dtype=np.uint64)
    return Matcher(given).fit(Task(design, z, base, estimand, None, checksums=rows, score=score))


def figures(names, z, y, design, base, score):
    """For each design, the matched estimate and its variance, and then the weighted ones."""
    weighted, strata = {}, [Stratum(EVERY_ROW, design, score.covariance)]
    for name in names:
        if (estimand := anchor_estimand(*DESIGNS[name])) not in weighted:
            weights = score_weights(score.log_odds, z, estimand, strata)
            estimate, influence = difference(weights.values, z, y)
            weighted[estimand] = estimate, np.sum(weights.stacked(influence) ** 2)
        weights = matched(name, z, design, base, score)
        estimate, influence = difference(weights.values, z, y)
        variance = np.sum(weights.matches[0][1].deviations(influence) ** 2)
        yield estimate, variance, *weighted[estimand]


def by_exact_model(names, rng, x, z, y, gaps, count, start):
    each = imputations(rng, x, z, y, gaps, count)
    return [list(figures(names, z, y, *scored(completed, z, start))) for completed in each]


def by_own_model(names, rng, x, z, y, gaps, count, start):
    data = pd.DataFrame(x.T).add_prefix("x")
    confounders = list(data)
    data = data.assign(z=z, y=y, x4=data["x4"].mask(gaps))
    run = {"draws": count // 2, "chains": 2, "random_seed": int(rng.integers(2**31)), "cores": 1}
    found, columns = [], ["estimate", "variance", "weighted_estimate", "weighted_variance"]
    for given, estimand in map(DESIGNS.get, names):
        options = {"weighting": given, "estimand": estimand, "progressbar": False}
        draws = bp.analyze(data, "z", "y", confounders, **options, **run).draws.isel(measure=0)
        found.append([draws[column].values.ravel() for column in columns])
    return np.transpose(found, (2, 0, 1))


def scores(draws, complete, truth, df):
    """From the figures of one design, by replicate and imputation, and on the complete data."""
    q, u, *others = (xr.DataArray(x[None], dims=(*SAMPLE, "replicate")) for x in draws.T)
    plain = rubin(q, u, df)
    pooled = anchored(plain, rubin(*others, df), np.array(True))

    def covers(estimate, variance, df):
        ends = inference(np.asarray(estimate), np.asarray(variance), np.asarray(df), 0.95)
        return np.mean((ends["lower"] < truth) & (truth < ends["upper"]))

    sd, coverage = plain["estimate"].values.std(ddof=1), covers(*list(pooled.values())[:3])
    return {
        "coverage": coverage,
        "mcse": np.sqrt(coverage * (1 - coverage) / len(draws)),
        "rubin": covers(*list(plain.values())[:3]),
        "complete": covers(complete[:, 0], complete[:, 1], df),
        "bias/sd": (plain["estimate"].values.mean() - truth) / sd,
        "se/rubin": np.sqrt(pooled["variance"] / plain["variance"]).values.mean(),
        "fmi": pooled["fmi"].values.mean(),
        "rubin fmi": plain["fmi"].values.mean(),
    }


def simulate(label, names, replicates, count, impute):
    scenario = SCENARIOS[label]
    rng = np.random.default_rng([SEED, list(SCENARIOS).index(label), list(DESIGNS).index(names[0])])
    draws, complete = [], []
    for _ in range(replicates):
        x, z, y, _ = scenario.cohort(rng)
        fitted = scored(x, z)
        complete.append(list(figures(names, z, y, *fitted)))
        draws.append(impute(names, rng, x, z, y, scenario.gaps(rng, x, z), count, fitted[-1]))
    for k, name in enumerate(names):
        x, z, _, effect = scenario.cohort(rng, LARGE // (10 if name == "optimal" else 1))
        truth = np.average(effect, weights=matched(name, z, *scored(x, z)).tilt)
        found = scores(np.array(draws)[:, :, k], np.array(complete)[:, k], truth, scenario.rows - 2)
        yield {"design": name, "scenario": label} | found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=["default"])
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=list(SCENARIOS))
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--imputations", type=int, default=10)
    parser.add_argument("--own-model", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    impute = by_own_model if given.own_model else by_exact_model
    for label in given.scenarios:
        rows = simulate(label, given.designs, given.replicates, given.imputations, impute)
        print(pd.DataFrame(rows).round(3).to_string(index=False), flush=True)


if __name__ == "__main__":
    main()
