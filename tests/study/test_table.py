"""``study.data`` is within the user's reach, and changing it must not corrupt a result."""

import pandas as pd
import pytest

import bayes_psmi as bp
from bayes_psmi.study import reading
from tests.cohorts import estimate_on, fixed_frames, paper_cohort

DATA = paper_cohort(80)
FRAMES = fixed_frames(DATA)


def test_sorting_in_place_changes_neither_the_completed_data_nor_the_file(tmp_path):
    result = estimate_on(DATA, FRAMES)
    result.study.data.sort_values("x2", inplace=True)
    for each in (result, bp.load(bp.save(result, tmp_path / "result.nc"))):
        pd.testing.assert_frame_equal(each.imputations.completed(0), FRAMES[0])


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.sort_values("x2", inplace=True, ignore_index=True),
        lambda data: data.dropna(inplace=True),
        lambda data: data.fillna(0, inplace=True),
        lambda data: data.pop("x2"),
    ],
)
def test_a_change_that_cannot_be_undone_is_refused(change, tmp_path):
    result = estimate_on(DATA, FRAMES)
    change(result.study.data)
    for use in (
        lambda: result.imputations.completed(0),
        lambda: bp.save(result, tmp_path / "r.nc"),
    ):
        with pytest.raises(bp.InputError, match="changed in place"):
            use()
    assert not list(tmp_path.iterdir())


def test_a_column_that_is_added_can_be_used():
    result = estimate_on(DATA, FRAMES)
    result.study.data["high"] = 1.0 * (DATA.x2 > 0)
    assert "high" in bp.regress(result, "y ~ z + high").summary().index


@pytest.mark.parametrize("huge", [0, 10**9])
def test_the_users_table_and_the_studys_never_change_each_other(monkeypatch, huge):
    monkeypatch.setattr(reading, "_HUGE", huge)
    data = bp.datasets.nhefs()
    study, first = bp.Study(data, "qsmk", "death", ["age"]), data.loc[0, ["age", "wt71"]].tolist()
    data.loc[0, "age"] = 99
    study.data.loc[0, "wt71"] = 1.0
    assert [study.data.loc[0, "age"], data.loc[0, "wt71"]] == first
