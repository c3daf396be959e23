"""Kolmogorov-Smirnov distances, and the warnings about weights and balance."""

import numpy as np
import pytest
from scipy.stats import ks_2samp

import bayes_psmi as bp
from bayes_psmi.checks.weights import undefined_notes, weighting_notes
from bayes_psmi.estimation.options import Options
from bayes_psmi.results.result import analysis_of
from tests.cohorts import altered, estimate_on, fixed_frames, mixed_cohort
from tests.study.said import cohort

DATA = mixed_cohort(300, missing=["normal", "ordinal", "nominal"])
FRAMES, Z = fixed_frames(DATA), DATA.z.to_numpy()
ROLES = {"treatment": "z", "outcome": "y", "confounders": ["age", "normal", "ordinal", "nominal"]}
PICKS = {
    "age": lambda frame: frame.age,
    "normal": lambda frame: frame.normal,
    "ordinal": lambda frame: frame.ordinal,
    "nominal[blue]": lambda frame: frame.nominal == "blue",
}


@pytest.fixture(scope="module")
def result():
    return estimate_on(DATA, FRAMES, ROLES)


def by_definition(x, w):
    x, w = np.asarray(x, float), np.asarray(w, float)
    below = x[:, None] <= np.unique(x)
    treated, controls = (np.average(below[arm == Z], 0, w[arm == Z]) for arm in (1, 0))
    return np.abs(treated - controls).max()


def said(result, start):
    return [text for text in result.warnings if text.startswith(start)]


@pytest.mark.parametrize("term", PICKS)
def test_distances_agree_with_scipy_and_with_the_definition(result, term):
    columns = [PICKS[term](frame).astype(float) for frame in FRAMES]
    before = [ks_2samp(x[Z == 1], x[Z == 0], method="asymp").statistic for x in columns]
    after = list(map(by_definition, columns, result.weights().values[0]))
    row = bp.balance(result).summary().loc[term, "ks_before":]
    assert row.tolist() == pytest.approx([np.mean(before), np.mean(after), max(before), max(after)])
    assert result.draws["ks_distance"].sel(balance_term=term) == pytest.approx(np.mean(after))


def test_a_part_keeps_its_own_rows(result):
    table = bp.balance(result, part="imputed").summary()
    weights = result.weights().values[0] * DATA.normal.isna().to_numpy()
    expected = [by_definition(frame.normal, w) for frame, w in zip(FRAMES, weights, strict=True)]
    assert table.ks_after["normal"] == pytest.approx(np.mean(expected))
    assert np.isnan(table.ks_after["age"])


def test_an_outlier_hides_the_difference_but_not_the_distance():
    data = cohort(4000)
    assert bp.analyze(data, "z", "y", ["age", "bmi"]).warnings == []
    data.loc[data.index[data.z == 0][0], "bmi"] = 27500
    result = bp.analyze(data, "z", "y", ["age", "bmi"])
    row = bp.balance(result).summary().loc["bmi"]
    assert row.after < 10
    assert f"distance of 'bmi' is {row.ks_after:.2f}" in said(result, "The distributions")[0]
    assert f"Kolmogorov-Smirnov distance {row.ks_after:.2f} (bmi)" in " ".join(str(result).split())


def test_a_large_distance_in_a_small_trial_is_left_to_chance():
    data = cohort(30).assign(z=np.arange(30) % 2)
    result = bp.analyze(data, "z", "y", ["age", "bmi"], estimand="ATO")
    assert result.draws["ks_distance"].max() > 0.1
    assert not said(result, "The distributions")


def test_a_result_without_distances_still_prints_and_is_checked(result):
    old = analysis_of(altered(result, draws=result.draws.drop_vars("ks_distance")))
    assert "KS" not in str(altered(result, draws=old.draws))
    assert not any("Smirnov" in n.text for n in weighting_notes(old.study, old.draws, old.options))


@pytest.mark.parametrize(
    ("differences", "figures"),
    [
        ([4, -24.5, 10, 9.5], "12.0% on average over the imputations, and 24.5% in the worst"),
        ([10.02] * 4, "10.02% on average over the imputations, and 10.02% in the worst"),
    ],
)
def test_the_imbalance_warning_gives_the_mean_and_the_worst(result, differences, figures):
    analysis, draws = analysis_of(result), result.draws.copy(deep=True)
    draws["imbalance"][:] = 0
    draws["imbalance"][0, :, 0] = differences
    notes = weighting_notes(analysis.study, draws, analysis.options)
    assert any(f"In 'age' the difference is {figures}." in note.text for note in notes)


@pytest.mark.parametrize(
    ("options", "advice"),
    [({"truncate": 0.99}, "truncate="), ({"estimand": "ATO"}, "ATO")],
)
def test_an_option_in_use_is_not_advised(result, options, advice):
    analysis = analysis_of(result)
    draws = result.draws.assign(
        effective_size=result.draws["size"] / 10, imbalance=abs(result.draws["imbalance"]) + 20
    )

    def text(**changes):
        chosen = Options(**analysis.options.arguments | changes)
        return " ".join(note.text for note in weighting_notes(analysis.study, draws, chosen))

    assert advice in text()
    assert "Poor overlap" in text(**options)
    assert advice not in text(**options)


@pytest.mark.parametrize(
    ("variance", "method", "helps"),
    [("paper", "MIte", True), ("paper", "MIps", False), ("sandwich", "MIps", False)],
)
def test_the_sandwich_is_advised_only_where_it_helps(result, variance, method, helps):
    table = analysis_of(result).table.copy(deep=True)
    table["variance"].loc[method, "RD"] = np.nan
    (note,) = undefined_notes(
        analysis_of(result).study, table, set(), Options("ATE", variance, None, 0.95)
    )
    assert ("sandwich" in note.text) == helps
