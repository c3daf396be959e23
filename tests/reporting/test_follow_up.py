"""Times to an event and rates, in plots and in the report."""

from functools import cache

import numpy as np
import pytest
from matplotlib import pyplot

import bayes_psmi as bp
from tests.cohorts import QUICK, ROLES, follow_up_cohort, survey_cohort, with_gaps
from tests.reporting import results
from tests.reporting.reading import Content, numbers, words

DATA = follow_up_cohort(step=0.25)
KINDS = {
    "time": {"outcome": "status", "time": "time", "horizon": 6},
    "competing": {"outcome": "cause", "time": "time", "horizon": 6, "event": 1, "censored": 0},
    "rate": {"outcome": "visits", "person_time": "years"},
}


def analysed(kind, data=DATA, **options):
    return bp.analyze(data, **ROLES | KINDS[kind] | options)


@cache
def imputed(kind):
    return analysed(kind, with_gaps(DATA, "x3"), **QUICK | {"chains": 1})


def incidence(arm, weights, column, times):
    """Aalen and Johansen's estimator, one time after another."""
    free, risks = 1.0, {}
    for time in np.unique(arm.time):
        at_risk, now = weights[arm.time >= time].sum(), arm.time == time
        risks[time] = free * weights[now & (arm[column] == 1)].sum() / at_risk
        free *= 1 - weights[now & (arm[column] > 0)].sum() / at_risk
    return np.array([sum(risk for t, risk in risks.items() if t <= time) for time in times])


def at_risk(axes):
    cells = [text.get_text() for text in axes.texts[1:]]
    return [row[1:] for row in np.reshape(cells, (2, -1)).tolist()]


@pytest.mark.parametrize("kind", ["time", "competing"])
def test_the_curves_and_the_numbers_at_risk_are_those_of_the_data(kind):
    result = analysed(kind)
    (axes,), weights = bp.plot_survival(result).axes, result.weights().to_numpy().ravel()
    curves, prefix = bp.survival_curves(result), "survival_" * (kind == "time")
    for k, (name, code) in enumerate((("treated", 1), ("control", 0))):
        arm, (times, shown) = DATA[DATA.z == code], axes.lines[k].get_data()
        risk = incidence(arm, weights[DATA.z == code], KINDS[kind]["outcome"], times[1:])
        np.testing.assert_allclose(shown[1:], 1 - risk if kind == "time" else risk)
        assert at_risk(axes)[k] == [str((arm.time >= t).sum()) for t in axes.get_xticks()]
        band = axes.collections[k].get_paths()[0].vertices[:, 1]
        assert np.isin(
            curves.loc[name][[f"{prefix}lower", f"{prefix}upper"]].round(12), band.round(12)
        ).all()
    assert ("cumulative incidence" in axes.get_ylabel()) == (kind == "competing")
    assert axes.texts[0].get_text() == "Number at risk (unweighted)"


def test_the_plot_takes_axes_and_labels_and_refuses_other_outcomes():
    figure, axes = pyplot.subplots()
    labels = {"z": {0: "Placebo", 1: results.MATHS}, "status": ("Died", {0: "No", 1: "Yes"})}
    assert bp.plot_survival(analysed("time"), labels=labels, ax=axes) is figure
    assert all(text in words(figure) for text in ("Placebo", "free of\ndeath"))
    with pytest.raises(bp.InputError, match="need a time to an event"):
        bp.plot_survival(analysed("rate"), min_count=5)
    assert pyplot.get_fignums() == [figure.number]


def test_under_min_count_no_stretch_of_a_curve_and_no_number_at_risk_is_of_few_people():
    (axes,) = bp.plot_survival(analysed("time"), min_count=12).axes
    assert "*" in at_risk(axes)[0]
    for line, cells, code in zip(axes.lines, at_risk(axes), (1, 0), strict=True):
        events = DATA.time[(DATA.z == code) & (DATA.status == 1)]
        between = np.diff([0, *((events <= time).sum() for time in line.get_xdata()[1:])])
        left = -np.diff([(DATA.z == code).sum(), *numbers(cells), 0])
        assert all(count == 0 or count >= 12 for count in (*between, *left))
        assert (line.get_xdata()[-1], line.get_drawstyle()) == (6, "default")


