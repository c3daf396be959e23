"""Plausible slips that would otherwise give another analysis, or a misleading file."""

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from tests.cohorts import ROLES, paper_cohort

DATA, FULL = paper_cohort(), paper_cohort(gaps=False)


@pytest.mark.parametrize(
    "formula", ["x1 + x1**2", "x1^2 + x2", "x2 + x1*x1", "x1:x1", "exp(x1)**2", "x2:x1**2"]
)
def test_a_power_outside_i_is_refused(formula):
    with pytest.raises(bp.InputError, match=r"Write a square as I\("):
        bp.Study(DATA, "z", "y", formula)


def test_a_power_of_a_sum_gives_the_products():
    assert set(bp.Study(DATA, "z", "y", "(x1 + x2)**2").terms) == {"x1", "x2", "x1:x2"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x1": DATA.x1.fillna(-99)}, "'x1' has -99, far from"),
        ({"y": DATA.y.mask(DATA.index % 9 == 0, 9)}, "'y' has 9, far from"),
        ({"x3": DATA.x3.map({0: "a", 1: "b"}).fillna("Unknown")}, "'x3' has 'Unknown', kept as"),
    ],
)
def test_a_likely_missing_code_is_doubted_once_with_or_without_the_reader(
    change, message, tmp_path
):
    DATA.assign(**change).to_csv(tmp_path / "data.csv", index=False)
    for data in (DATA.assign(**change), bp.read_table(tmp_path / "data.csv")):
        with pytest.warns(bp.AnalysisWarning, match=message) as raised:
            bp.Study(data, **ROLES)
        assert len(raised) == 1


def test_an_ordinal_family_says_which_order_it_takes():
    labels = ["none", "mild", "severe"]
    scale = pd.cut(DATA.x1, [-np.inf, -0.5, 0.5, np.inf], labels=labels, ordered=False)

    def model(column):
        study = bp.Study(DATA.assign(x1=column), **ROLES)
        return bp.ImputationModel(study, families={"x1": "ordinal"})

    with pytest.warns(bp.AnalysisWarning, match="'mild' < 'none' < 'severe'.*alphabetical"):
        model(scale.astype(object))
    (note,) = (n for n in model(scale.cat.set_categories(labels))._notes if "order" in n.text)
    assert "'none' < 'mild' < 'severe'" in note.text
    assert not note.warning


def test_a_file_that_codes_no_as_1_is_doubted(tmp_path):
    data = FULL.assign(z=pd.Categorical.from_codes(1 - FULL.z, ["Yes", "No"]))
    data.to_stata(tmp_path / "data.dta", write_index=False)
    with pytest.warns(bp.AnalysisWarning, match="'No' counts as 1.*wrong way round"):
        bp.Study(bp.read_table(tmp_path / "data.dta"), **ROLES)


@pytest.mark.parametrize(
    ("write", "name"), [(bp.save, "a.csv"), (bp.report, "a.xlsx"), (bp.report, "a.PDF")]
)
def test_a_file_of_another_kind_is_not_overwritten(paper_result, tmp_path, write, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(bp.InputError, match="is named like a"):
        write(paper_result, tmp_path / name)
    assert (tmp_path / name).read_text() == "mine"


def test_alpha_in_place_of_the_coverage_is_refused():
    with pytest.raises(bp.InputError, match="ci_prob is the intervals' coverage"):
        bp.analyze(FULL, **ROLES, ci_prob=0.05)


def test_imbalance_under_a_cap_points_to_the_cap():
    with pytest.warns(bp.AnalysisWarning, match="still differ.*a higher cap"):
        bp.analyze(FULL, **ROLES, truncate=0.8)
