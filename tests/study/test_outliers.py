import numpy as np
import pytest

import bayes_psmi as bp
from bayes_psmi.study.outliers import outlying_rows
from tests.study.said import cohort, warnings_of


@pytest.mark.parametrize("typo", [2750, 275, -275, 0.275])
@pytest.mark.parametrize("role", ["confounder", "outcome", "auxiliary"])
def test_a_typing_slip_is_named_with_its_column_row_and_value(role, typo):
    data = cohort().rename(index="p{}".format)
    data["bmi"] = data.bmi.clip(15).mask(np.arange(len(data)) % 5 == 0)
    data.loc["p41", "bmi"] = typo
    roles = {
        "confounder": {"confounders": ["age", "bmi"]},
        "outcome": {"outcome": "bmi"},
        "auxiliary": {"auxiliary": ["bmi"]},
    }[role]
    (text,) = warnings_of(data, **{"confounders": ["age"]} | roles)
    assert f"'bmi' has {typo} in row 'p41', far from" in text


def test_outliers_at_both_ends_do_not_hide_each_other():
    heights = np.random.default_rng(0).normal(170, 9, 1000)
    heights[[3, 5, 8, 13, 21]] = [17500, 1750, 1680, 1.7, 1.8]
    assert outlying_rows(heights).tolist() == [3, 5, 8, 13, 21]


def test_a_slip_in_a_rating_scale_is_found():
    ratings = np.random.default_rng(0).integers(1, 6, 500).astype(float)
    ratings[7] = 55
    assert outlying_rows(ratings).tolist() == [7]


def test_a_repeated_label_comes_with_the_position():
    data = cohort()
    data.loc[41, "bmi"] = 2750
    (text,) = warnings_of(data.set_axis(data.index % 2))
    assert "row 1 (position 41," in text


def test_a_code_used_as_a_category_is_no_outlier():
    data = cohort().assign(ward=lambda d: np.where(d.index < 20, 5000, d.index % 7))
    assert any("'ward' has 5000" in text for text in warnings_of(data, confounders="ward"))
    assert not any("far from" in text for text in warnings_of(data, confounders="C(ward)"))


def test_the_warning_reaches_the_result():
    data = cohort()
    data.loc[3, "bmi"] = 2750
    assert "2750 in row 3" in bp.analyze(data, "z", "y", ["age", "bmi"]).warnings[0]


HONEST = {
    "lognormal": lambda rng, n: rng.lognormal(0, 2.5, n),
    "cost": lambda rng, n: (rng.random(n) < 0.3) * rng.lognormal(7, 1.5, n),
    "gamma": lambda rng, n: rng.gamma(0.2, 1, n),
    "count": lambda rng, n: 1.0 * rng.negative_binomial(0.2, 0.05, n),
    "count with few zeros": lambda rng, n: 1.0 * rng.poisson(5, n),
    "mostly one": lambda rng, n: rng.choice([0.0, 1, 2, 3], n, p=[0.01, 0.9, 0.06, 0.03]),
    "change": lambda rng, n: (rng.random(n) < 0.2) * rng.laplace(size=n),
    "t": lambda rng, n: rng.standard_t(3, n),
    "shifted t": lambda rng, n: 27 + 2 * rng.standard_t(3, n),
    "Pareto": lambda rng, n: 1 + rng.pareto(1.5, n),
}


@pytest.mark.parametrize("kind", HONEST)
def test_a_long_tail_seldom_raises_an_alarm(kind):
    rng = np.random.default_rng(0)
    sizes = [50, 300, 3000] * 100
    # At the highest measured rate, under 2%, over 12 alarms in 300 have a chance under 0.01.
    assert sum(outlying_rows(HONEST[kind](rng, n)).size > 0 for n in sizes) <= 12
