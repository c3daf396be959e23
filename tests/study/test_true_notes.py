"""Notes about the data say only what is true of them."""

import numpy as np
import pytest

import bayes_psmi as bp
from bayes_psmi.messages import percent
from tests.study.said import cohort, notes_of, warnings_of

DATA = cohort()
LATE = DATA.index >= 1500


@pytest.mark.parametrize("codes", [(0, 1, 2), (1, 2, 3), (0, 1, 2, 3)])
def test_a_status_as_the_outcome_is_doubted_with_a_recoding_that_works(codes):
    data = DATA.assign(y=np.resize([*codes, np.nan], len(DATA)))
    (text,) = warnings_of(data)
    assert "taken as a quantity" in text
    recoded = eval(text.split("as in ")[1].split(", or any")[0], {"data": data})
    study = bp.Study(data.assign(y=recoded), "z", "y", ["age"])
    assert study.event
    assert study.missing == {"y": data.y.isna().sum()}


def test_a_rating_scale_gets_a_note_and_a_count_nothing():
    scale, count = (DATA.assign(y=DATA.index % size) for size in (5, 12))
    assert "taken as a quantity" in notes_of(scale)[0]
    assert warnings_of(scale) == warnings_of(count) == notes_of(count) == []


def test_gaps_where_the_treatment_is_missing_are_not_put_in_an_arm():
    data = DATA.assign(z=DATA.z.mask(LATE), bmi=DATA.bmi.mask(LATE))
    assert notes_of(data) == ["'bmi' is missing only where 'z' is missing too."]
    data.loc[data.index[data.z == 1][:100], "bmi"] = np.nan
    share = 100 / (data.z == 1).sum()
    assert notes_of(data) == [
        f"'bmi' is missing only where 'z' is 1 ({share:.0%} of those rows), and in 500 rows "
        "where 'z' is missing."
    ]


def test_a_level_in_one_arm_owns_up_to_rows_without_a_treatment():
    rare = DATA.index.isin([*DATA.index[DATA.z == 1][:4], 1998, 1999])
    data = DATA.assign(z=DATA.z.mask(LATE), site=np.where(rare, "rare", "usual"))
    (text,) = warnings_of(data, confounders=["age", "site"])
    assert "(4 rows), apart from 2 rows whose treatment is missing" in text


def test_only_none_and_all_round_to_the_ends():
    shares = [0, 0.004, 0.5, 0.996, 1]
    assert list(map(percent, shares)) == ["0%", "under 1%", "50%", "over 99%", "100%"]


def test_a_column_that_is_left_out_is_not_also_said_to_be_kept():
    bmi = DATA.bmi.mask(DATA.index == 0)
    # With a single gap, the exact relation first shows as a close one.
    data = DATA.assign(age=1000 * DATA.age, bmi=bmi, total=1000 * DATA.age + 100 * bmi)
    notes = " ".join(notes_of(data, confounders=["age", "bmi", "total"]))
    assert "'total' is a linear function of 'age' and 'bmi'" in notes
    assert "All are kept" not in notes
