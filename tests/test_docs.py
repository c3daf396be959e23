"""The manual's code runs and prints what the manual says, and its links lead somewhere."""

import ast
import inspect
import json
import re
import runpy
import shlex
import sys
import tomllib
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayes_psmi as bp
from bayes_psmi.cli import app
from bayes_psmi.imputation.sampler import settings

ROOT = Path(__file__).parents[1]
MANUAL = sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("docs/**/*.md"))
PAGES = ["README.md", *MANUAL, "models/README.md"]
NUMBER = r"-?\d+\.\d+"
PYMC_SAMPLES = re.compile(r'pm\.sample\(|with model\.pymc|sampler="pymc"')
"""Code that needs PyMC's own samplers, which must be compiled first."""
USES_PYMC = re.compile(r"\b(pm|az\w*)\.|idata|prior_predictive|power_scaling")
"""Code that calls PyMC or ArviZ for more than the chains, and so is run with both versions."""


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language="python3?|py"):
    return re.findall(rf"^ *```(?:{language})\n(.*?)^ *```", read(page), re.DOTALL | re.MULTILINE)


def quick_blocks(page):
    return list(takewhile(lambda block: not PYMC_SAMPLES.search(block), blocks(page)))


def in_its_tier(page):
    uses_pymc = USES_PYMC.search("".join(blocks(page)))
    return pytest.param(page, marks=pytest.mark.pymc if uses_pymc else pytest.mark.slow)


def run(page, code=None):
    """Run a page's blocks in order, and return the names that they define."""
    scope = {"__name__": "__main__"}
    for number, block in enumerate(blocks(page) if code is None else code, start=1):
        exec(compile(inspect.cleandoc(f"\n{block}"), f"{page}, block {number}", "exec"), scope)
    return scope


