"""Every account of the chains gives the same figures."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from arviz_stats.base import array_stats

import bayes_psmi as bp
from bayes_psmi.checks.convergence import Convergence, _draws_words, rhat_words
from bayes_psmi.imputation.mixing import Mixing
from bayes_psmi.results.result import analysis_of
from tests.reporting.reading import CODE, Content

pytestmark = pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")


def made(parameter=0.0, cells=0.0):
    """Independent draws, of which one chain is moved by so many SDs."""
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=200), np.arange(200) % 2
    data = pd.DataFrame({"z": z, "y": x + rng.normal(size=200), "x": x})
    data.loc[:29, "x"] = np.nan
    slope, values = rng.normal(size=(4, 30)), rng.normal(size=(4, 30, 30))
    slope[0] += parameter
    values[0] += cells
    dims = ("chain", "draw")
    posterior = xr.Dataset({"slope": (dims, slope), "x_unobserved": ((*dims, "gap"), values)})
    idata = xr.DataTree.from_dict({"posterior": posterior})
    return bp.estimate(bp.Imputations.from_idata(bp.Study(data, "z", "y", ["x"]), idata)), slope


@pytest.mark.parametrize("moved", [{}, {"parameter": 5}, {"cells": 1}])
def test_the_largest_rhat_is_the_same_everywhere(moved):
    result, slope = made(**moved)
    rhats, record = result.diagnostics()["r_hat"], analysis_of(result).convergence.record()
    assert rhats["slope"] == pytest.approx(float(array_stats.rhat(slope)))
    assert (record["r_hat"], record["converged"]) == (rhats.max(), not moved)
    text = " ".join(str(result).split()) + Content(result).sentences
    stated = re.findall(r"[Ll]argest R-hat (?:was )?([\d.]+)", text)
    assert stated == [f"{rhats.max():.2f}"] * 4
    assert text.count("not converged") == 4 * bool(moved)


def test_a_saved_result_that_missed_a_disagreement_warns_when_it_is_opened(tmp_path):
    result = made(parameter=5)[0]
    silent = bp.Result(result.imputations, replace(analysis_of(result), notes=()))
    (warning,) = bp.load(bp.save(silent, tmp_path / "result.nc")).warnings
    assert warning in result.warnings
    assert "'slope'" in warning


def test_a_figure_never_looks_equal_to_its_limit():
    said = rhat_words(Mixing("x", 1.054, 1.046, 5))
    assert str(said) == "1.054 (above the limit of 1.046)"
    assert str(rhat_words(Mixing("x", 1.04601, 1.04604, 5))) == "1.04601 (limit 1.04604)"


@pytest.mark.parametrize(("effect", "limits"), [(1.02, 1), (1.07, 2)])
def test_a_second_limit_is_shown_only_where_it_matters_and_with_its_reason(effect, limits):
    line = str(Convergence(Mixing("e", effect, 1.05, 5), Mixing("p", 1.09, 1.11, 99), 300).line())
    assert line.startswith("largest R-hat 1.09 (limit 1.11)")
    assert len(re.findall(r"limit (of )?\d", line)) == limits
    assert ("stricter" in line) == (limits > 1)


def run(**options):
    options = {"draws": 10, "chains": 2, "random_seed": 1, "progressbar": False} | options
    return bp.analyze(bp.datasets.nhefs()[:400], "qsmk", "death", ["age", "income"], **options)


@pytest.mark.parametrize(
    ("options", "remedy", "methods"),
    [
        ({"max_time": 0}, "was stopped by max_time=.", "stopped at a time limit of 0 seconds"),
        ({"thin": 1}, "run again without thin=, so", "had not converged"),
        ({"tune": 9, "thin": 1}, "without tune= and thin=, so", "had not converged"),
    ],
)
def test_the_remedy_and_the_methods_fit_the_run(monkeypatch, options, remedy, methods):
    monkeypatch.setattr("bayes_psmi.imputation.mixing.rhat_limit", lambda *_: 0.5)
    result = run(**options)
    said, text = " ".join(result.warnings), Content(result).sentences
    assert remedy in said
    assert methods in text
    assert ("thin" in said) == ("set to go on" not in text) == ("thin" in options)
    # A warning names its parameter as diagnostics() does.
    assert not re.findall(CODE, re.sub(r"(for|about) '\S+'", "", text))


def test_the_methods_tell_of_automatic_draws_and_of_an_extension(tmp_path):
    result = run(draws="auto")
    longer = bp.load(bp.save(bp.estimate(result.imputations.extend(7)), tmp_path / "longer.nc"))
    first, second = (Content(each).sentences for each in (result, longer))
    assert "not fixed in advance" in first
    assert "not fixed in advance" in second
    assert "extending" not in first
    stats = result.imputations.idata["sample_stats"]
    is_part = stats.attrs["checked_draws"] > stats.sizes["draw"]
    assert ("that were kept" in first) == ("were estimated only in the" in first) == is_part
    assert "were estimated only in the" not in second
    assert "The last 7 draws of each chain" in second


def test_advice_on_draws_says_what_they_come_to():
    result, _ = made()
    imputations = analysis_of(result).imputations
    said = str(_draws_words(imputations, 130))
    assert said == "draws=33 for each chain, which makes 132 imputations"
