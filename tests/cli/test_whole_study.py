"""Eligibility, secondary outcomes and alternative analyses, as flags and in a file."""

import inspect
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from bayes_psmi.cli import adjustments, forms, syntax
from bayes_psmi.cli.analysis_file import read_analysis
from bayes_psmi.cli.spelling import Flags
from bayes_psmi.treatments.time_varying import Strategies
from tests.cli.printed import assert_rows_equal, strict_json, words
from tests.cohorts import paper_cohort

ROLES = ["analyze", "cohort.csv", "--treatment", "z", "--outcome", "y", "--confounders"]
FILE = """\
data = "cohort.csv"
treatment = "z"
outcome = "y"
confounders = '''x1 +
   x2 + x3'''
horizon = 50
report = "a.html"
digits = 2
subgroups = ["sex"]

[eligible]
Adults = "age >= 18"
"Low x1" = "x1 < 2"

[secondary]
Gain = "gain"

[secondary.Relapse]
outcome = "status"
time = "days"
event = "relapse"
censored = ["lost", "end"]

[comparisons]
Overlap = { estimand = "ATO" }

[comparisons."Relapse, early"]
outcome = "Relapse"
horizon = 30
censoring = "frail"

[[delta_sensitivity]]
column = "x1"
deltas = [1]

[[delta_sensitivity]]
column = "x3"
deltas = [2]

[labels]
sex = ["Sex", { f = "Female", m = "Male" }]
frail = "Frailty"
"""


@pytest.fixture(autouse=True)
def cohort(tmp_path):
    """Three people are under 18, and 40 more are over 80."""
    rng, n = np.random.default_rng(0), 400
    data = paper_cohort(n).round(3)
    data = data.assign(
        age=np.r_[[15] * 3, [85] * 40, rng.integers(20, 80, n - 43)],
        gain=rng.normal(size=n).round(2),
        days=rng.integers(1, 100, n),
        status=rng.choice(["relapse", "lost", "end"], n),
        frail=rng.integers(0, 2, n),
        sex=rng.choice(["f", "m"], n),
        rare=np.isin(np.arange(n), [*range(100, 110)]).astype(int),
    )
    data.to_csv(tmp_path / "cohort.csv", index=False)
    return data


def test_flags_and_the_file_that_they_write_give_the_library_s_whole_study(run, cohort):
    first = run(
        *(*ROLES, "x1,x2,x3", "--draws", 5, "--chains", 1, "--tune", 2, "--random-seed", 1),
        *("--eligible", "Aged >= 18=age >= 18", "--eligible", "x1 < 2", "--horizon", 50),
        *("--secondary", "Relapse=status;time=days;event=relapse;censored=lost;censored=end"),
        *("--secondary", "gain", "--truncate", 0.95, "--comparisons", "Uncapped:truncate=false"),
        *("--comparisons", "Relapse: early:outcome=Relapse;horizon=30;censoring=frail"),
        *(
            "--report",
            "a.html",
            "--digits",
            5,
            "--write-toml",
            "a.toml",
            "--save",
            "a.nc",
            "--json",
        ),
    )
    assert first.code == 0, first.err
    relapse = bp.Outcome("status", time="days", event="relapse", censored=["lost", "end"])
    main = bp.analyze(
        *(cohort, "z", "y", ["x1", "x2", "x3"]),
        eligible={"Aged >= 18": "age >= 18", "x1 < 2": "x1 < 2"},
        secondary={"Relapse": relapse, "gain": bp.Outcome("gain")},
        **{"draws": 5, "chains": 1, "tune": 2, "random_seed": 1, "horizon": 50, "truncate": 0.95},
    )
    expected = {
        "Relapse": {"outcome": "Relapse", "horizon": 50, "truncate": 0.95},
        "gain": {"outcome": "gain", "truncate": 0.95},
        "Uncapped": {},
        "Relapse: early": {
            **{"outcome": "Relapse", "horizon": 30, "censoring": "frail", "truncate": 0.95}
        },
    }
    found = strict_json(first.out)
    others = {each["label"]: each for each in found["secondary"] + found["comparisons"]}
    assert list(others) == list(expected)
    for label, options in expected.items():
        table = bp.estimate(main.imputations, **options).summary()
        assert_rows_equal(others[label]["estimates"], table)
    assert_rows_equal(found["flow"], main.flow())
    assert (found["assessed"], found["flow"][0]["excluded"]) == (400, 3)
    assert "different_outcomes" in found["differences"]["codes"]
    page = Path("a.html").read_text("utf-8")
    assert f"{main.summary().loc[('MIte', 'RR'), 'estimate']:.5f}" in page
    assert all(label in page for label in expected)

    again = strict_json(run("run", "a.toml", "--json", "--no-reuse").out)
    for name in ("eligible", "flow", "estimates"):
        assert again[name] == found[name]
    for name in ("secondary", "comparisons"):
        assert [x["estimates"] for x in again[name]] == [x["estimates"] for x in found[name]]
    assert read_analysis(Path("a.toml"))["digits"] == 5

    later = run("report", "a.nc", "--comparisons", "Overlap:estimand=ATO")
    assert later.code == 0, later.err
    for text in ("Aged >= 18 3 397", "(Relapse)", "the mean of gain", "Overlap"):
        assert text in words(later.out)


