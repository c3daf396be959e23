"""``bayes-psmi run``, and the TOML files that ``analyze`` writes for it."""

import re
import tomllib
from pathlib import Path

import pytest

import bayes_psmi as bp
from bayes_psmi.cli.analysis_file import read_analysis
from bayes_psmi.cli.options import OPTIONS
from tests.cli.printed import assert_rows_equal, strict_json
from tests.cohorts import paper_cohort

ROOT = Path(__file__).parents[2]
ROLES = 'data = "cohort.csv"\ntreatment = "z"\noutcome = "y"\nconfounders = ["x1", "x2", "x3"]\n'


@pytest.fixture(autouse=True)
def cohort(tmp_path):
    data = paper_cohort(150).round(3)
    data.fillna({"x1": 999, "x3": -9}).to_csv(tmp_path / "cohort.csv", index=False)
    return data


def test_a_written_file_repeats_an_unseeded_run_from_another_folder(run, monkeypatch):
    Path("plans").mkdir()
    first = run(
        *("analyze", "cohort.csv", "--treatment", "z", "--outcome", "y", "--json"),
        *("--confounders", "x1 + x2 + x3", "--na-values", "-9", "--na-values", "x1=999"),
        *("--bounds", "x1=-8,", "--priors", "y~x2=Normal(mu=0, sigma=1)", "--no-flexible"),
        *("--draws", 10, "--chains", 1, "--delta-sensitivity", "x1=1;arm=0"),
        *("--export", "long.csv", "--write-toml", "plans/a.toml"),
    )
    assert first.code == 0, first.err
    exported = Path("long.csv").read_bytes()
    Path("long.csv").unlink()
    written = tomllib.loads(Path("plans/a.toml").read_text(encoding="utf-8"))
    assert written["data"] == "../cohort.csv"
    Path("elsewhere/deeper").mkdir(parents=True)
    monkeypatch.chdir("elsewhere/deeper")
    second = run("run", "../../plans/a.toml", "--json")
    before, after = strict_json(first.out), strict_json(second.out)
    assert written["random_seed"] == before["random_seed"]
    assert after["estimates"] == before["estimates"]
    assert after["sensitivity"][0]["estimates"] == before["sensitivity"][0]["estimates"]
    assert Path("../../long.csv").read_bytes() == exported


def test_a_file_and_the_flags_share_a_checkpoint_and_its_seed(run):
    Path("a.toml").write_text(ROLES + 'draws = "auto"\nmax_time = 600\ncheckpoint = "run.kept"\n')
    paper_cohort(150).to_csv("cohort.csv", index=False)
    first = strict_json(run("run", "a.toml", "--json").out)
    flags = ["analyze", "cohort.csv", "--treatment", "z", "--outcome", "y", "--json"]
    flags += ["--confounders", "x1,x2,x3", "--checkpoint"]
    again = strict_json(run(*flags, "run.kept", "--draws", "auto", "--max-time", 900).out)
    assert (again["random_seed"], again["estimates"]) == (first["random_seed"], first["estimates"])
    assert "other settings: --draws auto" in run(*flags, "run.kept").err
    assert "is the input file" in run(*flags, "cohort.csv").err


def test_lists_and_tables_mean_what_they_do_in_python(run, cohort):
    text = """
        na_values = [-9, {x1 = 999}]
        treated = 0
        draws = 10
        chains = 1
        random_seed = 4
        bounds = {x1 = [-inf, 4]}
        families = {x1 = "normal"}
        [priors]
        coefficients = "Normal(sigma=0.5)"
    """
    Path("a.toml").write_text(ROLES + text, encoding="utf-8-sig")
    expected = bp.analyze(
        cohort,
        *("z", "y", ["x1", "x2", "x3"]),
        treated=0,
        draws=10,
        chains=1,
        random_seed=4,
        bounds={"x1": (None, 4)},
        families={"x1": "normal"},
        priors=bp.Priors(coefficients=bp.Prior("Normal", sigma=0.5)),
    )
    done = run("run", "a.toml", "--json")
    assert_rows_equal(strict_json(done.out)["estimates"], expected.summary())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROLES + "random-seed = 1", "Did you mean 'random_seed'"),
        (
            ROLES + 'draws = "10"',
            "draws takes a whole number without quotes, or \"auto\"; not '10'",
        ),
        (ROLES + "draws = true", "draws takes a whole number"),
        (ROLES + 'augment = "false"', "augment takes true or false"),
        (ROLES + "bounds = {x1 = [0]}", "two limits for each column"),
        (ROLES + "subgroups = [{column = 'x3'}]", "subgroups has no 'column'"),
        (ROLES + "[[delta_sensitivity]]\ncolumn = 'x1'", "needs 'deltas'"),
        (ROLES + "[families]\nx1 = 'normal'\ndraws = 5", "move it above the first [table]"),
        (ROLES + "title = 'Mine'", "title has no effect without report"),
        (ROLES + "estimand = 'ATX'", 'estimand = "ATX" is not known'),
        (ROLES + "save = 'a.toml'", "is the TOML file"),
        (ROLES + "estimand = ATT", "line 5"),
        ("data = 'cohort.csv'", "needs 'treatment', 'outcome' and 'confounders'"),
    ],
)
def test_a_slip_in_the_file_is_refused_in_the_file_s_own_spelling(run, text, message):
    Path("a.toml").write_text(text, encoding="utf-8")
    done = run("run", "a.toml")
    assert (done.code, done.out) == (1, "")
    assert message in done.err
    assert "--" not in done.err


def test_the_manual_names_every_option_and_its_files_are_valid(tmp_path):
    manual = (ROOT / "docs/reference/command.md").read_text(encoding="utf-8")
    assert [name for name, each in OPTIONS.items() if each.flag not in manual] == ["data"]
    [example] = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    (tmp_path / "a.toml").write_text(example, encoding="utf-8")
    for file in (tmp_path / "a.toml", ROOT / "examples/nhefs.toml"):
        assert read_analysis(file)["treatment"] == "qsmk"
    assert Path(read_analysis(ROOT / "examples/nhefs.toml")["data"]).is_file()


def test_an_option_below_the_table_of_outcomes_is_not_taken_for_an_outcome(tmp_path):
    (file := tmp_path / "study.toml").write_text('[secondary]\nsampling_weights = "weight"\n')
    with pytest.raises(ValueError, match="move it above the first"):
        read_analysis(file)
