import re

import numpy as np
import pytest

import bayes_psmi as bp
from bayes_psmi.io.saved.old_notes import parse_note
from bayes_psmi.reporting.wording import note
from bayes_psmi.tables.small_counts import SmallCounts
from bayes_psmi.tables.view import View
from tests.cohorts import ROLES, estimate_on, fixed_frames, paper_cohort
from tests.reporting import results
from tests.reporting.reading import Content, numbers, words

LEAST = 5
HIDDEN = ["*"] * 4


def allowed(counts):
    counts = np.round(counts, 6)
    return bool(((counts == 0) | (counts >= LEAST)).all())


def test_subtraction_from_the_totals_gives_no_small_count():
    rng = np.random.default_rng(0)
    for _ in range(500):
        counts = rng.choice([0, 1, 2, 4, 5, 9, 40], size=(rng.integers(2, 6), 2))
        hidden = SmallCounts(LEAST).hidden_rows(counts)
        assert allowed(counts[~hidden])
        assert hidden.any() == (not allowed(counts))
        assert hidden.all() or (hidden.sum() != 1 and allowed(counts[hidden].sum(axis=0)))


def test_levelled_bars_keep_their_total_and_none_holds_few_rows():
    rng = np.random.default_rng(0)
    for _ in range(500):
        counts = rng.permutation([*rng.choice([0, 0, 1, 3, 6, 30], size=9), 7])
        heights = SmallCounts(LEAST).spread(1.0 * counts, counts)
        assert heights.sum() == pytest.approx(counts.sum())
        assert allowed(runs(heights))


def runs(heights):
    """The total of each stretch of level bars."""
    return np.add.reduceat(heights, np.flatnonzero(np.diff(heights, prepend=np.inf)))


@pytest.fixture(scope="module")
def sparse():
    """Three treated rows at one site, 2 gaps in x2, and 40 in x1."""
    data = paper_cohort(300, gaps=False)
    data["site"] = np.resize(["north", "north", "east", "east", "south"], 300)
    data.loc[data.index[data.z == 1][-3:], "site"] = "island"
    data.loc[:39, "x1"] = data.loc[50:51, "x2"] = np.nan
    roles = ROLES | {"confounders": ["x1", "x2", "x3", "site"]}
    result = estimate_on(data, fixed_frames(data), roles)
    return data, result, Content(result, min_count=LEAST)


def test_a_rare_level_is_withheld_with_another_wherever_it_would_show(sparse):
    data, _, content = sparse
    before, after = (content.table(f"characteristics {when}") for when in ("before", "after"))
    assert (
        before["island"][1:] == before["south"][1:] == after["island"] == after["south"] == HIDDEN
    )
    assert numbers(before["north"])[0] == (data.site == "north").sum()
    coefficients = content.table("Coefficients")
    assert coefficients["site = north"] == coefficients["Intercept"] == HIDDEN
    assert numbers(coefficients["x1"])
    assert not re.search("island|south", words(content.figure("Balance")))
    assert content.table("Distribution")["Maximum"] == ["*", "*"]


def test_a_few_missing_values_cannot_be_had_from_the_complete_cases(sparse):
    _, _, content = sparse
    assert content.table("characteristics before")["x2, mean (SD)"][0] == "*"
    assert "x1 (40 missing, 13.3%) and x2 (number withheld)." in content.prose
    patterns = words(content.figure("Patterns"))
    assert "40 (13.3%)" in patterns
    assert not re.search(r"\b(258|42|2 \(|0\.7%)", patterns + content.prose)
    assert not content.figure("Patterns").axes[0].patches
    assert "are not compared" in content.prose


def test_warnings_lose_their_counts(sparse):
    _, result, content = sparse
    assert any("island" in text and re.search(r"\b3 row", text) for text in result.warnings)
    assert "island" in content.prose
    assert not re.search(r"(?<![\d.,])[1-4] row", content.prose)


def test_no_bar_of_a_histogram_is_of_few_rows(sparse):
    data, _, content = sparse
    for patch, arm in zip(content.figure("Overlap").axes[0].patches, (1, 0), strict=True):
        assert allowed(runs(abs(patch.get_data().values)) * (data.z == arm).sum() / 100)
    (axes,) = content.figure("Observed and imputed").axes
    assert allowed(runs(axes.patches[0].get_data().values) * data.x1.count() / 100)