def test_one_file_makes_the_report(run):
    Path("a.toml").write_text("draws = 5\nchains = 1\ntune = 2\n" + FILE)
    done = run("run", "a.toml")
    assert done.code == 0, done.err
    page = Path("a.html").read_text("utf-8")
    assert [x for x in ("Adults", "Gain", "Relapse, early", "Female") if x not in page] == []


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ("x2 + x3", "x2 + x4", "line 4 (confounders)"),
        ("horizon = 50", "horizon = 500", "line 6 (horizon)"),
        ("digits = 2", "digits = -1", "line 8 (digits)"),
        ("a.html", "a.pdf", "line 7 (report)"),
        ('["sex"]', '["sexx"]', "line 9 (subgroups)"),
        ('["sex"]', '["sex", "gain"]', "line 9 (subgroups)"),
        ("age >= 18", "agee >= 18", "line 12 (eligible.Adults)"),
        ("age >= 18", "age >= 180", "line 12 (eligible.Adults)"),
        ("x1 < 2", "x1 <", 'line 13 (eligible."Low x1")'),
        ('"x1 < 2"', "2", 'line 13 (eligible."Low x1")'),
        ('Gain = "gain"', 'Gain = "gian"', "line 16 (secondary.Gain)"),
        ('Gain = "gain"', 'Gain = "x2"', "line 16 (secondary.Gain)"),
        ('outcome = "status"', "", "line 18 (secondary.Relapse)"),
        ('time = "days"', 'times = "days"', "line 20 (secondary.Relapse.times)"),
        ('event = "relapse"', 'event = "relaps"', "line 21 (secondary.Relapse.event)"),
        ('"ATO"', '"ATX"', "line 25 (comparisons.Overlap.estimand)"),
        ('"ATO"', '"ATO", variance = "paper"', "line 25 (comparisons.Overlap."),
        ('estimand = "ATO"', "", "line 25 (comparisons.Overlap)"),
        ('estimand = "ATO"', "draws = 5", "line 25 (comparisons.Overlap.draws)"),
        ('estimand = "ATO"', "horizon = 5", "line 25 (comparisons.Overlap.horizon)"),
        ("Overlap =", "Main =", "line 25 (comparisons.Main)"),
        ('"Relapse"', '"Relaps"', 'line 28 (comparisons."Relapse, early".outcome)'),
        ("horizon = 30", "horizon = 300", 'line 29 (comparisons."Relapse, early".horizon)'),
        ('"frail"', '"frial"', 'line 30 (comparisons."Relapse, early".censoring)'),
        ('column = "x3"', 'column = "x2"', "line 37 (delta_sensitivity.column)"),
        ("deltas = [2]", "deltas = [2]\narm = 7", "line 39 (delta_sensitivity.arm)"),
        ('f = "Female"', 'w = "Female"', "line 41 (labels.sex"),
        ('"Frailty"', '{ 1 = "Frail" }', "line 42 (labels.frail"),
        ("frail = ", "frial = ", "line 42 (labels.frial)"),
    ],
)
def test_a_mistake_is_found_before_sampling_and_its_line_is_named(
    run, monkeypatch, old, new, place
):
    assert FILE.count(old) == 1
    Path("a.toml").write_text(FILE.replace(old, new))
    sample = bp.ImputationModel._sample

    def only_a_trial(model, draws, *others):
        assert draws == 2
        return sample(model, draws, *others)

    monkeypatch.setattr(bp.ImputationModel, "_sample", only_a_trial)
    done = run("run", "a.toml")
    assert (done.code, done.out) == (1, "")
    assert place in done.err.partition("In a.toml, see ")[2], done.err
    assert "--" not in done.err


