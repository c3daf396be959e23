"""The words that an author pastes into a paper."""

import numpy as np
import pytest

import bayes_psmi as bp
from bayes_psmi.messages.phrases import running, short, time_unit
from bayes_psmi.reporting.flow import stages
from bayes_psmi.reporting.methods import methods_text
from bayes_psmi.reporting.paper_methods import paper_text
from bayes_psmi.reporting.request import Request
from bayes_psmi.tables.view import View
from tests.cohorts import ROLES, estimate_on, fixed_frames, paper_cohort, survey_cohort
from tests.reporting import results
from tests.reporting.reading import Content, numbers, words


def paper(result, labels=None):
    return " ".join(paper_text(Request.of(result, labels)))


@pytest.mark.parametrize(
    "label",
    ["BMI", "HbA1c", "Crohn's disease", "Charlson index", "Cushing syndrome", "New York class"],
)
def test_acronyms_and_names_keep_their_capitals(label):
    assert running(label) == label


@pytest.mark.parametrize("label", ["Vitamin D", "Serum LDL", "Hypertension", "No Medicare"])
def test_a_common_word_loses_its_capital_alone(label):
    assert running(label) == label[0].lower() + label[1:]


@pytest.mark.parametrize(
    ("names", "unit"),
    [
        (["Follow-up (years)", "t"], "year"),
        (["Follow-up", "fu_days"], "day"),
        (["Months since 1983"], "month"),
        (["Age (years)", "years"], None),
        (["Person-years (1000s)"], None),
        (["year"], None),
    ],
)
def test_a_unit_is_named_only_if_it_is_certain(names, unit):
    assert time_unit(*names) == unit


def test_only_computed_times_are_rounded():
    assert [*map(short, [2.965092, 1826.25, 3283.9112, 5.0])] == ["2.97", "1826.25", "3284", "5"]


@pytest.mark.parametrize(
    ("z", "y", "said"),
    [
        (None, None, "z (1 versus 0) on the risk of y in"),
        ("Statin use", "Died", "statin use, compared with no statin use, on the risk of death in"),
        ("Sex", "Status", "sex (1 versus 0) on the risk of the event (status recorded as 1) in"),
        (
            ("Ever smoked", {0: "No", 1: "Yes"}),
            "MI",
            "ever smoked (yes versus no) on the risk of MI",
        ),
        (
            ("Hepatomegaly", {0: "No hepatomegaly", 1: "Hepatomegaly"}),
            ("Death", {0: "alive", 1: "death"}),
            "hepatomegaly, compared with no hepatomegaly, on the risk of death in",
        ),
        (
            ("Drug", {0: "Placebo", 1: "Lipitor"}),
            ("Blood pressure", {0: "Low", 1: "High"}),
            "Lipitor, compared with placebo, on the risk of the event (blood pressure recorded as "
            "high) in",
        ),
        (("Stroke", {0: "Yes", 1: "No"}), None, "no stroke, compared with stroke, on"),
    ],
)
def test_the_question_reads_as_a_sentence(z, y, said):
    labels = {name: x for name, x in {"z": z, "y": y}.items() if x}
    assert f"effect of {said}" in paper(results.from_frames(), labels)


@pytest.mark.parametrize(
    ("time", "said"),
    [("Years", "the 4-year risk of death"), ("Age (years)", "the risk of death by age 4 years")],
)
def test_the_horizon_reads_as_a_time(time, said):
    result = bp.analyze(survey_cohort(), **ROLES | {"outcome": "status"}, time="time", horizon=4)
    assert said in paper(result, {"status": "Death", "time": time})


def test_the_papers_methods_are_short_and_leave_the_priors_to_the_supplement():
    text = paper(results.sampled())
    assert 150 < len(text.split()) < 280
    assert "Priors" not in text
    assert "Priors" in Content(results.sampled()).prose


@pytest.mark.parametrize(
    ("options", "cited", "uncited"),
    [
        ({}, "Lunceford", "Stefanski"),
        ({"estimand": "ATT"}, "Stefanski", "Lunceford"),
        ({"augment": True}, "Stefanski", "Lunceford"),
        ({"estimand": "ATM"}, "Li and Greene", "Li et al"),
        ({"cluster": "site"}, "Li et al", "Lunceford"),
        ({"truncate": 0.9}, "Li et al", "Lunceford"),
    ],
)
def test_a_source_is_cited_only_for_what_it_covers(options, cited, uncited):
    request = Request.of(bp.analyze(survey_cohort(), **ROLES, **options))
    for text in map(" ".join, (paper_text(request), methods_text(request))):
        assert cited in text
        assert uncited not in text


