"""Posteriors from PyMC's own samplers, which ``make references`` stores in ``references/``.

A file holds nothing from the fast step, so a change to its moves needs no new file. A change to a
model does, and the graph's log density at a few fixed points is stored to show that.
"""

import json
import sys
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats
from pytensor import config

from tests.imputation.cases import build, with_design, with_known_limits
from tests.imputation.joint import log_density_terms
from tests.imputation.long_cases import long_model

FOLDER = Path(__file__).with_name("references")
RUN = {"chains": 1, "cores": 1, "random_seed": 1, "progressbar": False}
LONG_RUN = RUN | {"draws": 1000, "tune": 400, "thin": 1, "sampler": "pymc"}


def of_formula(formula, *missing, flexible=False):
    return partial(build, formula, list(missing), "level", n=60, share=0.12, flexible=flexible)


MODELS = {
    "square": of_formula("normal + I(normal**2)", "normal"),
    "product": of_formula("log(lognormal):sqrt(softplus)", "lognormal", "softplus"),
    "bernoulli": of_formula("bernoulli", "bernoulli"),
    "nominal": of_formula("nominal", "nominal"),
    "ordinal": of_formula("C(ordinal)", "ordinal"),
    "negative_binomial": of_formula("ns(negative_binomial, df=2)", "negative_binomial"),
    "two_part": of_formula("log1p(two_part)", "two_part"),
    # The curves and learned SDs come in with the families that only the flexible model picks.
    **{
        family: of_formula(family, family, flexible=True)
        for family in ("empirical", "two_part_empirical", "sinh_arcsinh")
    },
    "bounds": partial(with_known_limits, 60, ["age"]),
    "detection_limit": partial(with_known_limits, 60, ["crp"]),
    "gate": partial(with_known_limits, 60, ["smoker", "cigs"]),
    "survival": partial(with_design, "survival", 130, "x1", flexible=False),
    "rate": partial(with_design, "rate", 80, "x3", flexible=False),
    "clusters": partial(with_design, "clusters", 80, "x3 + beds", flexible=False),
    "long": partial(
        long_model, "x + flag", "y", {"x": "normal"}, False, people=45, periods=3, share=0.1
    ),
}


def fixed_points(model):
    """Three points that depend only on the names, shapes and types of the free variables."""
    with config.change_flags(mode="FAST_COMPILE"):
        start = sorted(model.pymc.initial_point().items())
    for k in range(3):
        point = {}
        for j, (name, value) in enumerate(start):
            wave = 0.4 * np.sin(1 + 7 * k + 3 * j + 2 * np.arange(value.size)).reshape(value.shape)
            point[name] = np.asarray(wave if value.dtype.kind == "f" else wave > 0, value.dtype)
        yield point


def log_densities(model):
    terms = log_density_terms(model.pymc)
    return [sum(float(term.sum()) for term in terms(point)) for point in fixed_points(model)]


def quantities(imputations):
    """Each parameter and each missing cell, as (quantities, chains, draws), with their names."""
    posterior = imputations.idata["posterior"]
    names = sorted(posterior.data_vars)
    arrays = [posterior[name].values for name in names]
    arrays = [draws.reshape(*draws.shape[:2], -1) for draws in arrays]
    labels = [f"{n}[{k}]" for n, x in zip(names, arrays, strict=True) for k in range(x.shape[2])]
    return labels, np.moveaxis(np.concatenate(arrays, axis=2, dtype=float), 2, 0)


def summaries(draws, centres):
    """The mean, variance and ESS of the draws, and then of their distances from the centres.

    The shape is (3, 2, quantities). A cell that never moved counts as if every draw were
    independent.
    """
    both = np.array([draws, np.abs(draws - centres[:, None, None])])
    with np.errstate(all="ignore"):
        effective = np.fmin(array_stats.ess(both, method="mean"), draws[0].size)
    return np.array([both.mean(axis=(2, 3)), both.var(axis=(2, 3)), effective])


def stored(name):
    """The log densities, the names of the quantities, and their ``summaries`` about their means."""
    record = json.loads((FOLDER / f"{name}.json").read_text())
    rows = record["quantities"]
    return record["log_densities"], list(rows), np.transpose([*rows.values()]).reshape(3, 2, -1)


def store(name):
    model = MODELS[name]()
    imputations = model.sample(**LONG_RUN)
    labels, draws = quantities(imputations)
    rows = summaries(draws, draws.mean(axis=(1, 2))).reshape(6, -1).T
    heading = {
        "pymc": version("pymc"),
        "run": LONG_RUN,
        "divergences": int(imputations.idata["sample_stats"]["diverging"].sum()),
        "log_densities": log_densities(model),
    }
    lines = (
        f'"{label}": [{", ".join(f"{x:.6g}" for x in row)}]'
        for label, row in zip(labels, rows, strict=True)
    )
    # A line for each quantity keeps the file's changes readable.
    text = json.dumps(heading)[:-1] + ', "quantities": {\n' + ",\n".join(lines) + "\n}}\n"
    (FOLDER / f"{name}.json").write_text(text)
    print(f"{name}: median ESS {np.median(rows[:, 4]):.0f}, {heading['divergences']} divergences")


if __name__ == "__main__":
    for each in sys.argv[1:] or MODELS:
        store(each)