def test_a_plot_says_which_column_it_leaves_out(sparse):
    with pytest.warns(bp.AnalysisWarning, match="'x2' would show a small count"):
        assert len(bp.plot_imputations(sparse[1], min_count=LEAST).axes) == 1


def test_what_one_table_withholds_another_does_not_show():
    data = paper_cohort(300, gaps=False)
    data["site"] = np.resize(["north", "north", "east", "east", "south"], 300)
    data.loc[:59, "x1"] = np.nan
    data.loc[200:, "site"] = data.site[200:].replace("east", "west")
    data.loc[data.index[data.z == 1][-3:], "site"] = "island"
    result = estimate_on(data, fixed_frames(data), ROLES | {"confounders": ["x1", "site"]})
    content = Content(result, min_count=LEAST)
    baseline, compared = (
        {label for label, cells in content.table(caption).items() if "*" in cells}
        for caption in ("characteristics before", "complete and incomplete")
    )
    assert {"island"} < baseline <= compared


def test_few_events_cannot_be_had_from_the_risks_or_from_two_effects():
    data = paper_cohort(300, gaps=False)
    data.loc[data.z == 1, "y"] = 1 * (np.arange(data.z.sum()) < 3)
    result = bp.analyze(data, **ROLES, estimand="ATT")
    content = Content(result, min_count=LEAST, findings=[bp.e_value(result)])
    effect, *others = content.table("Estimated effect").values()
    assert numbers(effect)
    assert {cell for cells in others for cell in cells} == {"*"}
    assert content.table("Observed outcomes")["Events (y = 1)"] == ["*"] * 3
    assert not re.search("crude|ratio", words(content.figure("by method")))
    assert not re.search("3 event|risk ratio of", content.prose)
    with pytest.raises(bp.InputError, match="only measure='RD'"):
        bp.plot_forest(result, measure="RR", min_count=LEAST)


def test_a_few_missing_outcomes_cannot_be_had_from_a_percentage():
    data = paper_cohort(300, gaps=False)
    data.loc[[*data.index[data.z == 1][:2], *data.index[data.z == 0][:20]], "y"] = np.nan
    table = Content(estimate_on(data, fixed_frames(data)), min_count=LEAST).table(
        "Observed outcomes"
    )
    assert table["Outcome observed"] == ["*"] * 3
    assert table["Events (y = 1)"][1] == f"{data.y[data.z == 1].sum():.0f}"


def test_observed_levels_do_not_add_up_to_a_few_missing_values():
    data = paper_cohort(300, gaps=False)
    data.loc[:1, "x3"] = np.nan
    result = estimate_on(data, fixed_frames(data))
    table = bp.table_one(result, part="observed", style="journal", min_count=LEAST)
    assert set(table.loc[("x3 = 1", "")]) == {"*"}


def test_a_number_in_an_old_note_is_withheld_unless_it_is_known_to_be_harmless():
    text = "'x1' has 1,234 in row 'patient-7' (2% of 57 rows), in 20 imputations. R-hat is 1.31."
    shown = note(parse_note(text), View.of(results.from_frames(), min_count=LEAST))
    assert re.findall(r"\d[\d.]*\d|\d", shown) == ["1", "20", "1.31"]


@pytest.mark.parametrize(
    "noun", ["row", "other row", "such row", "missing value", "more such value", "cell", "cluster"]
)
def test_a_singular_noun_does_not_give_away_a_withheld_count_of_one(noun):
    view = View.of(results.from_frames(), min_count=LEAST)
    one, three = parse_note(f"It has 1 {noun}."), parse_note(f"It has 3 {noun}s.")
    assert note(one, view) == note(three, view)


def test_an_arm_whose_weight_is_on_one_person_is_not_described_after_weighting():
    data = paper_cohort(2000, gaps=False)
    data.loc[data.index[data.z == 0][0], "x1"] = 25
    result = bp.analyze(data, **ROLES)
    weights = result.weights().to_numpy().ravel()[data.z == 0]
    assert weights.sum() ** 2 / (weights @ weights) < LEAST
    row = bp.table_one(result, style="journal", min_count=LEAST).iloc[2]
    assert list(row["After weighting"]) == HIDDEN
    assert "*" not in list(row["Before weighting"])
