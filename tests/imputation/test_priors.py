import numpy as np
import pytest

import bayes_psmi as bp
from tests.cohorts import QUICK, ROLES, paper_cohort

STUDY = bp.Study(paper_cohort(200, binary=False).assign(x2=lambda d: 40 * d.x2), **ROLES)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bp.Prior("Nornal"), "Did you mean 'Normal'"),
        (lambda: bp.Prior("Poisson", mu=1), "not a proper, continuous"),
        (lambda: bp.Prior("Normal", sd=1), "cannot make Normal"),
        (lambda: bp.Prior("Normal", sigma=-1), "cannot make Normal"),
        (lambda: bp.Prior("Normal", sigma=[1, 2]), "one finite number"),
        (lambda: bp.Priors(scales=bp.Prior("Normal")), "does not fit scales"),
        (lambda: bp.Priors(coefficients=bp.Prior("Gamma", alpha=2, beta=1)), "does not fit coef"),
        (lambda: bp.Priors(intercepts=1), "must be a Prior"),
        (lambda: bp.Priors(terms={"x1": bp.Prior("Normal")}), r"must be \(submodel, term\)"),
    ],
)
def test_a_bad_prior_is_refused(make, message):
    with pytest.raises(bp.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("key", "message"),
    [(("y", "age"), "terms of 'y' are 'x2'.*'z:x1'"), (("x2", "x1"), "submodels are")],
)
def test_a_key_that_matches_nothing_lists_the_valid_ones(key, message):
    with pytest.raises(bp.InputError, match=message):
        bp.ImputationModel(STUDY, priors=bp.Priors(terms={key: bp.Prior("Normal")}))


def test_a_terms_prior_is_in_the_datas_units():
    """Prior predictive draws of y, regressed on the data, have the slopes that were stated."""
    study = bp.Study(
        paper_cohort(3000, gaps=False, binary=False).assign(x2=lambda d: 40 * d.x2), **ROLES
    )
    stated = {"x2": 0.03, "x3": -2.0, "z": 5.0}
    priors = bp.Priors(
        interactions=bp.Prior("Normal", sigma=1e-6),
        scales=bp.Prior("HalfNormal", sigma=1e-6),
        terms={("y", term): bp.Prior("Normal", mu=mu, sigma=1e-6) for term, mu in stated.items()},
    )
    draws = bp.ImputationModel(study, priors=priors).sample_prior_predictive(3, random_seed=1)
    # x1 has no prior of its own, and so keeps its curve.
    design = bp.ImputationModel(study)._specification.structure.design
    curve = next(term for term in design.terms if term.label == "curve(x1)")
    bends = dict(zip(curve.names, curve.columns({"x1": study.data.x1.to_numpy()}), strict=True))
    x = study.data[[*stated, "x1"]].assign(one=1, **bends)
    slopes = np.linalg.lstsq(x, draws["prior_predictive"]["y"].values[0].T)[0]
    np.testing.assert_allclose(slopes[:3].T, [list(stated.values())] * 3, atol=1e-4)
    assert slopes[3].std() > 0.1


def test_a_column_with_a_prior_in_its_units_keeps_a_parametric_family():
    study = bp.Study(STUDY.data.assign(y=STUDY.data.y**3), **ROLES)
    priors = bp.Priors(terms={("y", "x2"): bp.Prior("Normal")})
    assert bp.ImputationModel(study).families["y"] != "normal"
    assert bp.ImputationModel(study, priors=priors).families["y"] == "normal"


def test_a_tight_prior_holds_the_posterior():
    priors = bp.Priors(terms={("y", "x1"): bp.Prior("StudentT", nu=50, mu=-0.3, sigma=0.001)})
    posterior = bp.ImputationModel(STUDY, priors=priors).sample(**QUICK).idata["posterior"]
    assert float(posterior["y_term1"].mean()) == pytest.approx(-0.3, abs=0.002)


@pytest.mark.pymc
@pytest.mark.usefixtures("interpreted")
def test_another_prior_falls_to_nuts_with_a_note():
    study = bp.Study(STUDY.data, "z", "y", ["x1"])
    bounded = bp.Priors(terms={("z", "x1"): bp.Prior("Uniform", lower=-5, upper=5)})
    options = QUICK | {"draws": 150, "chains": 1}
    slow = bp.estimate(
        bp.ImputationModel(study, priors=bounded, flexible=False).sample(
            **options, tune=100, thin=1
        )
    )
    wide = bp.Priors(terms={("z", "x1"): bp.Prior("Normal", sigma=50)})
    fast = bp.estimate(bp.ImputationModel(study, priors=wide, flexible=False).sample(**options))
    assert any("'z' are sampled by the slower No-U-Turn sampler" in note for note in slow.notes)
    for quantity in ("z_term1[x1]", "effect[MD]"):
        a, b = (result.diagnostics().loc[quantity] for result in (slow, fast))
        assert abs(a["mean"] - b["mean"]) < 4 * np.hypot(a.mcse_mean, b.mcse_mean) < 2 * b.sd
