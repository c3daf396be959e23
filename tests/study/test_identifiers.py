"""An unused identifier that repeats is noticed, and other columns that repeat are not."""

import numpy as np
import pytest

from tests.study.said import cohort, warnings_of

RNG = np.random.default_rng(0)
PEOPLE = cohort(500).assign(age=lambda d: d.age.round(), sex=RNG.integers(0, 2, 500))
ROLES = {"confounders": ["age", "sex", "bmi"]}


def visits(name):
    data = PEOPLE.loc[PEOPLE.index.repeat(2)].rename_axis(name).reset_index()
    rng = np.random.default_rng(1)
    return data.assign(y=rng.integers(0, 2, 1000), bmi=data.bmi + rng.normal(size=1000))


def found(data, **roles):
    return [text for text in warnings_of(data, **ROLES | roles) if "identifier that" in text]


@pytest.mark.parametrize("name", ["id", "Patient No", "lopnr"])
def test_two_rows_for_each_person_are_noticed_unless_they_are_clusters(name):
    (text,) = found(visits(name))
    assert "500 values are in 1,000 rows" in text
    assert f"cluster={name!r}" in text
    assert not found(visits(name), cluster=name)


def test_a_named_identifier_needs_only_confounders_that_are_alike():
    assert found(visits("subject_id"), confounders=["bmi"])


@pytest.mark.parametrize(
    "column",
    [
        {"id": np.arange(500) % 100},
        {"born": 2020 - PEOPLE.age},
        {"cell": 2 * PEOPLE.age + PEOPLE.sex},
        {"unit": RNG.integers(0, 120, 500)},
        {"pounds": (6 * PEOPLE.bmi).round()},
        {"diagnosis": [f"C{k}" for k in RNG.integers(0, 200, 500)]},
    ],
)
def test_other_columns_that_repeat_are_left_alone(column):
    assert not found(PEOPLE.assign(**column))