def test_the_largest_difference_of_the_baseline_table_is_given_beside_that_of_the_terms():
    data = paper_cohort(300, gaps=False)
    data["x1"] = np.exp(2 * data.x1)
    content = Content(bp.analyze(data, "z", "y", "log(x1)", estimand="ATO"))
    shown = content.table("characteristics after")["x1, median (IQR)"][-1]
    assert f"The largest in the baseline table is {shown}% (x1)" in content.sentences


def test_imputed_treatments_are_counted_where_the_arms_are():
    data = paper_cohort(300)
    data.loc[:16, "z"] = np.nan
    result = estimate_on(data, fixed_frames(data, m=3))
    said = f"{data.z.eq(1).sum()} treated and {data.z.eq(0).sum()} controls as recorded, and 17"
    assert said in " ".join(str(result).split())
    assert "treatment was imputed for 17 of" in Content(result).sentences
    assert "imputed for 17" not in (hidden := Content(result, min_count=18).sentences)
    assert said not in hidden


def screened(*lost):
    data = paper_cohort(300, gaps=False).assign(order=range(300))
    eligible = {f"Step {k}": f"order >= {n}" for k, n in enumerate(np.cumsum(lost))}
    return bp.analyze(data, **ROLES, eligible=eligible)


def test_the_flow_is_drawn_and_tabulated():
    result = screened(20, 0, 30)
    content = Content(result)
    cells = [numbers(row) for row in content.table("at each stage").values()]
    assert cells == [[300], [20, 280], [0, 280], [30, 250]]
    assert all(f"n = {n}" in words(content.figure("Flow")) for n in (300, 20, 280, 30, 250))
    assert "Of 300 assessed, 250 were" in content.sentences
    assert "“Step 2” (order ≥ 50)" in content.sentences
    assert "250 of 300 rows met" in str(result)


@pytest.mark.parametrize("lost", [(3,), (2, 2), (3, 20), (20, 3, 30, 40), (20, 0, 3), (2, 30, 4)])
def test_no_small_exclusion_follows_from_the_flow(lost):
    """Whatever sum of exclusions the counts that are shown determine is 0, or not small."""
    shown, k = stages(View.of(screened(*lost), min_count=5)), len(lost)
    assert shown[-1].remaining == str(300 - sum(lost))
    known = [np.eye(k)[j] for j in range(k) if shown[j + 1].excluded != "*"]
    known += [1.0 * (np.arange(k) >= j) for j in range(k) if shown[j].remaining != "*"]
    known = np.array([np.zeros(k), *known])
    for subset in np.ndindex(*[2] * k):
        if np.linalg.matrix_rank([*known, subset]) == np.linalg.matrix_rank(known):
            assert not 0 < np.dot(subset, lost) < 5


def test_a_criterion_on_a_column_with_gaps_gives_means_and_says_so():
    data = paper_cohort(300)
    frames = fixed_frames(data, m=3)
    result = estimate_on(data, frames, ROLES | {"eligible": {"High": "x1 > -0.5"}})
    content, mean = Content(result), np.mean([(each.x1 > -0.5).sum() for each in frames])
    assert numbers(content.table("at each stage")["High (x1 > -0.5)"])[1] == round(mean, 1)
    assert f"cohort of {mean:.0f} (the mean over the imputations)" in paper(result)
    assert "“High” was applied after imputing" in content.sentences
    possible = data[~(data.x1 <= -0.5)]
    lacking = len(possible) - len(possible.dropna())
    assert f"incomplete for {lacking} of the {len(possible)} possibly" in paper(result)


def test_a_secondary_outcome_goes_by_its_label():
    result = bp.analyze(survey_cohort(), **ROLES, secondary={"Serum LDL": bp.Outcome("level")})
    assert "The secondary outcome was serum LDL." in paper(result)
    assert "reestimate(outcome='Serum LDL')" in str(result)
    assert "on the mean of serum LDL in" in paper(result.reestimate(outcome="Serum LDL"))
