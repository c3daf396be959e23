"""The exported matches give the exported weights back."""

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from tests.cohorts import QUICK, survey_cohort, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
READERS = {
    "csv": pd.read_csv,
    "dta": pd.read_stata,
    "parquet": pd.read_parquet,
    "xlsx": pd.read_excel,
}


@pytest.fixture(scope="module")
def imputations():
    data = with_gaps(survey_cohort(150), "x1")[["z", "y", "x1", "x2"]]
    model = bp.ImputationModel(bp.Study(data, "z", "y", ["x1", "x2"]))
    return model.sample(**QUICK | {"draws": 3, "chains": 1, "tune": 2, "thin": 1})


def exported(imputations, path, design, estimand="ATT"):
    result = bp.estimate(imputations, weighting=design, estimand=estimand)
    with pytest.warns(bp.AnalysisWarning, match="without a match is in the file"):
        bp.export(result, path, style="stata")
    original, *others = (x.astype(float) for _, x in READERS[path.suffix[1:]](path).groupby("mi_m"))
    assert original.filter(like="match").isna().all(axis=None)
    return others


@pytest.mark.parametrize("ending", READERS)
def test_each_sets_controls_share_its_treated_row(imputations, tmp_path, ending):
    for frame in exported(imputations, tmp_path / f"a.{ending}", bp.Matching(ratio=2)):
        assert frame.matched_set.isna().equals(frame.weight == 0)
        totals = frame.groupby(["matched_set", "z"]).weight.sum().unstack()
        np.testing.assert_allclose(totals, 1)
        assert totals.index.tolist() == list(range(1, len(totals) + 1))


@pytest.mark.parametrize("estimand", ["ATT", "ATC"])
def test_the_ranges_say_who_is_matched_with_replacement(imputations, tmp_path, estimand):
    design = bp.Matching(ratio=2, replace=True, caliper=0.05)
    for frame in exported(imputations, tmp_path / "a.csv", design, estimand):
        weights = 1.0 * frame.match_first.notna()
        assert (frame.z[weights > 0] == (estimand == "ATT")).all()
        for first, last in frame[["match_first", "match_last"]].dropna().to_numpy():
            weights += frame.match_rank.between(first, last) / (last - first + 1)
        np.testing.assert_allclose(weights, frame.weight, atol=1e-12)
