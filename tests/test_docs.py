"""The manual's code runs and prints what the manual says, and its links lead somewhere."""

import re
import runpy
import sys
from pathlib import Path

import pytest

import bayes_psmi as bp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "models/README.md"]
NUMBER = r"-?\d+\.\d+"


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def run(page):
    scope = {}
    exec("\n".join(blocks(page, "python")), scope)
    return scope


def effects(text):
    """The estimate and limits on the first lines for the risk difference and the risk ratio."""
    lines = [re.search(rf"^  risk {name} .*\)", text, re.M)[0] for name in ("difference", "ratio")]
    return [float(number) for line in lines for number in re.findall(NUMBER, line)]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_a_page_shows_its_real_output(page, capsys):
    assert run(page)["result"].warnings == []
    # Another processor may give other draws; the ratio's Monte Carlo error is about 0.0005.
    shown = effects(blocks(page, "text")[0])
    assert effects(capsys.readouterr().out) == pytest.approx(shown, abs=0.004)


def test_the_models_page_runs():
    scope = run("docs/model.md")
    assert scope["expected"]["prior_predictive"]["death"].shape == (1, 100, 1629)


def test_the_example_of_priors_runs(capsys):
    runpy.run_path(str(ROOT / "examples/own_priors.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("('death', 'hbp')", "(ATE;", "(ATT;"))


@pytest.mark.slow
def test_the_example_of_loo_runs(capsys):
    runpy.run_path(str(ROOT / "examples/compare_models.py"), run_name="__main__")
    assert {"ordinal", "nominal", "elpd_diff"} <= set(capsys.readouterr().out.split())


def test_the_example_of_sensitivity_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["sensitivity.py"])
    runpy.run_path(str(ROOT / "examples/sensitivity.py"), run_name="__main__")
    made = {path.name for path in tmp_path.iterdir()}
    assert made == {path.name for path in ROOT.glob("docs/images/sensitivity_*.png")}


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert set(bp.__all__) - set(re.findall(r"`bp\.(\w+)", text)) == {"__version__"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