def test_min_count_holds_in_the_flow_the_other_outcomes_and_the_alternatives(run):
    flags = [*ROLES, "x2", "--eligible", "Adults=age >= 18", "--eligible", "Under 80=age < 80"]
    flags += ["--secondary", "Rare=rare", "--comparisons", "Other:outcome=Rare", "--min-count", 11]
    found = strict_json(run(*flags, "--json").out)
    assert [(x["excluded"], x["remaining"]) for x in found["flow"]] == [(None, None), (None, 357)]
    for each in found["secondary"] + found["comparisons"]:
        table = pd.DataFrame(each["estimates"]).set_index(["method", "measure"]).loc["MIte"]
        assert table.loc[["RR", "mu0", "mu1"], "estimate"].isna().all()
    text = words(run(*flags).out)
    assert "Adults [withheld] [withheld] Under 80 [withheld] 357" in text
    assert "risk ratio [withheld]" in text
    assert "Other [withheld]" in text
    assert not re.search(r"(?<![\d.])397\b", text)


@pytest.mark.parametrize(
    ("column", "slip", "flags"),
    [
        ("days", np.nan, ["--time", "days"]),
        ("days", -1, ["--time", "days"]),
        ("days", np.nan, ["--person-time", "days"]),
        ("y", np.nan, ["--time", "days"]),
        ("frail", np.nan, ["--time", "age", "--entry", "frail"]),
        ("frail", 99, ["--time", "age", "--entry", "frail"]),
        ("days", np.nan, ["--cluster", "days"]),
        ("frail", np.nan, ["--strata", "frail"]),
        ("age", np.nan, ["--sampling-weights", "age"]),
        ("days", np.nan, ["--secondary", "Frail=frail;time=days"]),
    ],
)
def test_the_advice_to_leave_rows_out_can_be_followed(run, cohort, column, slip, flags):
    rows = cohort.index[cohort["y"] == 1][:4]
    cohort.assign(**{column: cohort[column].mask(cohort.index.isin(rows), slip)}).to_csv(
        "cohort.csv", index=False
    )
    refused = run(*ROLES, "x2", *flags)
    assert refused.code == 1
    advice = re.search(r"(?:criterion '([^']+)' in|never at risk with) --eligible", refused.err)
    assert advice, refused.err
    followed = run(*ROLES, "x2", *flags, "--eligible", advice[1] or "frail < age", "--json")
    assert followed.code == 0, followed.err
    cohort.drop(rows).to_csv("cohort.csv", index=False)
    by_hand = strict_json(run(*ROLES, "x2", *flags, "--json").out)
    estimates = [
        [x["estimate"] for x in y["estimates"]] for y in (strict_json(followed.out), by_hand)
    ]
    assert estimates[0] == pytest.approx(estimates[1])


@pytest.mark.parametrize(
    "criteria", [{"Adults (18+)": "age >= 18"}, {"a=b, c": "site == 'a=b'", "x >= 1": "x != 1"}]
)
def test_criteria_are_read_as_the_messages_spell_them(criteria):
    assert syntax.eligible(shlex.split(Flags().with_value("eligible", criteria))[1::2]) == criteria


def test_an_alternative_takes_every_option_of_estimate():
    running = {"imputations", "draws", "cores", "scheduler", "progressbar"}
    options = set(inspect.signature(bp.estimate).parameters) - running
    own = Strategies.changeable
    assert set(forms.ComparisonEntry.__annotations__) == {*options, *adjustments.KEYS, *own}


def test_the_demo_writes_its_data_but_over_no_other_file(run):
    assert run("demo", "--write-data", "nhefs.csv").code == 0
    assert pd.read_csv("nhefs.csv")["age"].equals(bp.datasets.nhefs()["age"])
    assert "must be a new file" in run("demo", "--write-data", "cohort.csv").err
