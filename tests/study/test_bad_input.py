"""Bad input is refused before any sampling, with the column, the cause and the remedy."""

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from bayes_psmi.runtime.limits import LIMITS
from tests.cohorts import ROLES, paper_cohort

pytestmark = pytest.mark.usefixtures("no_sampling")
DATA = paper_cohort(200)
STRAY = DATA.x2.round(2).astype(str).mask(DATA.index == 3, "low")

CASES = [
    (DATA, {"outcome": "Y"}, "no column 'Y'. Did you mean 'y'"),
    (DATA, {"confounders": "x1 + xx2"}, "no column 'xx2'. Did you mean 'x2'"),
    (DATA.assign(z=1), {}, "'z' has only one level.*Both arms"),
    (DATA.assign(z=np.arange(200) % 3), {}, "'z' has 3 levels.*recode"),
    (DATA.assign(z=DATA.z + 1), {}, "levels 1 and 2. Say which is treated: treated=2"),
    (DATA.assign(y=DATA.y + 1), {}, "'y' has the levels 1 and 2.*event=2"),
    (DATA.assign(z=np.where(DATA.z, "B", "A")), {"treated": "C"}, "treated='C' is not one of"),
    (DATA.assign(y=0), {}, "'y' is 0 in every observed row"),
    (DATA.assign(y=np.array(list("abc"))[DATA.index % 3]), {}, "'y' has 3 levels"),
    (DATA.assign(y=DATA.x2 * 2), {"event": 1}, "without event="),
    (DATA.assign(y=DATA.y.where(DATA.z == 0)), {}, "'y' is never observed where 'z' is 1"),
    (DATA, {"confounders": ["x1", "z"]}, "'z' is given as the treatment and a confounder"),
    (DATA, {"confounders": ["x1", "x1"]}, "'x1' is given twice"),
    (DATA, {"auxiliary": ["x2"]}, "'x2' is given as a confounder and auxiliary"),
    (DATA, {"confounders": []}, "No confounders"),
    (DATA, {"confounders": [0]}, "named by text"),
    (DATA.assign(x1=np.nan), {}, "'x1' is missing in every row"),
    (DATA.assign(x2=DATA.x2.mask(DATA.index == 7, np.inf)), {}, "'x2' has 1 infinite.*row 7"),
    (DATA[:0], {}, "table is empty"),
    (DATA.to_numpy(), {}, "must be a pandas or polars DataFrame"),
    (pd.concat([DATA, DATA.x2], axis=1), {}, "Several columns are called 'x2'"),
    (DATA.assign(x2=STRAY), {}, "'x2' holds numbers mixed with text, such as 'low'"),
    (DATA.assign(x2=DATA.x2.astype(str)), {}, "'x2' holds numbers stored as text"),
    (DATA.assign(x2=pd.date_range("2020", periods=200)), {}, "'x2' holds dates"),
    (
        DATA.assign(x2=[f"P{i}" for i in range(200)]),
        {},
        "'x2' has 200 different labels.*identifier",
    ),
    (DATA.assign(x2=np.arange(200) + 1000), {}, "'x2'.*like an identifier"),
    (DATA.assign(x2=DATA.z * 5 + DATA.x2 / 9), {}, "predicted perfectly by 'x2'"),
    (DATA, {"estimand": "ate"}, "estimand='ate' is not known"),
    (DATA, {"estimand": "ATT", "variance": "paper"}, "ATE only"),
    (DATA, {"truncate": 99}, "truncate is the quantile"),
    (DATA, {"ci_prob": 95}, "ci_prob is the intervals' coverage"),
    (DATA, {"draws": 1, "chains": 1}, "at least 2 imputations"),
    (DATA, {"draws": 2.5}, "draws must be a whole number"),
    (DATA, {"cores": 0}, "cores must be a whole number of at least 1"),
    (DATA, {"random_seed": -1}, "random_seed must be"),
    (DATA, {"sampler": "nuts"}, "sampler='nuts' is not known"),
    (DATA, {"families": {"x2": "normal"}}, "'x2', which is complete"),
    (DATA, {"families": {"x1": "gamma"}}, "'gamma' is not known"),
    (DATA, {"families": {"x1": "lognormal"}}, "'x1' cannot have the family 'lognormal'"),
    (DATA, {"families": {"z": "normal"}}, "'z' cannot have the family"),
    (DATA, {"priors": bp.Prior("Normal")}, "must be a bp.Priors"),
    (
        DATA.assign(y=DATA.y.mask(DATA.index < 5)),
        {"include_outcome": False},
        "'y' has missing values",
    ),
    (DATA, {"draws": 10**6}, "4,000,000 imputations; the limit is 100,000"),
]


@pytest.mark.parametrize(("data", "options", "message"), CASES, ids=[case[2] for case in CASES])
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(bp.InputError, match=message):
        bp.analyze(data, **ROLES | options)


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("rows", 100, "200 rows; the limit is 100"),
        ("design columns", 3, "4 design columns; the limit is 3"),
        ("coefficients", 5, "'x1' has (9|10) coefficients"),
        ("levels", 1, "2 levels; the limit is 1"),
    ],
)
def test_a_request_past_a_limit_is_refused_with_the_figures(monkeypatch, limit, value, message):
    monkeypatch.setitem(LIMITS, limit, value)
    with pytest.raises(bp.InputError, match=message):
        bp.analyze(DATA.astype({"x3": "category"}), **ROLES)


def test_draws_that_cannot_fit_in_memory_are_refused(monkeypatch):
    monkeypatch.setattr("bayes_psmi.runtime.limits.total_memory", lambda: 10**8)
    with pytest.raises(bp.InputError, match=r"100,000 imputations.*GB of memory.*has 0\.1 GB"):
        bp.analyze(paper_cohort(2000), **ROLES, draws=25_000)


@pytest.mark.parametrize(
    "labels", [(0, 1), (0.0, 1.0), (False, True), ("no", "yes"), ("No", "YES"), ("0", "1")]
)
def test_the_usual_pairs_need_no_hint(labels):
    data = paper_cohort(200, gaps=False)
    recode = dict(enumerate(labels))
    result = bp.analyze(data.assign(z=data.z.map(recode), y=data.y.map(recode)), **ROLES)
    assert result.study.treated == result.study.event == labels[1]
    pd.testing.assert_frame_equal(result.summary(), bp.analyze(data, **ROLES).summary())
