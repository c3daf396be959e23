"""The fast step and PyMC's stock samplers must reach the same posterior.

Each model is tiny. For a rigid one NUTS's trees can be short, and PyMC can interpret graphs instead
of compiling them. The learned SDs of a flexible one need whole trees.
"""

from functools import partial

import numpy as np
import pymc as pm
import pytest
from arviz_stats.base import array_stats

from tests.imputation.cases import build, with_design, with_known_limits

FORMULAS = {
    "normal + I(normal**2)": ["normal"],
    "log(lognormal):sqrt(softplus)": ["lognormal", "softplus"],
    "bernoulli": ["bernoulli"],
    "nominal": ["nominal"],
    "C(ordinal)": ["ordinal"],
    "ns(negative_binomial, df=2)": ["negative_binomial"],
    "log1p(two_part)": ["two_part"],
    "empirical": ["empirical"],
    "two_part_empirical": ["two_part_empirical"],
    "sinh_arcsinh": ["sinh_arcsinh"],
    "age": None,
    "crp": None,
    "smoker cigs": None,
}
DESIGNS = {"survival": "x1", "rate": "x3", "clusters": "x3 + beds"}


def quantities(imputations):
    """Each parameter and each missing cell, as (quantities, chains, draws)."""
    posterior = imputations.idata["posterior"].to_dataset()
    stacked = posterior[sorted(posterior)].to_stacked_array("quantity", ["chain", "draw"])
    return stacked.transpose("quantity", ...).values


def effective(draws):
    """A cell that never moved counts as if every draw were independent."""
    with np.errstate(all="ignore"):
        return np.fmin(array_stats.ess(draws, method="mean"), draws.shape[-1])


@pytest.mark.pymc
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("formula", [*FORMULAS, *DESIGNS])
def test_the_posterior_is_that_of_pymcs_own_samplers(formula, monkeypatch, request):
    if formula in DESIGNS:
        model = with_design(
            formula, 130 if formula == "survival" else 80, DESIGNS[formula], flexible=False
        )
    elif FORMULAS[formula] is None:
        model = with_known_limits(60, formula.split())
    else:
        # The curves and learned SDs come in with the families that only the flexible model picks.
        flexible = "empirical" in formula or "sinh" in formula
        model = build(formula, FORMULAS[formula], "level", n=60, share=0.12, flexible=flexible)
    options = {"chains": 1, "cores": 1, "random_seed": 1, "progressbar": False}
    ours = quantities(model.sample(1000, thin=2, **options))
    if model.flexible or formula in DESIGNS:
        theirs = quantities(model.sample(1000, tune=400, thin=1, sampler="pymc", **options))
    else:
        request.getfixturevalue("interpreted")
        short_trees = {"early_max_treedepth": 2, "max_treedepth": 3}
        monkeypatch.setattr(pm, "sample", partial(pm.sample, nuts=short_trees))
        theirs = quantities(model.sample(400, tune=220, thin=1, sampler="pymc", **options))

    # Both location and spread are compared: the draws, and their distances from the mean.
    centre = ours.mean(axis=(1, 2), keepdims=True)
    a, b = (np.concatenate([draws, np.abs(draws - centre)]) for draws in (ours, theirs))
    sd = np.concatenate([a, b], axis=2).std(axis=(1, 2))
    error = np.sqrt(1 / effective(a) + 1 / effective(b))
    z = (a.mean(axis=(1, 2)) - b.mean(axis=(1, 2))) / (sd * error + 1e-9)
    assert np.abs(z).max() < 4.5
    assert np.mean(z**2) < 2.5
    assert np.median(error) < 0.15, "too few effective draws to tell the samplers apart"
