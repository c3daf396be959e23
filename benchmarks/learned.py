"""Bias and coverage with confounding that a logit misses, and a confounder 40% missing.

Run ``python benchmarks/learned.py [replicates]``. It needs scikit-learn, and R with mice.
"""

import io
import subprocess
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import bayes_psmi as bp
from bayes_psmi.estimation.methods import METHODS

ROWS, IMPUTATIONS, EFFECT = 1000, 4, 1.0
ROLES = ("z", "y", ["x1", "x2", "x3"])
ANALYSES = {
    "logistic": {},
    "logistic, augmented": {"augment": True},
    "lasso, TMLE": {"augment": "tmle", "weighting": bp.Learned("lasso")},
    "lasso, augmented": {"augment": True},
    "stack, augmented": {"weighting": bp.Learned(folds=2)},
}
"""Each changes the options of the one before it."""
STACKED = 3
"""The stack is slow, so it runs in one of so many replicates, and not where x3 is missing."""
MICE = f"""
set.seed(1); data <- read.csv(file("stdin"))
for (each in split(data[-1], data[1])) {{
  imputed <- mice::mice(each, m = {IMPUTATIONS}, method = "cart", maxit = 1, printFlag = FALSE)
  write.table(mice::complete(imputed, "long")[names(each)], row.names = FALSE, col.names = FALSE)
}}
"""
"""With one incomplete column, one iteration is enough."""


def cohorts(seed):
    """By the column that is missing. ``x1`` confounds through a square and a product, ``x3``
    linearly.
    """
    rng = np.random.default_rng(seed)
    x1, x2, x3 = rng.uniform(-np.sqrt(3), np.sqrt(3), (3, ROWS))
    curved = x1**2 - 1 + x1 * x2
    z = rng.binomial(1, expit(0.5 * curved + 0.3 * x2 + 0.5 * x3))
    y = EFFECT * z + 0.6 * curved + 0.5 * x2 + 0.6 * x3 + rng.normal(size=ROWS)
    full = pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "z": z, "y": y})
    gaps = rng.random(ROWS) < expit(-0.7 + 0.5 * z + 0.5 * x2)
    return {"none": full} | {x: full.assign(**{x: full[x].mask(gaps)}) for x in ("x3", "x1")}


def by_cart(tables):
    """The completed copies of each table, in turn."""
    given = pd.concat(tables, keys=range(len(tables))).droplevel(1).to_csv()
    text = subprocess.check_output(["Rscript", "-e", MICE], input=given, text=True)
    return iter(np.loadtxt(io.StringIO(text)).reshape(len(tables), IMPUTATIONS, ROWS, -1))


def each_imputed(tables, seed, cart):
    run = {"chains": 1, "tune": 100, "thin": 20, "cores": 1, "progressbar": False}
    for missing, data in tables.items():
        study = bp.Study(data, *ROLES)
        ours = bp.ImputationModel(study).sample(IMPUTATIONS, **run, random_seed=seed)
        yield missing, "ours" * (missing != "none"), ours
        if missing != "none":
            frames = [data.fillna(pd.DataFrame(x, columns=data.columns)) for x in next(cart)]
            yield missing, "cart", bp.Imputations.from_frames(study, frames)


def replicates(count):
    every = [cohorts(seed) for seed in range(count)]
    cart = by_cart([tables[name] for tables in every for name in ("x3", "x1")])
    for seed, tables in enumerate(every):
        for missing, imputed_by, imputations in each_imputed(tables, seed, cart):
            result = None
            for name, options in ANALYSES.items():
                if "stack" in name and (missing == "x3" or seed % STACKED):
                    continue
                analyse = result.reestimate if result else partial(bp.estimate, imputations)
                result = analyse(**options, cores=1, progressbar=False)
                yield missing, imputed_by, name, *_figures(result)


def complete(count):
    """Without gaps, many more replicates are affordable."""
    for seed in range(count):
        result = bp.analyze(
            cohorts(seed)["none"], *ROLES, **ANALYSES["lasso, TMLE"], progressbar=False
        )
        yield "none", "", "lasso, TMLE", *_figures(result)


def _figures(result):
    row = result.summary().loc[("MIte", "MD")]
    return row["estimate"] - EFFECT, row["se"], row["lower"] < EFFECT < row["upper"]


def table(rows):
    keys = ["missing", "imputed by", "analysis"]
    groups = pd.DataFrame(rows, columns=[*keys, "error", "se", "covers"]).groupby(keys, sort=False)
    error, covers = groups["error"], groups["covers"]
    columns = {"replicates": error.size(), "bias": error.mean(), "its error": error.sem()}
    columns |= {"SD": error.std(), "mean SE": groups["se"].mean(), "coverage": covers.mean()}
    return pd.DataFrame(columns | {"error of that": covers.sem()}).round(3).to_string()


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.AnalysisWarning)
    del METHODS["CC"]  # The complete cases would cost another fit in every analysis.
    print(table(replicates(int(sys.argv[1]) if sys.argv[1:] else 120)))
    print(table(complete(250)))
