import ast
import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from bayes_psmi.formula.parser import parse_formula
from bayes_psmi.study.reading import read_columns
from bayes_psmi.study.skips import skip_doubts
from tests.study.said import cohort, study_of, warnings_of

RNG = np.random.default_rng(1)
FULL = cohort().assign(smoker=RNG.binomial(1, 0.35, 2000), site=RNG.integers(0, 30, 2000))
FULL["cigs"] = FULL.smoker * np.ceil(RNG.gamma(3, 5, 2000))
SKIPPED = FULL.assign(cigs=FULL.cigs.where(FULL.smoker == 1))
CHANCE_GAPS = RNG.random(2000) < 0.2
SMOKING = ["age", "smoker", "cigs"]


def advised(text):
    return ast.literal_eval(re.search(r"applies=(\{.*\})", text)[1])


def holds(condition, data):
    """Where a condition is true, as the formula engine reads each of its parts."""
    formula = parse_formula(":".join(f"I({part})" for part in condition.split(" and ")))
    columns = read_columns(data, formula.variables)[0]
    (term,) = formula.terms(columns)
    return term.columns({name: column.values for name, column in columns.items()})[0] == 1


@pytest.mark.parametrize(
    ("name", "levels", "condition"),
    [
        ("smoker", (0, 1), "smoker == 1"),
        ("smoker", (False, True), "smoker == True"),
        ("smoker", ("no", "yes"), "smoker == 'yes'"),
        ("smokes now?", ("don't", "I'm one"), '`smokes now?` == "I\'m one"'),
        ("class", (2.5, 1.5), "`class` == 1.5"),
    ],
)
@pytest.mark.parametrize("in_study", [True, False])
def test_a_skipped_question_gets_a_condition_that_selects_those_asked(
    name, levels, condition, in_study
):
    data = SKIPPED.drop(columns="smoker").assign(**{name: [levels[x] for x in FULL.smoker]})
    (text,) = warnings_of(data, confounders=["age", "cigs", *[name] * in_study])
    rows = (FULL.smoker == 0).sum()
    assert f"'cigs' is never observed where {name!r} is {levels[0]!r} ({rows:,} rows)" in text
    assert "was not measured there" in text
    assert advised(text) == {"cigs": condition}
    np.testing.assert_array_equal(holds(condition, data), FULL.smoker == 1)


@pytest.mark.parametrize("spell", ["H{:02}".format, int])
@pytest.mark.parametrize("confounders", [["age", "bmi", "site"], ["age", "bmi"]])
def test_sites_that_never_measured_two_columns_are_named_once(spell, confounders):
    never = FULL.site.isin([3, 17])
    data = FULL.assign(site=FULL.site.map(spell))
    data.loc[never | CHANCE_GAPS, ["age", "bmi"]] = np.nan
    (text,) = warnings_of(data, confounders=confounders)
    condition = f"site != {spell(3)!r} and site != {spell(17)!r}"
    assert advised(text) == {"age": condition, "bmi": condition}
    np.testing.assert_array_equal(holds(condition, data), ~never)


def test_many_small_sites_count_together():
    site = FULL.index // 5
    (text,) = warnings_of(FULL.assign(site=site, bmi=FULL.bmi.mask(site % 2 == 0)))
    assert "(1,000 rows)" in text
    assert "applies= and a condition on 'site'" in text


def test_a_question_asked_from_some_age_on():
    data = FULL.assign(age=FULL.age.round())
    (text,) = warnings_of(data.assign(bmi=data.bmi.where(data.age >= 50)))
    assert advised(text) == {"bmi": "age >= 50"}


@pytest.mark.parametrize("data", [FULL, SKIPPED])
def test_a_gate_and_its_amount_missing_together_are_named(data):
    data = data.copy()
    data.loc[CHANCE_GAPS, ["smoker", "cigs"]] = np.nan
    (text,) = warnings_of(data, confounders=SMOKING)
    assert "where 'smoker' is 0" in text
    assert advised(text) == {"cigs": "smoker == 1"}
    assert not list(skip_doubts(study_of(data, confounders=SMOKING), explained=["cigs", "smoker"]))


def test_zeros_beside_a_complete_gate_are_doubted_only_if_most_are_blank():
    assert not warnings_of(FULL.assign(cigs=FULL.cigs.mask(CHANCE_GAPS)), confounders=SMOKING)
    blank = FULL.assign(cigs=FULL.cigs.mask((FULL.smoker == 0) & ~CHANCE_GAPS))
    (text,) = warnings_of(blank, confounders=SMOKING)
    assert "'cigs' is always 0 where 'smoker' is 0" in text


def test_an_explained_column_is_not_doubted():
    study = study_of(SKIPPED, confounders=SMOKING)
    assert list(skip_doubts(study))
    assert not list(skip_doubts(study, explained=["cigs"]))


def test_applies_is_not_advised_for_the_outcome_or_by_it():
    for change in ({"y": FULL.y.mask(FULL.site == 3)}, {"bmi": FULL.bmi.where(FULL.y == 1)}):
        (text,) = warnings_of(FULL.assign(**change))
        assert "never observed where" in text
        assert "applies" not in text


def test_a_flag_of_the_gaps_explains_nothing():
    assert not warnings_of(FULL.assign(bmi=FULL.bmi.mask(CHANCE_GAPS), bmi_missing=CHANCE_GAPS))


def test_gaps_at_random_seldom_raise_an_alarm():
    alarms = 0
    for seed in range(60):
        rng, data = np.random.default_rng(seed), cohort(400, seed).round({"age": 0})
        data["bmi"] = data.bmi.mask(rng.random(400) < expit((data.age - 55) / 6))
        data["site"] = pd.Categorical(rng.integers(0, 60, 400))
        alarms += any("never observed" in text for text in warnings_of(data))
    assert alarms <= 3
