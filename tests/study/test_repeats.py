import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests.study.said import cohort, warnings_of

DATA = cohort(400).assign(bmi=lambda d: d.bmi.mask(d.index % 5 == 0))


def categories(n, columns, seed=0):
    """Related yes/no columns, which also drive the treatment and the outcome."""
    rng = np.random.default_rng(seed)
    frailty = rng.normal(size=n)
    data = pd.DataFrame({f"c{j}": 1 * (frailty + rng.normal(size=n) > 0.5) for j in range(columns)})
    risk = expit(2 * data.mean(axis=1) - 1)
    return data.assign(z=rng.binomial(1, risk), y=rng.binomial(1, risk))


def repeats(data):
    confounders = [name for name in data if name in ("age", "bmi") or name.startswith("c")]
    return [text for text in warnings_of(data, confounders=confounders) if "repeat" in text]


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d,
        lambda d: d.reset_index(drop=True),
        lambda d: d.assign(id=range(len(d))).reset_index(drop=True),
        lambda d: d.assign(visits=[[1]] * len(d)).reset_index(drop=True),
    ],
)
def test_four_copies_of_each_row_are_counted(change):
    (text,) = repeats(change(DATA.loc[DATA.index.repeat(4)]))
    assert text.startswith("1,200 of the 1,600 rows repeat")
    assert "positions 0 and 1" in text


def test_an_appended_part_is_counted():
    (text,) = repeats(pd.concat([DATA, DATA[100:120]], ignore_index=True))
    assert text.startswith("20 of the 420 rows repeat")
    assert "positions 100 and 400" in text


def test_copies_are_found_among_rounded_values():
    data = cohort(1000).round({"age": 0, "bmi": 1})
    assert not repeats(data)
    assert repeats(pd.concat([data, data[:400]], ignore_index=True))


@pytest.mark.parametrize("where", ["'id'", "the index"])
def test_an_identifier_shows_copies_among_categories(where):
    data = categories(600, 3)
    copied = pd.concat([data, data[:60]])
    (text,) = repeats(copied.reset_index(names="id") if where == "'id'" else copied)
    assert text.startswith("60 of the 660 rows repeat")
    assert f"and in {where}" in text


def test_categories_that_all_occur_three_times_over_are_doubted():
    (text,) = repeats(pd.concat([categories(600, 3)] * 3, ignore_index=True))
    assert "a multiple of 3 times" in text


@pytest.mark.parametrize("columns", [1, 4, 12, 25])
@pytest.mark.parametrize("n", [100, 3000])
def test_categories_repeat_by_nature(n, columns):
    data = categories(n, columns)
    assert not repeats(data)
    assert not repeats(data.assign(id=range(n), household=data.index // 2))
    assert not repeats(data.set_axis(data.index % (n // 2)))
