import numpy as np
import pytest
from formulaic import model_matrix

import bayes_psmi as bp
from bayes_psmi.formula.splines import BASES
from tests import oracles
from tests.cohorts import mixed_cohort, paper_cohort

DATA = mixed_cohort(500)


@pytest.mark.parametrize(
    ("ours", "formulaics"),
    [
        ("age * normal + I(age**2) + np.log(lognormal) + np.sqrt(two_part)", None),
        ("C(ordinal) + nominal * bernoulli", None),
        ("age + nominal:normal", None),
        ("nominal:bernoulli", None),
        ("(age + normal + softplus)**2 - age:softplus", None),
        ("bs(age, df=6) + bs(normal, df=3, degree=1)", None),
        ("cr(age, df=4)", "cr(age, df=3, constraints='center')"),
        ("ns(age, knots=[45, 55])", "cr(age, knots=[45, 55], constraints='center')"),
        ("poly(age, 3) + scale(normal) + center(softplus)", None),
        (
            "I(age^2 + 1) + I(nominal == 'red') + I(age > 50)",
            "I(age**2) + I(nominal == 'red') + I(age > 50)",
        ),
        ("I(Q('softplus') / `lognormal`)", "I(softplus / lognormal)"),
    ],
)
def test_a_formula_gives_the_score_that_formulaics_design_gives(ours, formulaics):
    e = oracles.logit_fit(model_matrix(formulaics or ours, DATA).astype(float), DATA.z).predict()
    found = bp.analyze(DATA, "z", "y", ours).weights().squeeze()
    np.testing.assert_allclose(found, oracles.weights(e, DATA.z.values), rtol=1e-6)


@pytest.mark.parametrize("kind", ["bs", "ns", "cr"])
def test_splines_go_on_as_straight_lines_beyond_the_observed_range(kind):
    x = DATA.age.to_numpy()
    basis = BASES[kind](x, df=5)
    for edge, side in [(x.max(), 1), (x.min(), -1)]:
        inside, at, far = np.transpose(basis(edge + side * np.array([-1e-5, 0, 100]), np))
        np.testing.assert_allclose((far - at) / 100, (at - inside) / 1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("age + sin(normal)", r"term 'sin\(normal\)' cannot be used"),
        ("age + I(normal.mean())", "cannot be used"),
        ("log(nominal)", "'nominal' holds categories"),
        ("log(two_part)", r"'log\(two_part\)' is infinite or undefined in \d+ row"),
        ("bs(ordinal, df=12)", "knots"),
        ("bs(age, spam=1)", "options must be plain numbers"),
        ("I(nominal == 'pink')", "'pink' is not one of the levels"),
        ("z ~ age", "right of '~'"),
        ("age - 1", "always has an intercept"),
        ("age normal", "not valid"),
        ("age + (normal", "not valid"),
    ],
)
def test_a_term_that_cannot_be_supported_is_refused_by_name(formula, message):
    with pytest.raises(bp.InputError, match=message):
        bp.Study(DATA, "z", "y", formula)


@pytest.mark.parametrize(
    "template",
    [
        "age + {{open({path!r}, 'w')}}",
        "I(age + open({path!r}, 'w').write('1'))",
        "bs(age, df=open({path!r}, 'w'))",
    ],
)
def test_a_formula_cannot_run_code(tmp_path, template):
    path = tmp_path / "written"
    with pytest.raises(bp.InputError):
        bp.Study(DATA, "z", "y", template.format(path=str(path)))
    assert not path.exists()


def test_a_term_must_be_defined_for_all_that_could_be_imputed():
    study = bp.Study(mixed_cohort(missing=["lognormal"]), "z", "y", "log(lognormal)")
    with pytest.raises(bp.InputError, match=r"'log\(lognormal\)' is undefined for some values"):
        bp.ImputationModel(study, families={"lognormal": "normal"})


@pytest.mark.parametrize(
    "term", ["ns(x, df=5, knots=[0])", "bs(x, df=7, knots=[0])", "cr(x, df=5, knots=[0])"]
)
def test_a_df_that_contradicts_the_knots_is_refused(term):
    data = paper_cohort(gaps=False).rename(columns={"x1": "x"})
    with pytest.raises(bp.InputError, match="its knots give df="):
        bp.Study(data, "z", "y", term)
    assert len(bp.Study(data, "z", "y", "ns(x, df=2, knots=[0])").terms) == 2


@pytest.mark.parametrize(
    "level", ["10^3", "a|b", "a~b", "x**2", "it's", "column_7_", "a) ** 20", "`q`"]
)
def test_quoted_text_in_a_formula_is_left_as_it_is(level):
    data = paper_cohort(gaps=False)
    data["g"] = np.where(data.x3 == 1, level, "other")
    quoted = bp.analyze(data, "z", "y", f"x1 + I(g == {level!r})")
    assert quoted.study.terms[-1] == f"I(g == {level!r})"
    assert np.allclose(quoted.weights(), bp.analyze(data, "z", "y", "x1 + x3").weights())
