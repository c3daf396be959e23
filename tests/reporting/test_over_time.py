"""The report, plots and tables of a treatment that varies over time, against counts by pandas."""

import re
import warnings
from functools import cache

import numpy as np
import pytest

import bayes_psmi as bp
from bayes_psmi.reporting.content import Picture
from bayes_psmi.tables.printout import hidden_lines
from bayes_psmi.tables.view import View
from tests.reporting.reading import Content, numbers, words

FORMULA = "age + female + marker + lag(treated)"
LABELS = {"treated": ("Drug", {0: "Placebo", 1: "Statin"}), "marker": "Marker $1$", "visit": "Year"}
FOUR = {"never": 0, "always": 1, "$a$: {b}": [0, 1], "<i>": [1, 0]}


def cohort(people=600, **options):
    data = bp.datasets.clinic(people, missing=False, **options)
    return data.assign(visit=data["visit"] + 1)


def analysed(data, gaps=None, **settings):
    """The ``gaps`` are imputed twice: with their true values, and with those shifted."""
    outcome, treatment = data.columns[-1], bp.TimeVarying("treated", "id", "visit", **settings)
    time = {"time": "visit"} if outcome == "event" else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        if gaps is None:
            return bp.analyze(data, treatment, outcome, FORMULA, **time)
        study = bp.Study(data.mask(gaps), treatment, outcome, FORMULA, **time)
        frames = [data, data.assign(marker=data["marker"] + 0.1 * gaps["marker"])]
        return bp.estimate(bp.Imputations.from_frames(study, frames))


def gaps_in(data, **columns):
    return data.isna().assign(**columns)


@cache
def with_gaps():
    data = cohort()
    gaps = gaps_in(data, marker=np.arange(len(data)) % 7 == 0, age=data["id"] % 20 == 0)
    return data, gaps, analysed(data, gaps)


@cache
def content():
    return Content(with_gaps()[2], labels=LABELS)


def followers(data, level):
    follows = (data["treated"] == level).groupby(data["id"]).cummin()
    return follows.groupby(data["visit"]).sum().tolist()


def test_followers_and_endings_are_counts_of_people():
    data, rows = with_gaps()[0], content().table("Followers of each strategy").values()
    found = np.array([[numbers([cell])[0] for cell in row] for row in rows]).T.tolist()
    assert found == [data.groupby("visit").size().tolist(), followers(data, 0), followers(data, 1)]
    last, flow = data.groupby("id").last(), words(content().figure("Flow"))
    lost = (last["event"] == 0) & (last["visit"] < 5)
    assert f"Had the event\nn = {last['event'].sum()}" in flow
    assert f"Lost to follow-up\nn = {lost.sum()}" in flow


def test_the_baseline_is_of_the_first_period():
    data, gaps, result = with_gaps()
    first, table = data[data["visit"] == 1], bp.table_one(result, part="observed")
    seen = first[~gaps["marker"][first.index]]
    row, treated = table.loc[("marker", "")], seen["marker"][seen["treated"] == 1]
    assert (row["treated"], row["treated_n"]) == pytest.approx((treated.mean(), treated.size))
    assert row["missing"] == pytest.approx(100 * (1 - len(seen) / 600))
    assert table.loc[("age", ""), "missing"] == pytest.approx(5)
    sizes = [600, first["treated"].sum(), 600 - first["treated"].sum()]
    assert numbers(content().table("first period")["Participants"]) == sizes
    after = bp.balance(result).summary().loc[(1, "marker"), "after"]
    assert bp.table_one(result).loc[("marker", ""), "smd_after"] == pytest.approx(after)


def test_balance_is_by_period():
    data, _, result = with_gaps()
    arms = data[data["visit"] == 3].groupby("treated")["age"]
    expected = 100 * abs(arms.mean().diff()[1]) / np.sqrt(arms.var().mean())
    found = bp.balance(result)
    assert found.summary().loc[(3, "age"), "before"] == pytest.approx(expected)
    assert found.sample_size.loc[(3, "treated"), "rows"] == arms.size()[1]
    assert bp.plot_balance(result).axes[0].collections[0].get_array()[0, 2] == pytest.approx(
        expected
    )
    with pytest.raises(bp.InputError, match="Leave out method"):
        bp.balance(result, method="CC")


def test_gaps_are_by_period_and_a_fixed_column_counts_once():
    data, gaps, result = with_gaps()
    figure = bp.plot_missingness(result)
    age, marker = figure.axes[0].collections[0].get_array()
    assert age.tolist() == [5, None, None, None, None]
    np.testing.assert_allclose(marker, 100 * gaps["marker"].groupby(data["visit"]).mean())
    assert "30 (5.0%)" in words(figure)
    assert bp.plot_imputations(result, columns="age").axes[0].get_title() == "age (30 imputed)"


def test_the_curves_are_those_of_the_result():
    result = with_gaps()[2]
    curves, axes = bp.survival_curves(result), bp.plot_survival(result).axes[0]
    for line, name in zip(axes.lines, ["never", "always"], strict=True):
        np.testing.assert_allclose(line.get_ydata(), [0, *curves.loc[name, "risk"]])


