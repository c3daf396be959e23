"""``model.pymc`` is the model: PyMC's functions take it, and what is added to it is sampled."""

import numpy as np
import pymc as pm
import pytest
from arviz_stats.base import array_stats
from scipy import stats
from scipy.special import expit

import bayes_psmi as bp
from tests.cohorts import QUICK, ROLES, for_pymc, paper_cohort

pytestmark = [pytest.mark.pymc, pytest.mark.usefixtures("interpreted")]
DATA = paper_cohort(60)
RUN = {"chains": 1, "cores": 1, "tune": 100, "thin": 1, "random_seed": 1, "progressbar": False}


def new_model(flexible=False):
    """By default the smaller model, since PyMC cannot interpret a sum of over 32 densities."""
    return bp.ImputationModel(bp.Study(DATA, **ROLES), flexible=flexible)


def assert_mean(draws, expected):
    assert abs(draws.mean() - expected) < 4.5 * array_stats.mcse(np.asarray(draws))


@pytest.fixture(scope="module")
def pulled():
    """A potential that holds the cells of x1 at 3, give or take 0.01."""
    import pytensor

    model = new_model()
    with model.pymc:
        pm.Potential("pull", -0.5 * (((model.pymc["x1_unobserved"] - 3) / 0.01) ** 2).sum())
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        return bp.estimate(model.sample(60, **RUN))


def test_a_potential_on_cells_is_sampled_and_the_other_submodels_follow(pulled):
    posterior = pulled.idata["posterior"]
    assert float(posterior["x1_unobserved"].mean()) == pytest.approx(3, abs=0.01)
    assert float(posterior["x1_unobserved"].std()) == pytest.approx(0.01, rel=0.25)
    # The fast step must have seen the cells, which raise x1's fitted mean to the completed one.
    x1 = DATA.x1.dropna()
    completed = (DATA.x1.fillna(3).mean() - x1.mean()) / x1.std(ddof=0)
    assert_mean(posterior["x1_intercept"].values, completed)
    assert any("'pull', which you added" in n and "'x1_latent'" in n for n in pulled.notes)


def test_a_result_with_additions_is_saved_and_says_why_it_cannot_be_refitted(pulled, tmp_path):
    loaded = bp.load(bp.save(pulled, tmp_path / "result.nc"))
    assert loaded.summary().equals(pulled.summary())
    for result in (pulled, loaded):
        with pytest.raises(bp.InputError, match="would leave out 'pull'"):
            bp.prior_sensitivity(result)
    assert "added to the PyMC model: pull" in bp.report(loaded, tmp_path / "r.html").read_text()


def test_a_potential_on_discrete_cells_is_sampled():
    model = new_model()
    with model.pymc:
        pm.Potential("ones", 30 * model.pymc["x3_unobserved"].sum())
    imputations = model.sample(8, **RUN | {"tune": 3})
    assert (imputations.idata["posterior"]["x3_unobserved"] == 1).all()
    with pytest.raises(bp.InputError, match="would leave out 'ones'"):
        bp.delta_sensitivity(bp.estimate(imputations), "x3", [1])


def test_outside_evidence_on_a_parameter_and_a_new_variable_are_sampled():
    model = new_model()
    with model.pymc:
        pm.Normal("trial", model.pymc["y_treatment"], 0.02, observed=-2.0)
        level = pm.Normal("level", 0, 1)
        pm.Normal("reading", level, 1, observed=3.0)
    posterior = model.sample(60, **RUN | {"tune": 40}).idata["posterior"]
    assert float(posterior["y_treatment"].mean()) == pytest.approx(-2, abs=0.05)
    assert_mean(posterior["level"].values, 1.5)


def test_a_deterministic_is_kept_and_changes_no_draw():
    model = new_model(flexible=True)
    with model.pymc:
        model.pymc.add_coord("side", ["low", "high"])
        cells = model.pymc["x1_unobserved"]
        pm.Deterministic("ends", pm.math.stack([cells.min(), cells.max()]), dims="side")
    ours, plain = (m.sample(**QUICK).idata["posterior"] for m in (model, new_model(flexible=True)))
    assert ours["x1_unobserved"].equals(plain["x1_unobserved"])
    np.testing.assert_allclose(ours["ends"].sel(side="high"), plain["x1_unobserved"].max("x1_row"))
    assert "Added to model.pymc: 'ends'" in repr(model)