def command(*arguments):
    done = CliRunner().invoke(app, list(arguments), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def effects(text):
    """The estimate and limits on the first lines for the risk difference and the risk ratio."""
    lines = [re.search(rf"^  risk {name} .*\)", text, re.M)[0] for name in ("difference", "ratio")]
    return [float(number) for line in lines for number in re.findall(NUMBER, line)]


def files_here():
    return {path.name for path in Path.cwd().iterdir()}


def assert_intervals_hold_their_estimates(scope):
    for result in (each for each in scope.values() if isinstance(each, bp.Result)):
        table = result.summary().loc["MIte"]
        assert table["estimate"].between(table["lower"], table["upper"], "neither").all()


@pytest.fixture(autouse=True)
def _in_an_empty_folder_on_one_core(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    yield
    plt.close("all")


@pytest.fixture
def few_draws(monkeypatch):
    """At most 50 imputations, which is the least for reweighting, and two replicates."""
    read_settings, simulate = settings.read_settings, bp.simulation.run

    def shortened(*arguments):
        asked = read_settings(*arguments)
        return replace(asked, draws=min(asked.draws, 50), chains=1, tune=10, thin=1)

    monkeypatch.setattr(settings, "read_settings", shortened)
    monkeypatch.setattr(
        bp.simulation,
        "run",
        lambda *args, **options: simulate(*args, **options | {"replicates": 2}),
    )


@pytest.fixture
def readers_files():
    """The files that the manual supposes its reader to have."""
    data, rng = bp.datasets.nhefs(), np.random.default_rng(1)
    cohort = data[["qsmk", "death", "sex", "age", "income"]].assign(
        bmi=np.where(data.index % 50, rng.normal(27, 4, len(data)).round(1), 999),
        gstm1=rng.choice(["null", "present"], len(data)),
    )
    labels = {"age": "Age at entry", "bmi": "Body mass index"}
    cohort.to_stata("cohort.dta", write_index=False, variable_labels=labels)
    cohort.to_csv("cohort.csv", index=False)
    Path("laboratory.csv").write_text("patient,crp\n1,<5\n2,7.5\n3,\n4,12\n", encoding="utf-8")

    def completed(number):
        drawn = {n: rng.choice(data[n].dropna(), len(data)) for n in ("income", "hbp")}
        return data.fillna(pd.DataFrame(drawn)).assign(**{".imp": number, ".id": data.index + 1})

    pd.concat(map(completed, range(1, 6))).to_csv("long.csv", index=False)


# What each page says of its own code, as far as that holds with few draws.


def check_weights(scope):
    for name in ("result", "entropy", "cbps", "robust"):
        estimate = scope[name].summary().loc["MIte", "MD"]["estimate"]
        assert f"{estimate:.2f} kg" in read("docs/guides/weights.md")


def check_subgroups(scope):
    for estimate in scope["by_sex"].summary()["estimate"].xs("MD", level="measure"):
        assert f"{estimate:.2f} kg" in read("docs/guides/subgroups.md")


def check_contrast(page, contrast):
    def check(scope):
        effect = scope["result"].summary().loc["MIte", contrast, "MD"]
        assert "{estimate:.2f} kg ({lower:.2f} to {upper:.2f})".format(**effect) in read(page)
        assert f"p = {scope['result'].joint_test().loc['MD', 'p_value']:.2f}" in read(page)

    return check


def check_rates(scope):
    ratio = scope["result"].summary().loc["MIte", "IRR"]
    assert "{estimate:.2f} ({lower:.2f} to {upper:.2f})".format(**ratio) in read(
        "docs/guides/rates.md"
    )


def check_competing_events(scope):
    plain, weighted = scope["result"], scope["weighted"]
    assert any("censoring=" in warning for warning in plain.warnings)
    assert weighted.warnings == []
    risks = [each.summary().loc["MIte", "estimate"][["mu0", "mu1"]] for each in (plain, weighted)]
    assert (risks[0] < risks[1]).all()


def check_over_time(scope):
    effect = scope["result"].summary().loc["MIte", "always vs never", "RD"]
    assert abs(effect["estimate"] + 0.13) < 4 * effect["se"]
    visits = {"id": [1, 1, 2], "day": [0, 800, 0], "futime": [900, 900, 400], "status": [2, 2, 0]}
    years = scope["by_year"](pd.DataFrame(visits).assign(x=[5, 6, 7])).fillna(-1)
    assert years[["x", "status"]].T.values.tolist() == [[5, -1, 6, 7, -1], [0, 0, 2, 0, -1]]
    assert "always against never is -0.13" in read("docs/guides/time-varying.md")


def check_files(scope):
    assert scope["laboratory"]["crp"].dropna().tolist() == ["<5", 7.5, 12]
    assert scope["data"].attrs["bayes_psmi"]["variable_labels"]["bmi"] == "Body mass index"


def check_from_r(scope):
    assert len(scope["result"].imputations) == 5


def check_priors(scope):
    assert scope["expected"]["prior_predictive"]["death"].shape == (1, 100, 1629)


def check_reports(scope):
    assert {"report.docx", "report.html", "figure.pdf"} <= files_here()


def check_saving(scope):
    pd.testing.assert_frame_equal(scope["loaded"].summary(), scope["result"].summary())
    assert pd.read_csv("imputed.csv")[".imp"].max() == len(scope["result"].imputations)


def check_delta(scope):
    assert scope["departure"].tipping_points.loc["MD", "below"] == pytest.approx(-40, abs=8)


def check_simulation(scope):
    assert bp.simulation.performance(scope["results"])["used"].eq(2).all()


CLAIMS = {
    "docs/start/from-r.md": check_from_r,
    "docs/guides/arms.md": check_contrast("docs/guides/arms.md", "2 vs 0"),
    "docs/guides/dose.md": check_contrast("docs/guides/dose.md", "30 vs 10"),
    "docs/guides/competing-events.md": check_competing_events,
    "docs/guides/missing-not-at-random.md": check_delta,
    "docs/guides/priors.md": check_priors,
    "docs/guides/rates.md": check_rates,
    "docs/guides/read-data.md": check_files,
    "docs/guides/report.md": check_reports,
    "docs/guides/save-and-export.md": check_saving,
    "docs/guides/simulation.md": check_simulation,
    "docs/guides/subgroups.md": check_subgroups,
    "docs/guides/time-varying.md": check_over_time,
    "docs/guides/weights.md": check_weights,
}
WITH_REAL_OUTPUT = ["README.md", "docs/guides/survival.md"]
RUN_QUICKLY = [page for page in PAGES if quick_blocks(page) and page not in WITH_REAL_OUTPUT]


@pytest.mark.parametrize("page", [in_its_tier(page) for page in WITH_REAL_OUTPUT])
def test_a_page_shows_its_real_output(page, capsys):
    scope = run(page)
    assert scope["result"].warnings == []
    assert_intervals_hold_their_estimates(scope)
    # Another processor may give other draws; the ratio's Monte Carlo error is about 0.0005.
    shown = effects(blocks(page, "text")[0])
    assert effects(capsys.readouterr().out) == pytest.approx(shown, abs=0.004)


@pytest.mark.usefixtures("few_draws", "readers_files")
@pytest.mark.parametrize("page", [in_its_tier(page) for page in sorted({*RUN_QUICKLY, *CLAIMS})])
def test_a_page_runs(page):
    scope = run(page, quick_blocks(page))
    assert scope["bp"] is bp
    assert_intervals_hold_their_estimates(scope)
    if page in CLAIMS:
        CLAIMS[page](scope)


@pytest.mark.pymc
@pytest.mark.usefixtures("few_draws", "readers_files")
@pytest.mark.parametrize("page", [page for page in PAGES if quick_blocks(page) != blocks(page)])
def test_a_page_that_needs_pymcs_samplers_runs_to_its_end(page):
    scope = run(page)
    assert isinstance(scope["result"], bp.Result)
    assert_intervals_hold_their_estimates(scope)


@pytest.mark.parametrize("page", PAGES)
def test_no_block_escapes_for_want_of_a_language(page):
    openings = re.findall(r"^ *```(.*)", read(page), re.MULTILINE)[::2]
    directives = {"{toctree}", "{eval-rst}"}
    assert set(openings) <= {"python", "py", "sh", "text", "toml", "r", "stata", *directives}


@pytest.mark.slow
@pytest.mark.usefixtures("few_draws", "readers_files")
def test_the_readmes_commands_write_their_reports():
    lines = "".join(blocks("README.md", "sh")).replace("\\\n", "").splitlines()
    commands = [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("bayes-psmi ")
    ]
    for arguments in commands:
        command(*arguments)
    reports = {each[each.index("--report") + 1] for each in commands if "--report" in each}
    assert reports
    assert reports <= files_here()


EXAMPLES = {
    "own_priors.py": (["hbp", "(ATE;", "(ATT;"], ""),
    "sensitivity.py": (["heavy-tailed", "E-value"], "sensitivity_*.png"),
    "compare_models.py": (["ordinal", "nominal", "elpd_diff"], ""),
}
"""Words that each script prints, and the manual's pictures that it draws."""


@pytest.mark.slow
@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize("script", sorted(path.name for path in ROOT.glob("examples/*.py")))
def test_an_example_runs(script, capsys, monkeypatch):
    words, pictures = EXAMPLES[script]
    monkeypatch.setattr(sys, "argv", [script])
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    printed = capsys.readouterr().out
    assert [word for word in words if word not in printed] == []
    assert files_here() == {
        p.name for p in ROOT.glob("docs/images/*") if pictures and p.match(pictures)
    }


def run_notebook(path):
    """As Jupyter does: the value that ends a cell is shown, as HTML if it can be."""
    scope = {}
    for cell in json.loads(read(path))["cells"]:
        if cell["cell_type"] == "code":
            *statements, last = ast.parse("".join(cell["source"])).body
            exec(compile(ast.Module(statements, []), path, "exec"), scope)
            value = eval(compile(ast.Expression(last.value), path, "eval"), scope)
            assert getattr(value, "_repr_html_", value.__repr__)() != ""
    return scope


@pytest.mark.slow
@pytest.mark.usefixtures("few_draws")
def test_the_worked_study_is_the_same_in_the_file_the_notebook_and_the_tutorial():
    tutorial, study = "docs/start/tutorial.md", read("examples/nhefs.toml")
    given = tomllib.loads(study)
    for block in map(tomllib.loads, blocks(tutorial, "toml")):
        assert all(given[key] == x for key, x in block.items() if key not in ("data", "labels"))
    command("demo", "--write-data", "nhefs.csv")
    Path("nhefs.toml").write_text(study.replace(given["data"], "nhefs.csv"), encoding="utf-8")
    printed = command("run", "nhefs.toml")
    assert effects(printed) == pytest.approx(effects("".join(blocks(tutorial, "text"))), abs=0.01)
    from_file = bp.load("nhefs-result.nc")
    Path("nhefs-report.docx").unlink()

    scope = run_notebook("examples/nhefs.ipynb")
    assert "nhefs-report.docx" in files_here()
    assert list(scope["alternatives"]._results) == ["Main", *given["comparisons"]]
    assert scope["result"].study.eligible == from_file.study.eligible
    figures = [x.summary().loc[("MIte", "RR"), "estimate"] for x in (scope["result"], from_file)]
    assert figures[0] == pytest.approx(figures[1], abs=0.01)


def test_the_reference_has_every_public_name():
    """Its options come from its docstring, which test_docstrings.py holds complete."""
    main, simulation = (
        set(re.findall(r"(?:\.\. auto\w+:: |`bp\.)(?:\w+\.)*(\w+)", part))
        for part in read("docs/reference/api.md").split("## Simulation")
    )
    wanted = {*bp.__all__, "nhefs"} - {"datasets", "simulation"}
    assert wanted - main == set()
    assert set(bp.simulation.__all__) - simulation == set()


def test_the_index_and_the_readme_list_every_page():
    pages = set(MANUAL) - {"docs/index.md"}
    listed = re.findall(r"^(\w+/[\w-]+)$", read("docs/index.md"), re.MULTILINE)
    assert {f"docs/{name}.md" for name in listed} == pages
    linked = read("README.md") + read("docs/warnings/index.md").replace("](", "](docs/warnings/")
    assert {page for page in pages if f"({page})" not in linked} == set()


@pytest.mark.parametrize("page", [page for page in MANUAL if "maintainers" in page])
def test_the_maintainers_pages_name_files_that_exist(page):
    folders = ("bayes_psmi", "tests")
    files = [path.as_posix() for each in folders for path in (ROOT / each).rglob("*.py")]
    named = re.findall(r"`([\w/]+\.py)`", read(page))
    assert [name for name in named if not any(f.endswith(f"/{name}") for f in files)] == []


def test_the_manual_describes_every_scenario():
    named = {name for name in bp.simulation.SCENARIOS if not name.isdigit()}
    assert named - set(re.findall(r"`(\w+)`", read("docs/reference/scenarios.md"))) == set()


def test_the_architecture_lists_every_package_below_those_that_it_imports():
    page = read("docs/maintainers/architecture.md")
    table = page.split("| Package | Job |")[1].split("\n\n")[0]
    order = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\|([^|]+)", table, re.MULTILINE)))
    for path in (ROOT / "bayes_psmi").rglob("*.py"):
        package = path.relative_to(ROOT).parts[1].removesuffix(".py")
        if not package.startswith("__"):
            imported = re.findall(r"^ *from bayes_psmi\.(\w+)", read(path), re.MULTILINE)
            assert set(imported) <= set(order[: order.index(package) + 1]), path


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", read(page)):
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", read(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
