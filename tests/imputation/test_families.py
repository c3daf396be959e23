import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_psmi as bp
from bayes_psmi.imputation.families import FAMILIES
from bayes_psmi.imputation.families.negative_binomial import NegativeBinomial
from tests.cohorts import QUICK, mixed_cohort

pytestmark = pytest.mark.slow
PARAMETRIC = [name for name in FAMILIES if "empirical" not in name and name != "sinh_arcsinh"]


@pytest.fixture(scope="module", params=[True, False])
def result(request):
    data = mixed_cohort(1500, missing=PARAMETRIC, share=0.1)
    return bp.analyze(
        data, "z", "y", ["age", *PARAMETRIC], flexible=request.param, **QUICK | {"chains": 1}
    )


def test_each_column_gets_the_parametric_family_that_made_it(result):
    model = bp.ImputationModel(result.study, flexible=False)
    assert model.families == {name: name for name in PARAMETRIC} | {
        "z": "bernoulli",
        "y": "bernoulli",
    }
    text = str(model)
    for expected in (
        "ordinal: ordinal (4 levels)",
        "two_part>0: two-part",
        "~ z * (age",
        "sigma=2.5",
    ):
        assert expected in text


def test_imputations_stay_in_the_support(result):
    data = result.study.data
    completed = pd.concat([result.imputations.completed(k) for k in range(10)])
    assert completed.notna().all().all()
    for name in ("bernoulli", "nominal", "ordinal"):
        assert set(completed[name]) == set(data[name].dropna())
    assert (completed[["lognormal", "softplus"]] > 0).all().all()
    assert (completed.negative_binomial % 1 == 0).all()
    zeros = result.imputations.idata["posterior"]["two_part_unobserved"] == 0
    assert float(zeros.mean()) == pytest.approx((data.two_part.dropna() == 0).mean(), abs=0.08)
    assert completed[["two_part", "negative_binomial"]].min().tolist() == [0, 0]


def test_a_numeric_scale_enters_the_score_as_one_number(result):
    assert [term for term in result.study.terms if "ordinal" in term] == ["ordinal"]


def test_an_ordered_category_is_ordinal_and_keeps_its_labels():
    data = mixed_cohort(missing=["nominal"])
    data["nominal"] = pd.Categorical(data.nominal, ["red", "blue", "green"], ordered=True)
    model = bp.ImputationModel(bp.Study(data, "z", "y", ["age", "nominal"]))
    assert model.families["nominal"] == "ordinal"
    assert model.sample(**QUICK).completed(0).nominal.dtype == data.nominal.dtype


def test_whole_numbers_come_back_whole_and_are_what_the_score_saw():
    data = mixed_cohort(missing=["age"]).assign(age=lambda d: d.age.round().astype("Int16"))
    result = bp.analyze(data, "z", "y", ["age"], **QUICK)
    completed = result.imputations.completed(-1)
    assert completed.age.dtype == "Int16"
    alone = bp.analyze(completed, "z", "y", ["age"]).draws["estimate"].squeeze()
    np.testing.assert_allclose(result.draws["estimate"][-1, -1], alone)


def test_negative_binomial_draws_follow_scipys_distribution():
    draws = NegativeBinomial(3.0).draw(
        np.full((1, 50_000), 0.5), np.array([0.7]), np.random.default_rng(0)
    )
    alpha = 0.7**-2
    expected = stats.nbinom(alpha, alpha / (alpha + 3 * np.exp(0.5))).cdf(np.arange(20))
    np.testing.assert_allclose([(draws <= k).mean() for k in range(20)], expected, atol=0.008)


def test_cells_mix_when_the_outcome_pins_them_down():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=400), rng.binomial(1, 0.5, 400)
    data = pd.DataFrame({"x": np.where(np.arange(400) < 100, np.nan, x), "z": z})
    data["y"] = x + z + 0.002 * rng.normal(size=400)
    result = bp.analyze(data, "z", "y", ["x"], **QUICK | {"draws": 50})
    cells = result.imputations.idata["posterior"]["x_unobserved"].values
    errors = cells - cells.mean(axis=(0, 1))
    assert np.abs(cells.mean(axis=(0, 1)) - x[:100]).max() < 0.01
    assert errors.std() == pytest.approx(0.002, rel=0.15)
    assert np.mean(errors[:, 1:] * errors[:, :-1]) / errors.var() < 0.2
