"""Analyses side by side: in a table, in print, in a plot and in the report."""

import warnings
from functools import cache

import pandas as pd
import pytest
from matplotlib import pyplot

import bayes_psmi as bp
from bayes_psmi.reporting.content import Table
from tests.reporting.reading import Content, words

TERMS = ["sex", "age"]
nhefs = cache(bp.datasets.nhefs)


def analysis(data=None, outcome="death", confounders=TERMS, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.AnalysisWarning)
        return bp.analyze(
            nhefs() if data is None else data, "qsmk", outcome, confounders, **options
        )


main = cache(analysis)


def timed(**options):
    data = nhefs().assign(years=1.0 + nhefs().index % 10)
    return analysis(data, time="years", **options)


def mixed():
    level = analysis(outcome="wt71", ci_prob=0.9)
    return bp.compare({"Main": main(), "Weight": level, "<b>Timed": timed(horizon=5)})


def codes(**results):
    return [note.code.removeprefix("different_") for note in bp.compare(results)._differences]


def test_the_summary_holds_each_results_own_rows_in_order():
    comparison = mixed()
    summary = comparison.summary()
    assert summary.index.names == ["analysis", "measure"]
    assert list(summary.index.unique("analysis")) == ["Main", "Weight", "<b>Timed"]
    for name, result in comparison._results.items():
        pd.testing.assert_frame_equal(summary.loc[name], result.summary().loc["MIte"])
    assert summary.loc[("Weight", "MD"), "estimate"] == summary.loc["Weight"].estimate["MD"]


def test_each_difference_is_noted_and_no_other():
    data, five = nhefs(), timed(horizon=5)
    retyped = data.sample(frac=1, random_state=1).astype({"age": float, "sex": "category"})
    assert codes(a=main(), b=analysis(retyped, augment=True)) == []
    assert codes(a=main(), b=analysis(retyped, confounders=["age", "race"])) == ["confounders"]
    assert codes(a=main(), b=analysis(estimand="ATO")) == ["estimands"]
    assert codes(a=main(), b=analysis(data[:900])) == ["data"]
    assert codes(a=main(), b=analysis(data.assign(age=data.age + 1))) == ["data"]
    older = {"eligible": {"Older": "age > 40"}}
    assert codes(a=main(), b=analysis(**older)) == ["eligibility", "data"]
    assert codes(a=analysis(data.query("age > 40")), b=analysis(**older)) == ["eligibility"]
    surveys = [analysis(**older, sampling_weights="wt71", augment=x) for x in (True, False)]
    assert codes(a=surveys[0], b=surveys[1]) == []
    assert codes(a=main(), b=analysis(treated=0)) == ["treatments"]
    assert codes(a=main(), b=analysis(event=0)) == ["outcomes"]
    assert codes(a=main(), b=five) == ["outcomes"]
    assert codes(a=main(), b=analysis(ci_prob=0.9)) == ["confidence"]
    assert codes(a=main(), b=analysis(sampling_weights="wt71")) == ["sampling"]
    assert codes(a=five, b=timed(horizon=6)) == ["horizons"]
    assert codes(a=five, b=timed(horizon=5, start=2)) == ["starts"]
    (said,) = bp.compare({"A": five, "B": timed(horizon=6), "C": five})._differences
    assert said.text.endswith("differ: 5 in 'A' and 'C'; 6 in 'B'.")


def test_warnings_stay_with_their_analysis():
    few = analysis(nhefs()[:40])
    comparison = bp.compare({"Main": main(), "Few": few})
    assert few.warnings
    assert comparison.warnings == [f"Few: {text}" for text in few.warnings]
    assert "! Few: " in repr(comparison)
    assert "Few: " in Content(main(), [comparison]).prose


def test_intervals_at_different_levels_each_say_theirs():
    comparison = mixed()
    table = Content(main(), [comparison]).block(Table, "Effects in the alternative")
    for text in (repr(comparison), words(bp.plot_forest(comparison)), repr(table)):
        assert "Weight (90% interval)" in text
        assert "95% confidence" not in text
    assert "<b>" not in comparison._repr_html_()


def test_the_plot_draws_each_estimate_and_never_mixes_units():
    results = {
        "Weight": analysis(outcome="wt71"),
        "Years": analysis(outcome="smokeyrs"),
        "Main": main(),
    }
    comparison = bp.compare(results)
    panels = bp.plot_forest(comparison, measure="MD").axes
    for axes, name in zip(panels, ["Weight", "Years"], strict=True):
        row = comparison.summary().loc[name].loc["MD"]
        assert list(axes.lines[0].get_xdata()) == [row["lower"], row["upper"]]
    assert "has no such measure" in words(panels[0].figure)
    with pytest.raises(bp.InputError, match="several panels"):
        bp.plot_forest(comparison, ax=pyplot.subplots()[1])
    with pytest.raises(bp.InputError, match="measure"):
        bp.plot_forest(comparison, measure="HR")


def test_a_label_may_be_for_a_column_of_one_analysis_only():
    content = Content(main(), [mixed()], labels={"years": "Weeks in study", "wt71": "Mass"})
    assert "5-week" in content.table("What each analysis")["<b>Timed"][0].lower()
    with pytest.raises(bp.InputError, match="not a column"):
        Content(main(), [mixed()], labels={"yeers": "Years"})


def test_min_count_withholds_what_two_cohorts_would_give_away():
    data = nhefs()
    few = data.drop(data.query("qsmk == 1 and death == 1").index[3:])
    comparison = bp.compare({"Main": main(), "Less": analysis(data[2:]), "Few": analysis(few)})
    content = Content(main(), [comparison], min_count=5)
    assert f"{len(data) - 2:,}" not in content.everything
    rows = content.block(Table, "Effects in the alternative").rows
    assert [row.cells[0] == "*" for row in rows if row.label == "Few"] == [False, True, True]
    assert "withheld" in words(bp.plot_forest(comparison, measure="RR", min_count=5))


@pytest.mark.parametrize(
    "given",
    [lambda r: [r, r], lambda r: {"A": r}, lambda r: {"A": r, 2: r}, lambda r: {"A": r, "B": 1}],
)
def test_anything_but_named_results_is_refused(given, tmp_path):
    with pytest.raises(bp.InputError):
        bp.compare(given(main()))
    with pytest.raises(bp.InputError, match=r"bp\.compare returns"):
        bp.report(main(), tmp_path / "a.html", comparisons=given(main()))
