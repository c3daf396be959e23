"""The report, its tables and its plots after matching and with learned scores."""

import re

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from bayes_psmi.reporting.content import Picture, Table
from tests.reporting.reading import CODE, Content, numbers, words
from tests.treatments.cohorts import OUTCOMES, TERMS, arms_cohort

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = arms_cohort(600).assign(half=lambda x: 1 * (x.x1 > 0))
NARROW = bp.Matching(caliper=0.005)


def _matched(how=NARROW, kind="binary", estimand="ATT", **options):
    roles = OUTCOMES[kind] | {"confounders": [*TERMS, "half"], "estimand": estimand}
    return bp.analyze(DATA, "z", weighting=how, progressbar=False, **roles, **options)


def _kept(result):
    return result.weights().values.ravel() > 0


@pytest.mark.parametrize(
    ("how", "options", "variance"),
    [
        (NARROW, {"eligible": {"Not low": "x2 > -2"}}, "sandwich by matched set"),
        (bp.Matching(replace=True), {"kind": "survival"}, "Abadie and Imbens"),
        (bp.Matching("full"), {"kind": "rate", "cluster": "site"}, "two-way"),
        (bp.Matching("subclass"), {"kind": "continuous", "estimand": "ATE"}, "HC3"),
    ],
)
def test_nothing_is_said_of_matching_that_is_true_only_of_weighting(how, options, variance):
    result = _matched(how, **options)
    content = Content(result, [bp.subgroups(result, "urban")])
    wrong = r"(?i).{30}(?:(?:before|after) weighting|truncat|normalis|stacked|linearis).{9}"
    assert not re.findall(wrong, content.everything)
    assert not re.findall(CODE, content.sentences)
    assert variance in content.prose
    assert ("population has changed" in content.prose) == any("no match" in x for x in result.notes)


def test_the_tables_and_the_flow_count_the_matched_and_the_unmatched():
    result = _matched()
    content, kept, treated = Content(result), _kept(result), DATA[DATA.z == 1]
    n, left = kept[DATA.z == 1].sum(), treated[~kept[DATA.z == 1]]
    assert f"Of the {len(treated)} treated, {len(left)} had no match" in content.prose
    assert numbers(content.table("Numbers matched")["Matched"]) == [n, n]
    assert words(content.figure("Flow")).count(f"Matched and analysed\nn = {n}") == 2
    after = content.table("characteristics after matching")
    assert numbers(after["half = 1"][:1])[0] == DATA.half[kept].sum()
    own = treated.x1.drop(left.index)
    gap = 100 * abs(own.mean() - left.x1.mean()) / np.sqrt((own.var() + left.x1.var()) / 2)
    *cells, shown = numbers(content.table("the unmatched")["x1, mean (SD)"])
    assert cells == pytest.approx([own.mean(), own.std(), left.x1.mean(), left.x1.std()], abs=0.006)
    assert shown == pytest.approx(gap, abs=0.051)
    journal = bp.table_one(result, style="journal")
    assert journal.loc[("Participants", ""), ("After matching", "Treated")] == str(n)


def test_with_imputations_the_unmatched_are_those_of_all_the_data_sets():
    data = DATA.assign(x2=DATA.x2.mask(DATA.index % 4 == 0))
    options = {"draws": 3, "chains": 2, "random_seed": 1, "progressbar": False}
    result = bp.analyze(data, "z", "y", TERMS, weighting=NARROW, estimand="ATT", **options)
    left = (result.weights().values.reshape(6, -1) == 0) & (DATA.z == 1).to_numpy()
    content = Content(result)
    table = content.table("the unmatched")
    assert numbers(table["Participants"])[1] == pytest.approx(left.sum() / 6, abs=0.051)
    mean = np.average(DATA.x1, weights=left.sum(axis=0))
    assert numbers(table["x1, mean (SD)"])[2] == pytest.approx(mean, abs=0.006)
    assert "We averaged the 6 matched estimates" in content.prose
    assert "Estimates were pooled by Rubin" not in content.prose
    shifted = Content(result, [bp.delta_sensitivity(result, "x2", [1])], min_count=5).sentences
    assert not re.findall(CODE + "|repeated the matching", shifted)
    assert shifted.count("applied to the matched result") == 2


@pytest.mark.parametrize("min_count", [None, 2])
def test_the_numbers_at_risk_are_of_the_matched(min_count):
    result = _matched(bp.Matching(replace=True, caliper=None), "survival")
    axes = bp.plot_survival(result, min_count=min_count).axes[0]
    cells = [text.get_text() for text in axes.texts]
    assert cells[cells.index("Controls") + 1] == str(_kept(result)[DATA.z == 0].sum())


