import numpy as np
import pytest
from scipy.special import logit

import bayes_psmi as bp
from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.adjustment.weights import score_weights
from bayes_psmi.reporting.methods import methods_text
from bayes_psmi.reporting.request import Request
from tests.cohorts import (
    QUICK,
    ROLES,
    mixed_cohort,
    paper_cohort,
    survey_cohort,
    with_gaps,
    with_lost_sites,
)
from tests.reporting import results


def check(result, said, unsaid, **options):
    text = " ".join(methods_text(Request.of(result, **options)))
    assert [phrase for phrase in said if phrase not in text] == []
    assert [phrase for phrase in unsaid if phrase in text] == []


@pytest.mark.parametrize("estimand", ESTIMANDS)
@pytest.mark.parametrize("e", [0.2, 0.7])
def test_the_stated_weights_are_those_used(estimand, e):
    used = score_weights(np.full(2, logit(e)), np.array([1.0, 0.0]), estimand, []).values
    np.testing.assert_allclose(
        [eval(text, {"e": e}) for text in ESTIMANDS[estimand].formulas], used
    )


def test_a_default_analysis_is_described_with_its_real_counts():
    result = results.sampled()
    data, stats = result.study.data, result.imputations.idata["sample_stats"]
    said = [
        f"x1 ({data.x1.isna().sum()} missing, {data.x1.isna().mean():.1%})",
        f"{len(data.dropna())} complete cases",
        "20 imputations with a blocked Gibbs sampler in PyMC: 2 chains of 10 draws",
        f"warm-up of {int(stats['tuning_sweeps'].min())} ",
        f"{int(stats['sweeps'].max())} iterations",
        f"pilot run of {int(stats['pilot_sweeps'].max())} iterations",
        "the largest R-hat",
        "interactions of the treatment",
        "not truncated",
        "stacked sandwich",
        "log scale",
    ]
    check(
        result, said, ["auxiliary", "[Describe", "No-U-Turn", "=0", "left out", "Transformations"]
    )


def test_options_of_the_model_are_described():
    prior = bp.Prior("Normal", mu=0, sigma=0.3)
    result = bp.analyze(
        mixed_cohort(missing=["lognormal"]),
        "z",
        "level",
        "age + log(lognormal)",
        auxiliary=["bernoulli"],
        families={"lognormal": "lognormal"},
        priors=bp.Priors(coefficients=prior, terms={("z", "age"): bp.Prior("Laplace", mu=0, b=1)}),
        include_outcome=False,
        **QUICK | {"tune": 7, "thin": 3},
    )
    said = [
        "(lognormal: lognormal; z: logistic; bernoulli: logistic)",
        "outcome was left out",
        "auxiliary variables, bernoulli",
        "normal (mean 0, SD 0.3) for coefficients",
        "Laplace (location 0, scale 1) for age in the regression of z",
        "warm-up of 7 and a thinning interval of 3",
        "Transformations",
        "the mean of level",
    ]
    check(result, said, ["interactions", "log scale"])


@pytest.mark.pymc
@pytest.mark.usefixtures("interpreted")
def test_under_pymcs_samplers_the_warm_up_is_pymcs():
    data = paper_cohort(60)
    options = {"draws": 2, "chains": 1, "tune": 3, "thin": 2, "progressbar": False}
    options["flexible"] = False  # The interpreter of PyMC 5 cannot add over 31 terms at once.
    result = bp.analyze(data, "z", "y", ["x2", "x3"], sampler="pymc", random_seed=1, **options)
    check(result, ["PyMC's own", "warm-up of 3 and a thinning interval of 2"], ["Gibbs"])


def test_options_of_the_weighting_are_described():
    result = bp.estimate(
        results.sampled().imputations, estimand="ATO", variance="fixed", truncate=0.95, ci_prob=0.9
    )
    said = ["overlap population (ATO)", "1-e for the treated", "0.95 quantile", "as known", "90%"]
    check(result, said, ["not truncated", "stacked", "95% confidence"])


def test_nothing_is_claimed_about_a_model_that_was_fitted_elsewhere():
    ours = ["joint model", "Priors", "Gibbs", "PyMC"]
    check(results.from_frames(), ["8 completed data sets", "[Describe", "Rubin"], [*ours, "R-hat"])
    source = results.sampled()
    result = bp.estimate(bp.Imputations.from_idata(source.study, source.imputations.idata))
    check(result, ["20 imputations", "2 chains", "[Describe", "R-hat"], ours)


def test_without_gaps_nothing_is_said_to_be_imputed_or_pooled():
    data = paper_cohort(300, gaps=False).assign(copy=lambda d: 2 * d.x1)
    data.loc[:9, "x3"] = np.nan
    result = bp.analyze(data, "z", "y", ["x1", "x2", "copy"], auxiliary=["x3"])
    said = ["Nothing was imputed", "were not used", "z on x1 and x2.", "left out copy", "normal"]
    check(result, said, ["Rubin", "imputation", "missing at random", "PyMC"])


