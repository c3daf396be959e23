"""The fast step and PyMC's stock samplers must reach the same posterior."""

from functools import partial

import numpy as np
import pymc as pm
import pytest

from tests.imputation import reference
from tests.imputation.reference import MODELS, RUN

pytestmark = pytest.mark.filterwarnings("ignore")


def assert_agrees(imputations, name):
    """Both location and spread are compared: the draws, and their distances from the mean."""
    _, names, theirs = reference.stored(name)
    found, draws = reference.quantities(imputations)
    assert found == names
    ours = reference.summaries(draws, centres=theirs[0, 0])
    means, variances, effective = np.stack([ours, theirs], axis=1)
    error = np.sqrt((1 / effective).sum(axis=0))
    z = (means[0] - means[1]) / (np.sqrt(variances.mean(axis=0)) * error + 1e-9)
    assert np.abs(z).max() < 4.5, names[np.abs(z).max(axis=0).argmax()]
    assert np.mean(z**2) < 2.5
    assert np.median(error) < 0.15, "too few effective draws to tell the samplers apart"


@pytest.mark.pymc
@pytest.mark.parametrize("name", MODELS)
def test_the_model_is_the_one_whose_posterior_is_stored(name):
    assert reference.log_densities(MODELS[name]()) == pytest.approx(
        reference.stored(name)[0], rel=1e-7
    ), f"If the model was meant to change, run: make references MODELS={name}"


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_posterior_is_that_of_pymcs_own_samplers(name):
    assert_agrees(MODELS[name]().sample(1000, thin=2, **RUN), name)


@pytest.mark.pymc
@pytest.mark.parametrize("name", MODELS)
def test_the_graph_has_the_gradient_that_nuts_needs(name):
    assert MODELS[name]().pymc.dlogp().ndim == 1


@pytest.mark.pymc
@pytest.mark.usefixtures("interpreted")
def test_pymcs_own_samplers_still_reach_the_stored_posterior(monkeypatch):
    """The model is tiny and rigid, so NUTS's trees can be short."""
    short_trees = {"early_max_treedepth": 2, "max_treedepth": 3}
    monkeypatch.setattr(pm, "sample", partial(pm.sample, nuts=short_trees))
    imputations = MODELS["bernoulli"]().sample(400, tune=220, thin=1, sampler="pymc", **RUN)
    assert_agrees(imputations, "bernoulli")