def test_a_potential_on_coefficients_with_a_learned_sd_is_sampled():
    model = bp.ImputationModel(bp.Study(DATA, "z", "y", ["x1"]))
    with model.pymc:
        pm.Potential("bend", pm.logp(pm.Normal.dist(1, 0.1), model.pymc["z_curve"]).sum())
    posterior = model.sample(40, **RUN | {"tune": 60}).idata["posterior"]
    assert float(posterior["z_curve"].mean()) == pytest.approx(1, abs=0.2)
    np.testing.assert_allclose(
        posterior["z_curve"], posterior["z_curve_raw"] * posterior["z_curve_sd"]
    )


def test_pymc_can_predict_and_compute_likelihoods_for_the_flexible_families():
    data = DATA.assign(x1=np.minimum(DATA.x1, 0.5))
    model = bp.ImputationModel(bp.Study(data, "z", "y", ["x1"]), families={"x1": "empirical"})
    idata, options = (
        for_pymc(model.sample(**QUICK).idata),
        {"model": model.pymc, "progressbar": False},
    )
    found = pm.compute_log_likelihood(idata, **options)["log_likelihood"]["x1_observed"].values
    drawn = pm.sample_posterior_predictive(idata, random_seed=1, **options)["posterior_predictive"]
    # The likelihood of a value at the ceiling is the chance of predicting that value.
    at_ceiling, predicted = (data.x1.dropna() == 0.5).to_numpy(), drawn["x1_observed"].values
    assert np.mean(predicted == predicted.max()) == pytest.approx(
        np.exp(found[..., at_ceiling]).mean(), abs=0.07
    )


def test_changes_that_are_not_additions_are_refused(no_sampling):
    model = new_model()
    model.pymc.rvs_to_transforms[model.pymc["x1_sigma"]] = None
    with pytest.raises(bp.InputError, match="'x1_sigma' was removed or redefined"):
        model.sample()
    model = new_model()
    with model.pymc:
        pm.Deterministic("effect", model.pymc["y_treatment"])
    with pytest.raises(bp.InputError, match="another name"):
        model.sample()


def test_pymc_can_intervene_on_the_model_observe_it_and_draw_it():
    model = new_model(flexible=True).pymc
    assert "y_treatment" not in [v.name for v in pm.do(model, {"y_treatment": 0.0}).free_RVs]
    assert "y_treatment" in [v.name for v in pm.observe(model, {"y_treatment": 0.0}).observed_RVs]
    assert "x1_latent -> x1_unobserved" in pm.model_to_graphviz(model).source


def test_pymcs_likelihood_and_predictions_are_those_of_the_completed_data():
    model = new_model()
    imputations = model.sample(**QUICK | {"draws": 50})
    idata, options = for_pymc(imputations.idata), {"model": model.pymc, "progressbar": False}
    posterior = imputations.idata["posterior"].to_dataset().stack(k=["chain", "draw"])
    risks = []
    for k in range(len(imputations)):
        x, draw = imputations.completed(k), posterior.isel(k=k)
        steps = {"x1": DATA.x1.std(ddof=0), "x2": DATA.x2.std(ddof=0), "x3": 1}
        terms = [
            (x[n] - DATA[n].mean()) / steps[n] * float(draw.z_coef.sel(z_coef_dim=n)) for n in steps
        ]
        risks.append(expit(float(draw.z_intercept) + sum(terms)))
    found = pm.compute_log_likelihood(idata, var_names=["z_observed"], **options)
    log_likelihood = found["log_likelihood"]["z_observed"].values.reshape(len(risks), -1)
    np.testing.assert_allclose(log_likelihood, stats.bernoulli.logpmf(DATA.z, risks), atol=1e-9)
    predicted = pm.sample_posterior_predictive(idata, random_seed=1, **options)
    z = predicted["posterior_predictive"]["z_observed"].values.reshape(len(risks), -1)
    risks = np.array(risks)
    spread = np.sqrt(np.sum(risks**3 * (1 - risks)))
    assert abs(np.sum((z - risks) * risks)) < 4.5 * spread
