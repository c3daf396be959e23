"""The default model learns shapes, curves and interactions, on data that it did not make."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import expit

import bayes_psmi as bp
from bayes_psmi.imputation.families.base import ObservedData
from bayes_psmi.imputation.families.empirical import empirical
from bayes_psmi.results.result import analysis_of
from bayes_psmi.simulation import nonlinear
from benchmarks.cohorts import outcomes
from benchmarks.cohorts.catalogue import COHORTS
from tests.cohorts import QUICK, ROLES, paper_cohort, with_gaps

SHAPES = {
    "bounded": lambda u: stats.beta(5, 1.5).ppf(stats.norm.cdf(u)),
    "ceiling": lambda u: 100 - np.floor(stats.gamma(1.2, scale=3.5).isf(stats.norm.cdf(u))),
    "heaped": lambda u: np.where(
        np.sin(1e4 * u) > 0, np.round(2 * u + 8) * 5, np.round(10 * u + 40)
    ),
    "top-coded": lambda u: np.minimum(u, 0.8),
    "heavy-tailed": lambda u: stats.t(2).ppf(stats.norm.cdf(u)),
    "zeros": lambda u: (u > -0.3) * np.round(stats.gamma(0.7, scale=900).ppf(stats.norm.cdf(u))),
}


def cohort_with(shape, n=2000):
    rng = np.random.default_rng(0)
    w = rng.normal(size=n)
    u = 0.6 * w + 0.8 * rng.normal(size=n)
    z = rng.binomial(1, expit(0.6 * u))
    return pd.DataFrame({"x": shape(u), "w": w, "z": z, "y": rng.binomial(1, expit(u + z - 1))})


def cells(result, name):
    return result.idata["posterior"][f"{name}_unobserved"].values


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_imputations_have_the_columns_own_shape(shape):
    full = cohort_with(SHAPES[shape])
    data = with_gaps(full, "x", share=0.4)
    result = bp.analyze(data, "z", "y", ["x", "w"], **QUICK)
    assert np.isin(cells(result, "x"), data.x.dropna()).all()
    assert stats.ks_2samp(cells(result, "x").ravel(), full.x[data.x.isna()]).statistic < 0.1
    assert not bp.check_imputations(result).suggestion.any()


@pytest.mark.parametrize(("shape", "family"), [(np.positive, "normal"), (np.exp, "lognormal")])
def test_a_parametric_family_stays_where_it_is_true(shape, family):
    chosen = []
    for seed in range(10):
        data = paper_cohort(800, seed, gaps=False)
        data = with_gaps(data.assign(x1=shape(data.x1).round(2)), "x1")
        chosen.append(bp.ImputationModel(bp.Study(data, "z", "y", ["x1", "x2"])).families["x1"])
    assert chosen.count(family) >= 7


@pytest.mark.parametrize("options", [{}, {"flexible": False}])
def test_rounding_is_not_taken_for_a_bad_fit(options):
    data = with_gaps(cohort_with(lambda u: np.round(np.exp(0.25 * u), 1), 4000), "x")
    result = bp.analyze(data, "z", "y", ["x", "w"], families={"x": "lognormal"}, **QUICK, **options)
    assert not bp.check_imputations(result).suggestion["x"]


@pytest.mark.slow
@pytest.mark.parametrize("outcome", ["skewed", "zero-inflated", "count", "outliers"])
def test_an_outcome_of_any_shape_gives_the_full_datas_estimate(outcome):
    full, data = outcomes.cohort(outcome, 0)
    own, result = (bp.analyze(each, "z", "y", ["x", "w"], **QUICK) for each in (full, data))
    truth = own.summary().loc["MIte", "MD"]
    # The benchmark's errors have an SD of under half a standard error.
    assert abs(result.summary().estimate["MIte", "MD"] - truth.estimate) < 1.5 * truth.se
    assert np.abs(cells(result, "x")).max() < 6


@pytest.mark.slow
def test_masked_ages_in_nhefs_stay_within_the_cohorts_and_leave_the_effect_unbiased():
    cohort, errors = COHORTS["nhefs"], []
    full = cohort.table(None)
    truth = bp.analyze(full, "z", "y", list(full.columns[2:])).summary().loc["MIte", "MD"]
    for seed in range(4):
        result = bp.analyze(
            cohort.mask(full, seed), "z", "y", list(full.columns[2:]), **QUICK | {"chains": 1}
        )
        errors.append((result.summary().estimate["MIte", "MD"] - truth.estimate) / truth.se)
        assert 25 <= cells(result, "age").min() <= cells(result, "age").max() <= 74
    assert abs(np.mean(errors)) < 0.8


def test_an_imputed_outcome_with_heavy_tails_stays_within_its_range():
    data = bp.datasets.nhefs()
    gains = cells(bp.analyze(data, "qsmk", "wt82_71", ["age", "wt71"], **QUICK), "wt82_71")
    assert np.isin(gains, data.wt82_71.dropna()).all()


def test_the_data_decide_how_large_interactions_and_curves_are():
    rng = np.random.default_rng(0)
    tables = [nonlinear.modification(rng)[1], nonlinear.curvature(rng)[1]]
    modified, curved = (
        bp.analyze(data, "z", "y", ["x1", "x2"], families={"y": "normal"}, **QUICK).idata[
            "posterior"
        ]
        for data in tables
    )
    assert modified["y_interaction_sd"].median() > 3 * curved["y_interaction_sd"].median()
    assert curved["y_curve_sd"].median() > 3 * modified["y_curve_sd"].median()


def test_the_printed_model_shows_what_is_learned_and_a_given_prior_is_used_as_it_is():
    study = bp.Study(paper_cohort(), **ROLES)
    text = repr(bp.ImputationModel(study))
    assert "z * (x2 + " in text
    assert "curve(x1)" in text
    assert "interactions  Normal(mu=0, sigma ~ HalfCauchy(beta=0.01))" in text
    fixed = bp.Priors(interactions=bp.Prior("Normal", mu=0, sigma=1))
    assert "y_interaction_sd" not in bp.ImputationModel(study, priors=fixed).pymc.named_vars
    rigid = bp.ImputationModel(study, priors=bp.Priors(), flexible=False)
    assert rigid.priors == fixed
    assert "curve" not in repr(rigid)
    assert set(rigid.pymc.named_vars) < set(bp.ImputationModel(study).pymc.named_vars)


@pytest.mark.parametrize(
    "make",
    [
        lambda sd: bp.Prior("Laplace", mu=0, b=sd),
        lambda sd: bp.Prior("Normal", sigma=bp.Prior("Normal", sigma=sd)),
        lambda sd: bp.Priors(intercepts=bp.Prior("Normal", sigma=sd)),
    ],
)
def test_a_hierarchical_prior_that_has_no_meaning_is_refused(make):
    with pytest.raises(bp.InputError, match=r"Only the sigma|cannot be hierarchical"):
        make(bp.Prior("HalfNormal", sigma=1))


def test_the_sinh_arcsinh_density_is_that_of_its_draws_and_a_tie_has_its_intervals_probability():
    x = np.minimum(np.arange(200.0), 150)
    likelihood = empirical(ObservedData(x, False, x, np.ones((1, 200)))).parts[0].likelihood
    eta, scales = np.array([[0.3], [-0.2]]), np.array([0.9, 0.4, 0.3])

    def density(y):
        return np.exp(likelihood.log_density(np.array([y]), eta, scales))[0]

    above = integrate.quad(density, stats.norm.ppf(0.75), np.inf)[0]
    assert above + integrate.quad(density, -np.inf, stats.norm.ppf(0.75))[0] == pytest.approx(1)
    assert density(likelihood.ties[-1]) == pytest.approx(above)
    draws = likelihood.draw(eta.repeat(20_000, axis=1), scales, np.random.default_rng(0))
    assert (
        stats.binomtest(int((draws > stats.norm.ppf(0.75)).sum()), draws.size, above).pvalue > 1e-5
    )


def modified_cohort(n):
    """``g`` modifies the effect. The outcome also has the product of ``x1`` and ``x2``."""
    rng = np.random.default_rng(0)
    x1, x2, g, z = *rng.normal(size=(2, n)), *rng.integers(2, size=(2, n))
    y = z * (1 + 0.5 * g) + x1 + x2 + x1 * x2 + rng.normal(size=n)
    return pd.DataFrame({"x1": x1, "x2": x2, "g": 1.0 * g, "z": z, "y": y})


def test_a_product_that_the_score_lacks_is_learned():
    full = modified_cohort(4000)
    study = bp.Study(with_gaps(full, "x1"), "z", "y", ["x1", "x2"])
    gaps, errors = study.data.x1.isna(), {}
    for flexible in (True, "additive"):
        imputations = bp.ImputationModel(study, flexible=flexible).sample(**QUICK)
        assert ("y_product" in imputations.idata["posterior"]) == (flexible is True)
        cells = imputations.idata["posterior"]["x1_unobserved"].mean(["chain", "draw"])
        errors[flexible] = np.mean((cells.values - full.x1[gaps]) ** 2)
    # Given y, the variance of x1 is 1 / (1 + (1 + x2)^2), whose mean is 0.54. Without the product,
    # the best linear prediction leaves 2 / 3.
    assert errors[True] < 0.92 * errors["additive"]


@pytest.mark.pymc
@pytest.mark.parametrize(
    ("share", "options", "shrunken"),
    [
        (0.1, {}, False),
        (0.5, {}, True),
        (0.1, {"flexible": "additive"}, True),
        (
            0.1,
            {
                "priors": bp.Priors(
                    interactions=bp.Prior("Normal", sigma=bp.Prior("HalfCauchy", beta=0.01))
                )
            },
            True,
        ),
    ],
)
def test_subgroups_are_not_shrunk_together_without_a_warning(share, options, shrunken, tmp_path):
    data = with_gaps(modified_cohort(300), "x1", "g", share=share)
    model = bp.ImputationModel(bp.Study(data, "z", "y", ["x1", "g"]), **options)
    prior = model.sample_prior_predictive(400, random_seed=1)["prior"]["y_interaction"]
    typical = np.abs(prior).median(["chain", "draw"]).to_series()
    assert typical["z:x1"] < 0.02
    assert typical["z:g"] < 0.02 if shrunken else typical["z:g"] == pytest.approx(0.674, abs=0.2)
    result = bp.load(bp.save(bp.estimate(model.sample(**QUICK)), tmp_path / "result.nc"))
    assert (
        any("shrinks the differences" in text for text in bp.subgroups(result, "g").warnings)
        == shrunken
    )


WIDE = bp.Prior("Normal", mu=0, sigma=2.5)
LEARNED = bp.Prior("Normal", sigma=bp.Prior("HalfNormal", sigma=0.1))


@pytest.mark.pymc
@pytest.mark.parametrize(
    ("share", "options", "typical"),
    [
        (0.4, {}, "default"),
        (0.04, {}, "wide"),
        (0.4, {"flexible": "additive"}, "wide"),
        (0.4, {"flexible": False}, "wide"),
        (0.4, {"priors": bp.Priors(coefficients=WIDE)}, "wide"),
        (0.4, {"priors": bp.Priors(coefficients=WIDE, incomplete=LEARNED)}, "given"),
        (0.4, {"priors": bp.Priors(incomplete=LEARNED), "flexible": False}, "given"),
    ],
)
def test_only_the_slopes_on_incomplete_confounders_are_shrunk(share, options, typical, tmp_path):
    data = with_gaps(modified_cohort(300), "x1", share=share)
    model = bp.ImputationModel(bp.Study(data, "z", "y", ["x1", "x2"]), **options)
    rng = np.random.default_rng(0)
    sds = {
        "default": (0.5 * rng.standard_t(3, 10**5), rng.lognormal(0, 0.5, 10**5)),
        "given": rng.normal(0, 0.1, (2, 10**5)),
        "wide": (2.5, 2.5),
    }
    prior = model.sample_prior_predictive(2000, random_seed=1)["prior"]
    for name, sd in zip(("z_coef", "y_coef"), sds[typical], strict=True):
        found = np.abs(prior[name]).median(["chain", "draw"]).to_series()
        expected = np.abs(sd * rng.normal(size=10**5))
        assert found["x1"] == pytest.approx(np.median(expected), rel=0.25)
        assert found["x2"] == pytest.approx(0.674 * 2.5, rel=0.15)
    assert ("incomplete " in repr(model)) == (typical != "wide")
    assert ("LogNormal(mu=0, sigma=0.5) in the outcome's" in repr(model)) == (typical == "default")
    # A saved result keeps that model, also when it is imputed again.
    result = bp.load(bp.save(bp.estimate(model.sample(**QUICK)), tmp_path / "result.nc"))
    kept = analysis_of(result).imputations.model.specification
    again = bp.ImputationModel(result.study, priors=kept.priors, flexible=kept.flexible)
    assert repr(again) == repr(model)


def test_a_strong_confounder_shares_its_sd_with_few_others():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 9))).add_prefix("x")
    for j, name in enumerate(data):
        data.loc[rng.permutation(400)[: 50 + 10 * j], name] = np.nan
    data = data.assign(z=rng.integers(2, size=400), y=rng.integers(2, size=400))
    model = bp.ImputationModel(bp.Study(data, "z", "y", list(data.columns[:9])))
    assert "for x3, x4, x5, x6, x7, x8, in the treatment's" in repr(model)


def test_a_prior_for_incomplete_that_cannot_be_used_is_not_ignored():
    with pytest.raises(bp.InputError, match="incomplete must be a normal about 0 whose SD"):
        bp.Priors(incomplete=WIDE)
    with pytest.raises(bp.InputError, match="that for coefficients must be a normal about 0"):
        bp.Priors(incomplete=LEARNED, coefficients=bp.Prior("StudentT", nu=3, sigma=1))
    study = bp.Study(with_gaps(modified_cohort(300), "x1", share=0.03), "z", "y", ["x1", "x2"])
    imputations = bp.ImputationModel(study, priors=bp.Priors(incomplete=LEARNED)).sample(**QUICK)
    assert any("applies to no coefficient" in note for note in bp.estimate(imputations).notes)


@pytest.mark.slow
def test_shrinking_keeps_chance_associations_out_of_the_imputations():
    """The arms differ by chance alone. An unshrunk slope repeats that difference in the gaps."""
    repeated = {"default": [], "wide": []}
    for seed in range(12):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.normal(size=(300, 3)), columns=["a", "b", "c"])
        data = data.assign(z=rng.integers(2, size=300), y=rng.normal(size=300))
        data.loc[:149, ["a", "b", "c"]] = np.nan
        study, arm = bp.Study(data, "z", "y", ["a", "b", "c"]), data.z.to_numpy() - 0.5
        seen = arm[150:] @ data[["a", "b", "c"]][150:]
        for name, priors in {"default": None, "wide": bp.Priors(coefficients=WIDE)}.items():
            posterior = bp.ImputationModel(study, priors=priors).sample(**QUICK).idata["posterior"]
            cells = [posterior[f"{x}_unobserved"].mean(["chain", "draw"]) for x in "abc"]
            repeated[name] += list(zip(seen, np.array(cells) @ arm[:150], strict=True))
    default, wide = (np.polyfit(*np.transpose(pairs), 1)[0] for pairs in repeated.values())
    assert wide == pytest.approx(1, abs=0.25)
    assert default < wide - 0.15


@pytest.mark.slow
def test_modest_risk_factors_are_not_shrunk_together():
    """Each is about one standard error from 0. Least squares on the complete rows is the oracle."""
    former = bp.Priors(incomplete=bp.Prior("Normal", mu=0, sigma=bp.Prior("HalfNormal", sigma=2.5)))
    rng, names = np.random.default_rng(0), list("abcde")
    data = pd.DataFrame(rng.normal(size=(1000, 5)), columns=names).assign(z=np.arange(1000) % 2)
    x, noise = np.column_stack([np.ones(600), data[400:]]), rng.normal(size=1000)
    noise[400:] -= x @ np.linalg.lstsq(x, noise[400:])[0]
    data["y"] = 0.04 * data[names].sum(axis=1) + noise
    data.loc[:399, names] = np.nan
    study, families = bp.Study(data, "z", "y", names), dict.fromkeys([*names, "y"], "normal")
    default, shrunken = (
        bp.ImputationModel(study, priors=priors, families=families)
        .sample(**QUICK | {"draws": 150}, thin=1)
        .idata["posterior"]["y_coef"]
        .mean()
        for priors in (None, former)
    )
    assert default == pytest.approx(0.04, abs=0.008)
    assert shrunken < 0.028


@pytest.mark.slow
def test_no_chain_closes_in_on_its_starting_cells():
    """Half the values are 1, and a chain that leans low starts most of its cells there."""
    rng = np.random.default_rng(0)
    data = modified_cohort(1000).assign(x1=1.0 * rng.geometric(0.5, 1000) ** 2)
    study = bp.Study(with_gaps(data, "x1", share=0.6), "z", "y", ["x1", "x2"])
    model = bp.ImputationModel(study, families={"x1": "empirical"})
    imputations = model.sample(**QUICK | {"chains": 12, "draws": 2}, tune=10, thin=1)
    assert imputations.idata["posterior"]["x1_sigma"].min() > 0.2
