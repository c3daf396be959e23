"""The command looks for an identifier among the columns that it does not keep."""

import bayes_psmi as bp
from tests.study.test_identifiers import visits


def test_an_identifier_that_repeats_is_noticed_and_not_saved(run, tmp_path):
    visits("id").to_csv(tmp_path / "visits.csv", index=False)
    roles = ["--treatment", "z", "--outcome", "y", "--confounders", "age,sex,bmi"]
    run("analyze", "visits.csv", *roles, "--save", "result.nc")
    result = bp.load(tmp_path / "result.nc")
    assert any("'id' is not used, but looks like an identifier" in x for x in result.warnings)
    assert "id" not in result.study.data


def test_only_the_eligible_rows_count_as_repeats(run, tmp_path):
    data = visits("id")
    data.assign(visit=data.groupby("id").cumcount()).to_csv(tmp_path / "visits.csv", index=False)
    roles = ["visits.csv", "--treatment", "z", "--outcome", "y", "--confounders", "age,sex,bmi"]
    for criterion, repeats in {"visit == 0": False, "visit < 2": True}.items():
        done = run("analyze", *roles, "--eligible", criterion, "--json")
        assert ("looks like an identifier" in done.out) == repeats
