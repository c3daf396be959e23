"""Long data as users have them: each form gives the same answer, or a clear error."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import bayes_psmi as bp
from bayes_psmi.study.study import data_of
from tests.longitudinal.by_hand import CONFOUNDERS, cohort

pytestmark = pytest.mark.usefixtures("no_sampling")
DATA = cohort().assign(y=lambda data: data.y.clip(upper=1))
BY = DATA.groupby("id")
WIDE = DATA.set_index(["id", "t"]).unstack().stack(future_stack=True).reset_index()
SKIPPED = (DATA.t == 1) & (BY.t.transform("max") == 2) & (DATA.id % 5 == 0)
LABELLED = DATA.assign(a=DATA.a.map({0: "none", 1: "drug"}))
SETTINGS = ("strategies", "pooled", "numerator", "model", "dropout")


def arguments(data=DATA, confounders=CONFOUNDERS, **options):
    settings = {name: options.pop(name) for name in SETTINGS if name in options}
    roles = {"treatment": bp.TimeVarying("a", "id", "t", **settings), "outcome": "y", "time": "t"}
    return {"data": data, "confounders": confounders} | roles | options


def figures(result):
    return result.summary().loc["MIte"][["estimate", "se"]].to_numpy()


def analysed(data=DATA, **options):
    return figures(bp.analyze(**arguments(data, **options)))


FORMS = {
    "shuffled": DATA.sample(frac=1, random_state=0),
    "repeated index": DATA.set_axis(DATA.id.to_numpy()),
    "text ids": DATA.assign(id="p" + DATA.id.astype(str)),
    "mixed ids": DATA.assign(id=[x if x % 2 else f"p{x}" for x in DATA.id]),
    "boolean": DATA.assign(a=DATA.a > 0, y=DATA.y > 0),
    "nullable": DATA.convert_dtypes(),
    "polars": pl.DataFrame(DATA.to_dict("list")),
    "from 1": DATA.assign(t=DATA.t + 1),
    "halves": DATA.assign(t=DATA.t / 2),
    "hundreds": DATA.assign(t=100 * DATA.t - 100),
    "rounded months": DATA.assign(t=(DATA.t / 12).round(3)),
    "inexact tenths": DATA.assign(t=(DATA.t / 10 + DATA.id) - DATA.id),
    "blank ends": WIDE,
    "blank ends with age": WIDE.assign(age=WIDE.groupby("id").age.transform("first")),
    "baseline once": DATA.assign(age=DATA.age.where(DATA.t == 0)),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_form_of_the_table_does_not_matter(form):
    np.testing.assert_allclose(analysed(FORMS[form]), analysed(), rtol=1e-6)


def test_labels_and_odd_names_do_not_matter():
    names = {"a": "on drug", "id": "no.", "t": "time (y)", "x": "lag {x}"}
    result = bp.analyze(
        LABELLED.rename(columns=names),
        bp.TimeVarying("on drug", "no.", "time (y)"),
        "y",
        ["age", "lag {x}", "lag(`on drug`)", "lag(`lag {x}`)"],
        time="time (y)",
        treated="drug",
    )
    np.testing.assert_allclose(figures(result), analysed(), rtol=1e-6)
    assert any("is 1 for 'drug' and 0 for 'none'" in note for note in result.notes)


def test_a_horizon_may_be_any_period():
    expected = analysed(horizon=1)
    np.testing.assert_allclose(analysed(DATA.assign(t=DATA.t / 12), horizon=1 / 12), expected)
    np.testing.assert_allclose(analysed(DATA.assign(t=DATA.t - 1), horizon=0), expected)


HISTORIES = {
    "lag(x, 2)": BY.x.shift(2, fill_value=0),
    "first(x)": BY.x.transform("first"),
    "cumsum(x)": BY.x.cumsum(),
    "lag(cumsum(a))": BY.a.cumsum() - DATA.a,
    "cumsum(x > 0)": (DATA.x > 0).groupby(DATA.id).cumsum(),
    "lag(exp(x)):age": np.exp(DATA.x).groupby(DATA.id).shift(fill_value=0) * DATA.age,
}


@pytest.mark.parametrize("term", HISTORIES)
def test_a_history_is_the_column_that_pandas_makes(term):
    expected = analysed(DATA.assign(own=HISTORIES[term]), confounders="age + own")
    np.testing.assert_allclose(analysed(confounders=f"age + {term}"), expected, rtol=1e-6)


def test_a_skipped_visit_has_gaps_only_in_what_is_unknown():
    rising = DATA.assign(age=DATA.age + DATA.t)
    study = bp.Study(**arguments(rising[~SKIPPED].sample(frac=1, random_state=0)))
    assert data_of(study).lacking == dict.fromkeys("ax", SKIPPED.sum())
    np.testing.assert_allclose(study.data[["id", "t", "age"]], rising[["id", "t", "age"]])
    codes = {note.code for note in data_of(study).notes}
    assert {"skipped_visits", "known_over_time", "status_between_visits"} <= codes
    frames = [rising.sample(frac=1, random_state=k).reset_index(drop=True) for k in (1, 2)]
    result = bp.estimate(bp.Imputations.from_frames(study, frames))
    np.testing.assert_allclose(figures(result), analysed(rising), rtol=1e-6)


def test_a_gap_in_a_treatment_that_nobody_stops_is_filled_only_where_it_is_certain():
    data = DATA.assign(a=BY.a.cummax())
    study = bp.Study(**arguments(data.assign(a=data.a.mask(SKIPPED))))
    is_open = SKIPPED & (data.a.shift() < data.a.shift(-1))
    np.testing.assert_array_equal(study.data.a, data.a.mask(is_open))


def test_eligibility_is_judged_in_the_first_period():
    eligible, kept = {"High": "x > -0.5"}, BY.x.transform("first") > -0.5
    expected = analysed(DATA[kept])
    np.testing.assert_allclose(analysed(eligible=eligible), expected, rtol=1e-6)
    gaps = DATA.assign(x=DATA.x.mask(DATA.index % 7 == 0))
    study = bp.Study(**arguments(gaps, eligible=eligible))
    frames = [DATA, DATA.sample(frac=1, random_state=0)]
    result = bp.estimate(bp.Imputations.from_frames(study, frames))
    np.testing.assert_allclose(figures(result), expected, rtol=1e-6)
    assert f"{kept[DATA.t == 0].sum()} of 400 individuals met" in repr(result)


def rule(text):
    return {"strategies": {"never": 0, "rule": text}}


FILLED = WIDE.assign(a=WIDE.groupby("id").a.ffill())
STARTS = DATA.assign(a=BY.a.cummax())
REFUSED = [
    ("occur again in 1 row", {"data": pd.concat([DATA, DATA[:1]])}),
    ("goes on after the event", {"data": DATA.assign(y=DATA.y.mask(SKIPPED, 1))}),
    ("final status in every row", {"data": DATA.assign(y=BY.y.transform("max"))}),
    ("last visit and at the one before", {"data": FILLED}),
    ("goes on after the dropout", {"data": DATA.assign(d=SKIPPED), "dropout": "d"}),
    ("starts after the first period", {"data": DATA[(DATA.t > 0) | (DATA.id > 50)]}),
    ("nobody has a row for 6", {"data": DATA.assign(t=DATA.t.map({0: 0, 1: 3, 2: 9}))}),
    ("even steps", {"data": DATA.assign(t=DATA.t.map({0: 0, 1: 0.3, 2: 1}))}),
    ("must hold numbers", {"data": DATA.assign(t=DATA.t.astype(str))}),
    ("Group the visits", {"data": DATA.assign(t=DATA.t * (365 + DATA.id))}),
    ("'id' is missing", {"data": DATA.assign(id=DATA.id.mask(SKIPPED))}),
    ("has one row", {"data": DATA[DATA.t == 0]}),
    ("needs two levels", {"data": DATA.assign(a=DATA.a + SKIPPED)}),
    ("outside its bounds", {"bounds": {"x": (0, 9)}}),
    ("If its earlier measurements", {"confounders": "x + lag(y)"}),
    ("that it is to predict", {"confounders": "x + cumsum(a)"}),
    ("whole number of periods", {"confounders": "lag(x, 0)"}),
    ("impossible here", {"data": STARTS, "strategies": {"never": 0, "stop": [1, 0, 0]}}),
    ("list has 2 periods", {"strategies": {"never": 0, "late": [0, 1]}}),
    ("are the same", {"strategies": {"never": 0, "none": [0, 0, 0]}}),
    ("Nobody follows the strategy 'always'", {"data": DATA.assign(a=DATA.a * (DATA.t > 0))}),
    ("period that it decides", rule("a == 1")),
    ("1 for treated", {"data": DATA.assign(a=DATA.a + 1), "treated": 2} | rule("lag(a) == 2")),
    ("1 for treated", {"data": LABELLED, "treated": "drug"} | rule("lag(a) == 'drug'")),
    ("must be one of the periods", {"horizon": 1.5}),
    ("changes over time", {"model": "a + x"}),
    ("no term for the treatment", {"model": "t"}),
    ("must be in a marginal structural model", {"numerator": "age", "model": "a + t"}),
    ("depends on values", {"model": "a + t"} | rule("x > 0")),
    ("The person is the cluster", {"cluster": "id"}),
    ("cannot be used with", {"estimand": "ATT"}),
    ("cannot be used with", {"augment": True}),
]


@pytest.mark.parametrize(("words", "options"), REFUSED, ids=[words for words, _ in REFUSED])
def test_a_mistake_is_refused_before_sampling(words, options):
    data = options.get("data", DATA)
    with_gaps = data.assign(x=data.x.mask(data.index % 11 == 3))
    with pytest.raises(bp.InputError, match=words):
        bp.analyze(**arguments(**options | {"data": with_gaps}))