def test_few_events_by_the_horizon_withhold_each_arms_risk_and_curve():
    early = DATA[(DATA.status == 1) & (DATA.time <= 0.25)].groupby("z").size().min()
    result, least = analysed("time", horizon=0.25), int(early) + 1
    content = Content(result, min_count=least)
    shown = [name for name, cells in content.table("Estimated effect").items() if "*" not in cells]
    assert shown == ["Risk difference"]
    assert "The curves are withheld" in content.sentences
    with pytest.raises(bp.InputError, match="min_count"):
        bp.plot_survival(result, min_count=least)


def test_a_rare_competing_event_cannot_be_found_by_subtraction():
    rare = DATA.index[(DATA.cause == 2) & (DATA.z == 1)][2:]
    result = analysed("competing", DATA.assign(cause=DATA.cause.mask(DATA.index.isin(rare), 0)))
    content = Content(result, min_count=5)
    table = content.table("Observed outcomes")
    assert table["Competing events (cause = 2)"] == table["Censored (cause = 0)"] == ["*"] * 3
    assert "In 'cause', 2 is a competing event" in content.sentences


@pytest.mark.parametrize("kind", ["competing", "rate"])
def test_events_and_follow_up_are_counted_and_the_rest_is_weighted(kind):
    data = survey_cohort()
    table = Content(analysed(kind, data, sampling_weights="weight")).table("Observed outcomes")
    time = "years" if kind == "rate" else "time"
    for k, own in enumerate([data, data[data.z == 1], data[data.z == 0]]):
        events = own.visits if kind == "rate" else own.cause == 1
        assert table[f"Total follow-up ({time})"][k] == f"{own[time].sum():,.0f}"
        weights = {"weights": own.weight, "method": "inverted_cdf"}
        quartiles = np.quantile(own[time], [0.5, 0.25, 0.75], **weights)
        shown = numbers([table[f"Follow-up ({time}), median (IQR)"][k]])
        assert shown == pytest.approx(quartiles, abs=0.05)
        rate = (own.weight * events).sum() / (own.weight * own[time]).sum()
        cell = table[f"Events per unit of follow-up ({time})"][k]
        assert cell == f"{rate:.{len(cell.partition('.')[2])}f}"
        if kind == "rate":
            assert table["Events"][k] == f"{events.sum():,}"
            continue
        for code, role in enumerate(["Censored", "Events", "Competing events"]):
            share = np.average(own.cause == code, weights=own.weight)
            assert (
                table[f"{role} (cause = {code})"][k] == f"{(own.cause == code).sum()} ({share:.1%})"
            )


@pytest.mark.parametrize(
    ("kind", "measure", "title"),
    [
        ("time", "HR", "Hazard ratio"),
        ("time", "RMST", "Difference in restricted mean survival"),
        ("competing", "HR", "Cause-specific hazard ratio"),
        ("rate", "IRR", "Rate ratio"),
        ("rate", "IRD", "Rate difference"),
    ],
)
def test_each_measure_is_plotted_under_its_name_and_on_its_scale(kind, measure, title):
    result, ratio = imputed(kind), "ratio" in title
    estimate = result.summary().loc["MIte"].loc[measure, "estimate"]
    forest = bp.plot_forest(result, measure=measure).axes[0]
    assert forest.get_xlabel().startswith(title)
    assert (forest.lines[1].get_xdata()[0], forest.get_xscale() == "log") == (estimate, ratio)
    (trace,) = bp.plot_trace(result, measure=measure).axes
    assert trace.get_ylabel().replace("\n", " ") == (f"Log {title.lower()}" if ratio else title)
    assert np.mean(trace.lines[0].get_ydata()) == pytest.approx(
        np.log(estimate) if ratio else estimate
    )
    (delta,) = bp.plot_sensitivity(bp.delta_sensitivity(result, "x3", [1]), measure=measure).axes
    assert delta.get_ylabel().startswith(title)
    assert delta.lines[0].get_ydata()[0] == pytest.approx(estimate)


def test_the_report_leads_with_the_risks_and_labels_the_time_and_the_statuses():
    labels = {"time": "Years", "cause": ("Death", {0: "None seen", 1: "Cancer", 2: "Other"})}
    content = Content(imputed("competing"), labels=labels)
    assert list(content.table("Estimated effect"))[:2] == ["Risk if treated", "Risk if not treated"]
    assert {"None seen", "Cancer", "Other"} <= set(content.table("complete and incomplete"))
    said = ["6-year risk of death (cancer)", "'Other' is a competing", "up to 6 years"]
    assert [text for text in said if text not in content.sentences] == []
    assert "Number at risk" in words(content.figure("Cumulative incidence"))
