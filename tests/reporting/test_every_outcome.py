"""A report gives all of a study's outcomes in one table and one plot."""

import warnings
from functools import cache

import numpy as np
import pytest

import bayes_psmi as bp
from bayes_psmi.reporting.content import Table
from tests.reporting.reading import Content, numbers, words

pytestmark = pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
SECONDARY = {
    "Relapse": bp.Outcome("relapse", time="weeks"),
    "Late": bp.Outcome("late", time="days"),
    "Weight": bp.Outcome("wt71"),
    "Visits": bp.Outcome("visits", person_time="months"),
    "Stroke": bp.Outcome("stroke"),
    "Either": bp.Outcome("either"),
}


@cache
def cohort():
    data = bp.datasets.nhefs(follow_up=True)
    k = np.arange(len(data))
    stroke = (data.groupby("qsmk").cumcount() < 3) & (data.death == 0)
    data = data.assign(relapse=1 * (k % 7 == 0), weeks=1 + k % 30, visits=k % 4, stroke=1 * stroke)
    return data.assign(late=1 * (k % 3 == 0), days=100 + k % 200, either=data.death + data.stroke)


@cache
def result():
    options = {"time": "months", "horizon": 60, "estimand": "ATT", "secondary": SECONDARY}
    return bp.analyze(cohort(), "qsmk", "death", ["sex", "age"], **options)


def by_outcome(content):
    found = {}
    for row in content.block(Table, "all outcomes").rows:
        if row.indented:
            found[next(reversed(found))][row.label] = [cell for cell in row.cells if cell]
        else:
            found[row.label.split()[0].strip(":")] = {}
    return found


def test_each_outcome_has_the_figures_of_its_own_analysis():
    with warnings.catch_warnings(action="ignore"):
        main = result()
    with warnings.catch_warnings(action="error", category=bp.AnalysisWarning):
        content = Content(main, digits=4)
    table, plot = by_outcome(content), words(content.figure("all outcomes"))
    assert list(table) == ["death", *SECONDARY]
    for label, column, measure, title, options in [
        ("Relapse", "relapse", "RR", "Risk ratio", {"time": "weeks"}),
        ("Late", "late", "RD", "Risk difference", {"time": "days"}),
        ("Weight", "wt71", "MD", "Mean difference", {}),
        ("Visits", "visits", "IRR", "Rate ratio", {"person_time": "months"}),
    ]:
        alone = bp.analyze(cohort(), "qsmk", column, ["sex", "age"], estimand="ATT", **options)
        row = alone.summary().loc["MIte"].loc[measure]
        text = "{estimate:.4f} ({lower:.4f} to {upper:.4f})".format(**row)
        assert "{} ({})".format(*table[label][title][:2]) == text
        assert text in plot
    early = cohort().query("months <= 60").groupby("qsmk").death.sum()
    assert numbers(table["death"]["Events by the horizon"]) == [early[1], early[0]]
    treated = cohort().query("qsmk == 1").wt71.mean()
    assert table["Weight"]["Mean after weighting"][0] == f"{treated:.4f}"
    footnotes = " ".join(content.block(Table, "all outcomes").footnotes)
    assert [x for x in table if f"{x} has its own horizon" in footnotes] == ["Relapse", "Late"]
    assert "Stroke: " in content.prose


def test_the_report_of_a_secondary_outcome_keeps_the_main_horizon():
    main, other = (by_outcome(Content(result().reestimate(outcome=x))) for x in (None, "Weight"))
    assert other == main


def test_an_outcome_that_the_options_do_not_suit_is_listed_with_the_reason():
    secondary = {"Relapse": SECONDARY["Relapse"]}
    plain = bp.analyze(cohort(), "qsmk", "death", ["age"], secondary=secondary)
    content = Content(plain.reestimate(variance="paper"))
    assert "Relapse: not estimated" in content.table("all outcomes")
    assert "Relapse could not be estimated." in content.prose


def test_min_count_withholds_few_events_and_a_composite_that_adds_few():
    table = by_outcome(Content(result(), min_count=5))
    for label in ("Stroke", "Either"):
        assert table[label]["Events/participants"] == ["*", "*"]
    assert set(table["Stroke"]["Risk after weighting"] + table["Stroke"]["Risk ratio"]) == {"*"}
    assert all("*" not in table[label]["Events/participants"] for label in ("death", "Relapse"))