def test_compare_tells_matched_populations_apart():
    narrow = _matched()
    others = {"Wide": bp.Matching(caliper=0.02), "Weighted": "logistic"}
    for name, weighting in others.items():
        notes = bp.compare({"Narrow": narrow, name: narrow.reestimate(weighting=weighting)}).notes
        assert f"the treated who were matched (ATT, {_kept(narrow).sum() // 2} rows)" in notes[-1]


def _strata(*cells):
    """Exactly matched on ``g``, from (g, rare, treated, rows, events) for each cell."""
    rows = [(g, rare, z, int(k < y)) for g, rare, z, n, y in cells for k in range(n)]
    data = pd.DataFrame(rows, columns=["g", "rare", "z", "y"])
    how = bp.Matching("full", caliper=None, exact="g")
    return bp.analyze(data, "z", "y", ["rare"], weighting=how, estimand="ATT", progressbar=False)


BOTH = [(0, 0, 1, 61, 20), (0, 1, 1, 50, 20), (0, 0, 0, 90, 30), (0, 1, 0, 83, 30)]


def test_a_few_unmatched_cannot_be_found_by_subtraction():
    result = _strata(*BOTH, (1, 0, 1, 3, 1))
    assert "111" in Content(result).sentences
    content = Content(result, min_count=5)
    assert not re.findall(r"(?<![\d.])(?:111|284|61)(?![\d.])", content.sentences)
    assert "111" not in words(content.figure("Flow"))
    assert "Withheld" in words(content.figure("Overlap"))
    assert "Some of the treated had no match" in content.prose
    assert "111" not in bp.table_one(result, style="journal", min_count=5).to_string()


@pytest.mark.parametrize(
    "cells",
    [
        [*BOTH, (1, 0, 1, 20, 2), (1, 1, 1, 20, 0)],
        [(0, 0, 1, 61, 2), (0, 1, 1, 50, 0), *BOTH[2:], (1, 0, 1, 20, 9), (1, 1, 1, 20, 9)],
    ],
    ids=["unmatched", "matched"],
)
def test_few_events_on_either_side_of_the_matching_are_withheld(cells):
    content = Content(_strata(*cells), min_count=5)
    assert content.table("Estimated effect")["Risk if treated"][0] == "*"
    assert content.table("Numbers matched")["Unmatched"] == ["40", "0"]


def test_a_level_with_few_unmatched_is_withheld_after_matching_only():
    content = Content(_strata(*BOTH, (1, 0, 1, 30, 12), (1, 1, 1, 2, 1)), min_count=5)
    assert content.table("characteristics before")["rare = 1"][2].startswith("52")
    assert content.table("characteristics after")["rare = 1"][:3] == ["*"] * 3
    assert content.table("the unmatched")["rare = 1"] == ["*"] * 3
    assert content.table("Estimated effect")["Risk if treated"][0] != "*"


@pytest.mark.parametrize("treatment", ["z", bp.Arms("arm")])
@pytest.mark.parametrize("augment", [True, "tmle"])
def test_a_learned_score_has_its_bound_and_no_coefficients(treatment, augment):
    how = bp.Learned("glm", bound=0.8)
    result = bp.analyze(DATA, treatment, "y", TERMS, weighting=how, augment=augment)
    content = Content(result)
    assert not [x for x in content.blocks if isinstance(x, Table) and "Coefficients" in x.caption]
    assert not re.findall(r"truncat|sandwich|nothing was random|" + CODE, content.sentences)
    assert f"were raised was {result.draws['capped'].item():.0f}." in content.prose
    assert "cross-fitted" in content.block(Picture, "Overlap").legend
    assert ("not normalised" in content.prose) == (augment == "tmle")


def test_the_stack_has_a_table_of_its_learners():
    pytest.importorskip("sklearn")
    result = bp.analyze(DATA, "z", "y", TERMS, weighting=bp.Learned(folds=2), augment=True)
    table = Content(result).table("each learner")
    expected = result.draws["learner_weight"].sel(model="outcome: control").values.ravel()
    assert numbers(table["Outcome: Controls"]) == pytest.approx(expected, abs=0.0051)


def test_tmle_with_the_ordinary_score_is_not_called_augmentation():
    prose = Content(bp.analyze(DATA, "z", "y", TERMS, augment="tmle")).prose
    assert "targeted maximum likelihood estimates" in prose
    assert "augmented" not in prose


def test_a_subgroup_with_few_unmatched_is_withheld_with_the_level_that_gives_it_away():
    result = _strata(*BOTH, (1, 0, 1, 30, 12), (1, 1, 1, 2, 1))
    groups, caption = [bp.subgroups(result, "rare", score="pooled")], "within each level"
    assert Content(result, groups).table(caption)["1"][0] == "52 (50)"
    assert set().union(*Content(result, groups, min_count=5).table(caption).values()) == {"*"}
