import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import bayes_psmi as bp
from bayes_psmi.imputation.imputations import imputed_data_of
from bayes_psmi.sensitivity.power import power_scaling
from bayes_psmi.sensitivity.powered import powered_model, powered_prior
from bayes_psmi.sensitivity.prior_values import _log_density, log_prior
from bayes_psmi.sensitivity.refits import prior_sensitivity
from bayes_psmi.sensitivity.reweighting import importance_weights


def powered(alpha):
    """Normal and half-normal priors raised to a power, in closed form."""

    def normal(sigma, mu=0.0):
        return bp.Prior("Normal", mu=mu, sigma=sigma / alpha**0.5)

    return bp.Priors(
        coefficients=normal(2.5),
        interactions=normal(1),
        intercepts=normal(5),
        scales=bp.Prior("HalfNormal", sigma=2.5 / alpha**0.5),
        terms={("z", "x"): normal(0.3, mu=-0.3)},
    )


@pytest.mark.slow
def test_power_scaling_agrees_with_true_refits_within_monte_carlo_error(fit, small, monkeypatch):
    monkeypatch.setattr("bayes_psmi.sensitivity.power._needs_refit", lambda *_: False)
    result = fit(small.study.data, priors=powered(1), flexible=False, draws=1200, thin=2)
    alphas = [0.7, 1.4]
    sets = {str(alpha): powered(alpha) for alpha in alphas}
    refits = prior_sensitivity(result, sets, cores=1, progressbar=False).summary()
    scaled = power_scaling(result, alphas).summary()
    for alpha in alphas:
        one, other = scaled.loc[alpha, "MD"], refits.loc[str(alpha), "MD"]
        error = np.hypot(one["shift_mcse"], other["shift_mcse"])
        assert one["reliable"]
        assert abs(one["shift"] - other["shift"]) < 3 * error
        assert one["se"] == pytest.approx(other["se"], rel=0.05)
    # The comparison has power: the shifts stand well clear of zero.
    ends = refits.xs("MD", level="measure")
    assert ends["shift"].diff().iloc[1] > 3 * ends["shift_mcse"].max()


def test_the_log_prior_is_scipys_over_the_parameters_alone(fit, small):
    priors = bp.Priors(
        coefficients=bp.Prior("StudentT", nu=4, mu=0.1, sigma=2),
        intercepts=bp.Prior("Laplace", mu=0, b=3),
        terms={("y", "x"): bp.Prior("Cauchy", alpha=1, beta=0.5)},
    )
    imputations = fit(small.study.data, priors=priors, draws=5).imputations
    densities = {
        "coef": stats.t(4, 0.1, 2),
        "treatment": stats.t(4, 0.1, 2),
        "intercept": stats.laplace(0, 3),
        "sigma": stats.halfnorm(0, 2.5),
        "term1": stats.cauchy(1, 0.5),
    }
    # Of a hierarchical prior, only that of its SD is scaled.
    densities |= {"curve_sd": stats.t(3, 0, 0.2), "interaction_sd": stats.cauchy(0, 0.01)}
    densities["product_sd"] = stats.cauchy(0, 0.01)
    expected = sum(
        densities[name.partition("_")[2]].logpdf(draws.values).reshape(10, -1).sum(axis=1)
        for name, draws in imputations.idata["posterior"].data_vars.items()
        if not name.endswith(
            ("_unobserved", "_latent", "_raw", "_curve", "_interaction", "_product")
        )
    )
    imputed = imputed_data_of(imputations)
    assert np.ptp(log_prior(imputed, imputed.model.structure) - expected) < 1e-9


def test_a_prior_that_only_pymc_knows_has_its_density_too():
    values = np.array([[0.5, 1.0], [2.0, 3.0]])
    found = _log_density(bp.Prior("Gamma", alpha=2, beta=3), values)
    assert found == pytest.approx(stats.gamma(2, scale=1 / 3).logpdf(values).sum(axis=1))


@pytest.mark.parametrize("alpha", [0.3, 0.7])
def test_weights_and_pareto_k_match_the_normal_closed_form(alpha):
    x = stats.norm.ppf((np.random.default_rng(0).permutation(20_000) + 0.5) / 20_000)
    weights, k = importance_weights((1 - alpha) * x**2 / 2)
    assert k == pytest.approx(1 - alpha, abs=0.1)
    if k < 0.5:
        assert weights @ x**2 == pytest.approx(1 / alpha, rel=0.02)


def test_the_power_one_is_the_result(small):
    found = power_scaling(small, [1, 1.01]).summary().loc[1.0]
    columns = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(found[columns], small.summary().loc["MIte"][columns], rtol=1e-12)


@pytest.mark.parametrize("alpha", [0.6, 2])
@pytest.mark.parametrize(
    ("prior", "density"),
    [
        (bp.Prior("Normal", mu=1, sigma=2), stats.norm(1, 2)),
        (bp.Prior("StudentT", nu=3, mu=1, sigma=2), stats.t(3, 1, 2)),
        (bp.Prior("Cauchy", alpha=1, beta=2), stats.cauchy(1, 2)),
        (bp.Prior("Laplace", mu=1, b=2), stats.laplace(1, 2)),
        (bp.Prior("HalfNormal", sigma=2), stats.halfnorm(0, 2)),
        (bp.Prior("HalfStudentT", nu=3, sigma=2), stats.t(3, 0, 2)),
        (bp.Prior("HalfCauchy", beta=2), stats.halfcauchy(0, 2)),
        (bp.Prior("Exponential", lam=2), stats.expon(0, 0.5)),
        (bp.Prior("LogNormal", mu=1, sigma=0.5), stats.lognorm(0.5, 0, np.e)),
    ],
)
def test_a_raised_prior_is_the_density_to_that_power(prior, density, alpha):
    x = np.geomspace(0.01, 30, 9)
    raised = powered_prior(prior, alpha)
    assert raised._support == prior._support
    assert np.ptp(_log_density(raised, x[:, None]) - alpha * density.logpdf(x)) < 1e-9