def test_the_deltas_and_priors_of_sensitivity_analyses_are_stated():
    result = results.sampled()
    sceptical = bp.Priors(coefficients=bp.Prior("StudentT", nu=4, sigma=0.7))
    findings = [
        bp.delta_sensitivity(result, "x1", [1.5, -2], arm="treated"),
        bp.delta_sensitivity(result, "x3", bp.Prior("Normal", mu=-1, sigma=0.5)),
        bp.prior_sensitivity(result, {"sceptical": sceptical}, progressbar=False),
    ]
    said = [
        "values of 'Age' where 'z' is 1, in its own units. Delta took the values -2 and 1.5.",
        "log-odds of 'Smoker' rather than 'Never'",
        "from the prior normal (mean -1, SD 0.5)",
        "The 'sceptical' priors were normal (mean 0, SD 5) for intercepts; Student t (scale 0.7, "
        "degrees of freedom 4) for coefficients",
    ]
    labels = {"x1": "Age", "x3": ("Smoking", {0: "Never", 1: "Smoker"})}
    check(result, said, ["x1", "x3", "sigma"], labels=labels, findings=findings)


def test_terms_are_stated_in_words():
    formula = "ns(x1, df=3) + I(x2**2) + x2:C(x3) + x2"
    result = bp.analyze(paper_cohort(300, gaps=False), "z", "y", formula)
    said = ["a natural cubic spline of age with 3 degrees of freedom", "(height^2)"]
    check(result, said, ["ns(", "I(", "C(", "df="], labels={"x1": "Age", "x2": "Height"})


TIME = {"outcome": "status", "time": "time"}
DESIGN = {"cluster": "site", "strata": "region", "sampling_weights": "weight"}


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        (
            TIME | {"horizon": 4},
            ["by time 4", "Kaplan-Meier", "Breslow", "all follow-up", "unstabilised", "log-log"],
            ["Aalen", "not set in advance", "model of censoring", "pooled", "design"],
        ),
        (
            {"outcome": "cause", "time": "time", "event": 1, "censored": 0, "censoring": "x1"},
            ["Aalen-Johansen", "cause-specific", "censoring on x1", "not set in advance"],
            ["Kaplan"],
        ),
        (TIME | {"censoring": ["x1"], "variance": "fixed"}, ["including those for"], ["allows"]),
        ({"outcome": "visits", "person_time": "years"}, ["weighted person-time"], ["horizon"]),
        (
            DESIGN | {"truncate": 0.95},
            ["40 clusters (site) within 4 strata", "36 degrees", "t distribution", "weighted 0.95"],
            ["normal distribution"],
        ),
        ({"cluster": "site"}, ["39 degrees of freedom (clusters minus one)"], ["sampling weights"]),
        ({"strata": "region"}, ["396 degrees of freedom (participants minus strata)"], ["cluster"]),
        ({"sampling_weights": "weight"}, ["multiplied by", "normal distribution"], ["design"]),
        (
            {"weighting": "entropy", "estimand": "ATT"},
            ["the controls by entropy balancing", "in the treated", "squares and products"],
            ["score", "1-e"],
        ),
        ({"weighting": "cbps"}, ["just-identified", "1/e"], ["maximum-likelihood"]),
        ({"augment": True}, ["a logistic regression of the outcome", "either the"], []),
        ({"augment": True, "outcome": "level", "estimand": "ATO"}, ["a linear"], ["either"]),
    ],
)
def test_the_estimator_is_described_as_it_was_run(options, said, unsaid):
    check(bp.analyze(survey_cohort(), **ROLES | options), said, unsaid)


def test_the_imputation_model_is_described_with_its_design_and_hazards():
    data = with_gaps(with_lost_sites(survey_cohort(), "urban"), "x3", "urban", share=0.1)
    options = QUICK | {"chains": 1, "draws": 2, "tune": 2, "thin": 1, "flexible": False}
    result = bp.analyze(data, "z", confounders=["x2", "x3", "urban"], **TIME, **DESIGN, **options)
    said = [
        "status: proportional hazards; time: proportional hazards of censoring",
        "log of the sampling weight",
        "Each stratum had a coefficient",
        "regressions of x3, z and status had a normal random intercept for each cluster",
        "urban was instead modelled with one observation for each cluster",
        "Where urban was recorded for only some",
        "for the effects of clusters or strata",
        "for cluster means",
        "starting from those of the design",
    ]
    check(result, said, ["spline", "Competing", "piecewise-exponential", "Bernoulli"])
