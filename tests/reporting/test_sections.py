import re

import numpy as np
import pytest
import statsmodels.formula.api as smf

import bayes_psmi as bp
from bayes_psmi.io.saved.old_notes import parse_note
from bayes_psmi.reporting.wording import note
from bayes_psmi.tables.view import View
from tests.cohorts import estimate_on, fixed_frames, paper_cohort
from tests.reporting import results
from tests.reporting.reading import Content, numbers

LABELS = {
    "x1": "Age",
    "x2": "Height",
    "x3": ("Smoking", {0: "Never", 1: "Ever"}),
    "z": ("Drug", {0: "Placebo", 1: "Statin"}),
    "y": ("Status", {0: "Alive", 1: "Dead"}),
}


@pytest.fixture(scope="module")
def cohort():
    data = paper_cohort(300)
    data.loc[:19, "y"] = data.loc[15:29, "z"] = np.nan
    frames = fixed_frames(data, m=3)
    fits = [smf.logit("z ~ x1 + x2 + x3", frame).fit(disp=0) for frame in frames]
    return data, fits, Content(estimate_on(data, frames))


def test_events_are_those_observed_in_each_arm(cohort):
    data, _, content = cohort
    table, groups = content.table("Observed outcomes"), [data.z.notna(), data.z == 1, data.z == 0]
    assert numbers(table["Participants"]) == [rows.sum() for rows in groups]
    assert numbers(table["Outcome observed"]) == [data.y[rows].count() for rows in groups]
    events = [f"{data.y[rows].sum():.0f} ({data.y[rows].mean():.1%})" for rows in groups]
    assert table["Events (y = 1)"] == events


def test_an_outcome_without_events_is_described_by_its_mean():
    result = results.without_gaps()
    shown = numbers(Content(result).table("Observed outcomes")["y, mean (SD)"][1:])
    expected = result.study.data.groupby("z").y.agg(["mean", "std"]).loc[[1, 0]]
    np.testing.assert_allclose(shown, expected.to_numpy().ravel(), atol=0.005)


def test_the_weights_are_described_as_those_of_statsmodels_scores(cohort):
    _, fits, content = cohort
    table = content.table("Distribution of the weights")
    for arm, column in ((1, 0), (0, 1)):
        each = [1 / abs(1 - arm - fit.predict()[fit.model.endog == arm]) for fit in fits]
        statistics = {
            "Mean": np.mean,
            "SD": lambda w: w.std(ddof=1),
            "Minimum": np.min,
            "Median": np.median,
            "99th percentile": lambda w: np.quantile(w, 0.99, method="averaged_inverted_cdf"),
            "Maximum": np.max,
        }
        for name, statistic in statistics.items():
            expected = np.mean([statistic(weights) for weights in each])
            assert float(table[name][column]) == pytest.approx(expected, abs=0.0051)


def test_the_scores_coefficients_are_statsmodels_pooled_by_rubins_rules(cohort):
    _, fits, content = cohort
    slopes, errors = np.array([[fit.params["x2"], fit.bse["x2"]] for fit in fits]).T
    se = np.sqrt(np.mean(errors**2) + 4 / 3 * slopes.var(ddof=1))
    shown = numbers(content.table("Coefficients")["x2"])
    np.testing.assert_allclose(shown[:3], [slopes.mean(), se, np.exp(slopes.mean())], atol=0.0051)


def test_complete_rows_are_compared_with_the_others_where_observed(cohort):
    data, _, content = cohort
    table, complete = content.table("complete and incomplete"), data.notna().all(axis=1)
    assert numbers(table["Participants"]) == [complete.sum(), (~complete).sum()]
    groups = data.x1.groupby(~complete)
    *moments, difference = numbers(table["x1, mean (SD)"])
    np.testing.assert_allclose(moments, groups.agg(["mean", "std"]).to_numpy().ravel(), atol=0.0051)
    expected = 100 * np.ptp(groups.mean()) / np.sqrt(groups.var().mean())
    assert difference == pytest.approx(expected, abs=0.051)
    assert table["x3 = 1"][1] == f"{data.x3[~complete].sum():.0f} ({data.x3[~complete].mean():.1%})"


def test_labels_replace_every_name_in_tables_plots_and_prose():
    result = results.sampled()
    findings = [bp.delta_sensitivity(result, "x3", [1], arm="treated")]
    content = Content(result, labels=LABELS, findings=findings)
    assert list(content.table("Coefficients")) == ["Intercept", "Age", "Height", "Smoking = Ever"]
    text = content.everything
    assert re.findall(r".{0,30}\b(?:x[123]|[zy])\b.{0,30}", text) == []
    assert "statin, compared with placebo, on the risk of death" in text


@pytest.mark.parametrize("weighting", ["logistic", "entropy", "cbps"])
def test_balancing_weights_are_judged_on_squares_and_products(weighting):
    data = paper_cohort(300, gaps=False)
    result = bp.analyze(data, "z", "y", ["x1", "x2", "x3"], weighting=weighting)
    axes = bp.plot_balance(result, labels=LABELS).axes[0]
    names = [text.get_text().replace("\u00d7", "by") for text in axes.get_yticklabels()]
    assert len(names) == (3 if weighting == "logistic" else 8)
    if weighting != "logistic":
        x, w = (
            (data.x1 - data.x1.mean()) * (data.x3 - data.x3.mean()),
            result.weights().values.ravel(),
        )
        arms = [(x[data.z == code], w[data.z == code]) for code in (1, 0)]
        difference = np.ptp([np.average(x, weights=w) for x, w in arms])
        expected = 100 * difference / np.sqrt(np.mean([np.cov(x, aweights=w) for x, w in arms]))
        shown = axes.lines[1].get_xdata()[names.index("Age by Smoking = Ever")]
        assert shown == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("It is 0 or 1 for 10 row(s), not 1 row(s).", "It is zero or one for 10 rows, not 1 row."),
        ('Poor. Consider estimand="ATO".', "Poor. Consider overlap weights."),
        (
            "In 'x3', 1 is rare where 'z' is 0.",
            "In 'Smoking', 'Ever' is rare where 'Drug' is 'Placebo'.",
        ),
        (
            "Odd. Use na_values=[9]. Stop.",
            "Odd. Stop. The software's own output has further advice.",
        ),
        ("So. Weight for it with censoring=['x1', 'x2'].", "So. Consider weighting for censoring."),
        (
            "Nobody, so censoring= changes nothing.",
            "Nobody, so weighting for censoring changes nothing.",
        ),
        ('Poor. Consider weighting="entropy".', "Poor. Consider entropy balancing."),
        ("It is 4. Set your own with horizon=.", "It is 4."),
        ("Odd. It has 'a=b (s). C' in it.", "Odd. It has 'a=b (s). C' in it."),
    ],
)
def test_an_old_note_loses_its_code_and_keeps_the_users_text(text, expected):
    assert note(parse_note(text), View.of(results.from_frames(), LABELS)) == expected