def test_a_raised_model_has_every_top_level_prior_raised(mixed):
    imputed = imputed_data_of(mixed.imputations)
    model = imputed.model.specification
    assert any(np.any(group.unshrunken) for group in model.structure.groups)
    raised = log_prior(imputed, powered_model(model, 2).structure)
    assert np.ptp(raised - 2 * log_prior(imputed, model.structure)) < 1e-8


def exact_effect(data, mean, sd):
    """The weighted difference in means, with the missing outcomes at their posterior means.

    The treatment's coefficient has the prior Normal(mean, sd), and the other priors are flat.
    """
    design, seen = sm.add_constant(data[["z", "x"]]).to_numpy(), data["y"].notna().to_numpy()
    fitted = sm.OLS(data["y"][seen].to_numpy(), design[seen]).fit()
    sigma, unscaled = np.linspace(0.3, 4, 2000), fitted.normalized_cov_params[1]
    spread = sigma**2 * unscaled[1] + sd**2
    log = -fitted.df_resid * np.log(sigma) - fitted.ssr / (2 * sigma**2)
    log += stats.norm(mean, np.sqrt(spread)).logpdf(fitted.params[1])
    pull = np.average(sigma**2 / spread, weights=np.exp(log - log.max()))
    y = np.where(
        seen, data["y"], design @ (fitted.params + unscaled * pull * (mean - fitted.params[1]))
    )
    score, z = sm.Logit(design[:, 1], design[:, ::2]).fit(disp=0).predict(), design[:, 1]
    return np.average(y, weights=z / score) - np.average(y, weights=(1 - z) / (1 - score))


@pytest.mark.pymc
@pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
@pytest.mark.parametrize("draws", [10, 200])
def test_refits_find_the_exact_shifts_far_from_where_they_start(fit, cohort, with_gaps, draws):
    data, flat = with_gaps(cohort(150), y=0.6), bp.Prior("Normal", sigma=100)
    priors = bp.Priors(
        coefficients=flat,
        intercepts=flat,
        interactions=bp.Prior("Normal", sigma=1e-3),
        scales=bp.Prior("HalfNormal", sigma=100),
        terms={("y", "z"): bp.Prior("Normal", mu=-0.5, sigma=0.3)},
    )
    options = {"priors": priors, "flexible": False, "families": {"y": "normal"}}
    result = fit(data, ["x"], draws=draws, **options)
    found = power_scaling(result, [0.1, 0.5, 0.9, 8], cores=1, progressbar=False)
    rows, se = found.summary().xs("MD", level="measure"), result.summary()["se"].iloc[0]
    exact = [exact_effect(data, -0.5, 0.3 / alpha**0.5) for alpha in rows.index]
    shifts = (np.array(exact) - exact_effect(data, -0.5, 0.3)) / se
    assert (abs(rows["shift"] - shifts) < 4 * rows["shift_mcse"]).all()
    assert (abs(shifts) > 8 * rows["shift_mcse"]).iloc[[0, -1]].all()
    assert rows["refitted"].iloc[[0, 2]].tolist() == [True, draws == 10]
    assert rows["reliable"].all()
    assert found.sensitive
    assert any("too few to tell" in note for note in found.notes) == (draws == 10)


def test_refits_that_leave_a_doubt_are_made_once_more_and_longer(small, monkeypatch):
    monkeypatch.setattr("bayes_psmi.sensitivity.power.is_decided", lambda row: False)
    monkeypatch.setattr("bayes_psmi.sensitivity.power.refit_length", lambda *_: (25, False))
    found = power_scaling(small, [1.01], cores=1, progressbar=False)
    assert found.summary()["refitted"].all()
    assert any("from 200 new ones" in note for note in found.notes)


def test_a_refit_that_does_not_converge_gives_no_reassurance(small, monkeypatch):
    monkeypatch.setattr("bayes_psmi.sensitivity.power.has_converged", lambda notes: False)
    with pytest.warns(bp.AnalysisWarning, match="Do not use the rows for alpha = 200"):
        found = power_scaling(small, [1.01, 200], cores=1, progressbar=False)
    assert found.summary().xs("MD", level="measure")["reliable"].tolist() == [True, False]
    assert found.sensitive is None
    assert "Refit with bp.prior_sensitivity" in found.verdict


@pytest.mark.pymc
@pytest.mark.parametrize(("sigma", "passes"), [(0.02, False), (5, True)])
def test_a_prior_that_overrules_the_data_does_not_pass_as_harmless(fit, small, sigma, passes):
    priors = bp.Priors(terms={("y", "x"): bp.Prior("Normal", mu=-1, sigma=sigma)})
    found = power_scaling(fit(small.study.data, priors=priors, draws=300), [0.95, 1.05])
    assert found.summary()["reliable"].all()
    assert found.sensitive is (False if passes else None)
    assert ("('y', 'x') outweighs the data" in found.verdict) != passes


@pytest.mark.parametrize("alphas", [[0, 2], [-1], [1], [], ["2"], [np.inf]])
def test_unusable_powers_are_refused(small, alphas):
    with pytest.raises(bp.InputError, match=r"alphas=? must"):
        power_scaling(small, alphas)