def test_the_text_has_labels_and_says_only_what_was_done():
    text, protocol = content().sentences, content().table("Protocol")
    assert "“always”: treated in every period" in protocol["Treatment strategies"][0]
    assert "drug in the previous period" in protocol["Assignment"][0].lower()
    assert "a departure from the strategy" in protocol["Follow-up"][0]
    assert "Loss to follow-up was not modelled" in text
    assert "because they have not changed" in text
    assert "Leyrat C, Carpenter JR" in text
    assert not re.search(r"Keil|lag\(treated\)(?!\n|$)|\barms?\b|\bnan\b|Statin vs", text)


@pytest.mark.parametrize("ending", ["html", "docx"])
def test_four_strategies_and_a_structural_model_of_a_final_outcome(tmp_path, ending):
    result = analysed(cohort(visits=2, outcome="score"), strategies=FOUR, model="cumsum(treated)")
    assert bp.report(result, tmp_path / f"report.{ending}", labels=LABELS, min_count=5).exists()
    report = Content(result, digits=4)
    row = report.table("Coefficients")["treated summed over the periods so far"]
    assert row[0] == f"{result.model_coefficients().iloc[1]['estimate']:.4f}"
    assert "“$a$: {b}”: untreated in visit 1 and treated in visit 2" in report.sentences
    assert "departure" not in report.sentences
    with pytest.raises(bp.InputError, match="final outcome has no curves"):
        bp.plot_survival(result)


def test_no_count_by_period_is_small_or_differs_from_another_by_a_small_one():
    result = analysed(cohort(250, visits=38), model="treated + visit", numerator="lag(treated)")
    report = Content(result, min_count=10)
    rows = report.table("Followers of each strategy").values()
    table = np.array([[[*numbers([cell]), np.nan][0] for cell in row] for row in rows])
    assert table.shape == (38, 3)
    for counts in table.T:
        shown = np.append(0, counts[~np.isnan(counts)])
        assert shown.size > 1
        assert not np.isin(np.subtract.outer(shown, shown), range(1, 10)).any()
    assert not np.isin(table[:, 0] - table[:, 1:].sum(axis=1), range(1, 10)).any()
    assert {row[4] for row in report.table("Distribution of the weights").values()} == {"*"}


def test_few_events_among_followers_withhold_the_risks():
    data = cohort(visits=2)
    cases = data.index[(data["event"] == 1) & (data["treated"] == 1)]
    result = analysed(data.assign(event=data["event"].mask(data.index.isin(cases[3:]), 0)))
    report = Content(result, min_count=5)
    assert report.table("Estimated effect")["always"] == ["*"] * 3
    assert not any(isinstance(x, Picture) and "Risk under" in x.caption for x in report.blocks)
    assert {"crude", "RR"} <= set(hidden_lines(View.of(result, min_count=5)))
    with pytest.raises(bp.InputError, match="fewer than min_count=5 followers"):
        bp.plot_survival(result, min_count=5)


def test_many_gaps_of_few_people_are_a_small_count():
    data = cohort()
    stayers = data["id"][data["visit"] == 5].head(2)
    report = Content(analysed(data, gaps_in(data, marker=data["id"].isin(stayers))), min_count=5)
    assert "marker (number withheld)" in report.sentences
    assert report.figure("Missing values").axes[0].collections[0].get_array().mask.all()
    assert "Not plotted" in report.sentences


def test_few_treated_at_first_are_described_with_the_others():
    data = cohort()
    early = data.index[(data["visit"] == 1) & (data["treated"] == 1)][3:]
    data.loc[early, "treated"] = 0
    result = analysed(data, model="treated + visit")
    assert Content(result, min_count=5).table("first period")["Participants"] == ["", "600"]
    with pytest.raises(bp.InputError, match="in the first period"):
        bp.table_one(result, style="journal", min_count=5)


def test_a_treatment_model_without_terms_has_a_report():
    data = cohort().assign(treated=lambda x: x["id"] % 2)
    result = bp.analyze(data, bp.TimeVarying("treated", "id", "visit"), "event", "1", time="visit")
    assert "on an intercept alone" in Content(result, min_count=5).sentences
    assert bp.balance(result).summary().empty
    assert len(bp.table_one(result, style="journal")) == 2
    for refusing in (bp.table_one, bp.plot_balance):
        with pytest.raises(bp.InputError, match=r"no confounders|no terms"):
            refusing(result)


def test_two_strategies_that_few_people_tell_apart_are_withheld():
    data = cohort(visits=2)
    marked = data.index[(data["treated"] == 1) & (data.groupby("id")["treated"].shift() == 0)][:3]
    data.loc[marked, "marker"] = 9.0
    result = analysed(data, strategies={"never": 0, "when very high": "marker > 8"})
    assert Content(result, min_count=5).table("Followers of each strategy")["2"][1:] == ["*", "*"]
