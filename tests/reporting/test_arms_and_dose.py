"""The report and the plots for several arms and for a dose."""

import re

import docx
import numpy as np
import pytest

import bayes_psmi as bp
from bayes_psmi.reporting.content import Table
from tests.reporting.reading import CODE, Content, numbers, words
from tests.treatments.cohorts import OUTCOMES, TERMS, arms_cohort

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = arms_cohort(900).assign(half=lambda x: 1 * (x.x1 > 0))
TREATMENTS = {"arms": bp.Arms("arm"), "dose": bp.Dose("dose", at=[8, 10, 12])}
LABELS = {"arm": ("Drug", {"A": "Placebo", "B": "Low: $1$ vs <b>", "C": "High"})}


def _analysis(treatment="arms", kind="binary", data=DATA, **options):
    treatment = TREATMENTS.get(treatment, treatment)
    return bp.analyze(
        data, treatment, confounders=TERMS, progressbar=False, **OUTCOMES[kind], **options
    )


def _under(content, caption, heading):
    """The indented rows below a heading, by label."""
    rows = content.block(Table, caption).rows
    rows = rows[[row.label for row in rows].index(heading) + 1 :]
    end = next((k for k, row in enumerate(rows) if not row.indented), len(rows))
    return {row.label: row.cells for row in rows[:end]}


@pytest.mark.parametrize("kind", OUTCOMES)
@pytest.mark.parametrize("treatment", TREATMENTS)
def test_the_report_speaks_only_of_what_was_analysed(treatment, kind):
    text = Content(_analysis(treatment, kind)).sentences
    assert not re.findall(CODE, text)
    assert not re.findall(r"(?i).{0,30}\b(?:the treated|controls|both arms)\b.{0,30}", text)
    if treatment == "dose":
        assert not re.findall(r"(?i).{0,30}(?<!doses as )\barms?\b.{0,30}", text)
    assert ("multinomial" if treatment == "arms" else "marginal structural model") in text


def test_the_main_table_has_each_contrast_under_its_labels_with_the_joint_test():
    result = _analysis()
    content = Content(result, labels=LABELS, digits=4)
    rows = _under(content, "Estimated effect", "Risk difference")
    assert list(rows) == ["Low: $1$ vs <b> vs Placebo", "High vs Placebo", "Joint test"]
    alone, together = (
        result.summary(simultaneous=x).loc[("MIte", "C vs A", "RD")] for x in (False, True)
    )
    expected = [*alone[["estimate", "lower", "upper"]], *together[["lower", "upper"]]]
    cells = rows["High vs Placebo"]
    assert numbers([*cells[:2], cells[3]]) == pytest.approx(expected, abs=5.1e-5)
    assert numbers(rows["Joint test"]) == pytest.approx(
        [result.joint_test().p_value["RD"]], abs=1e-3
    )
    risk = _under(content, "Estimated effect", "Risk in each arm")["High"][0]
    assert float(risk) == pytest.approx(result.summary().estimate["MIte", "C", "mu"], abs=5.1e-5)
    slope = _under(content, "Coefficients of", "High vs Placebo")["x1"][0]
    assert float(slope) == pytest.approx(
        result.score_coefficients().estimate["C", "x1"], abs=5.1e-5
    )


@pytest.mark.parametrize("treatment", TREATMENTS)
def test_further_analyses_are_reported_by_contrast(treatment):
    result = _analysis(treatment, secondary={"Level": bp.Outcome("level")})
    groups, other = bp.subgroups(result, "half"), result.reestimate(truncate=0.9)
    further = [groups, bp.compare({"Main": result, "Capped": other})]
    content, last = Content(result, further), "C vs A" if treatment == "arms" else "12 vs 8"
    tables = [x for x in content.blocks if isinstance(x, Table)]
    shown = {
        _under(content, "Effect by half", f"Risk ratio, {last}")["1"][0]: groups.summary().estimate[
            1, last, "RR"
        ],
        _under(content, "Effects in the alternative", "Risk ratio")[f"Capped: {last}"][
            0
        ]: other.summary().estimate["MIte", last, "RR"],
        content.table("Effects on all outcomes")[f"Mean difference, {last}"][0]: result.reestimate(
            outcome="Level"
        )
        .summary()
        .estimate["MIte", last, "MD"],
    }
    assert list(map(float, shown)) == pytest.approx(list(shown.values()), abs=0.0051)
    assert all(len(row.cells) == len(x.header) - 1 for x in tables for row in x.rows)


def test_a_forest_has_a_row_for_each_contrast_or_for_each_method_of_one():
    result = _analysis(bp.Arms("arm", contrasts="all"))
    ratios = result.summary().xs("RR", level="measure").estimate

    def points(**options):
        axes = bp.plot_forest(result, measure="RR", **options).axes[0]
        return [line.get_xdata()[0] for line in axes.lines if line.get_marker() in ("s", "o")]

    assert points() == pytest.approx(ratios["MIte"].tolist())
    assert points(contrast="C vs B") == pytest.approx(
        [ratios[x, "C vs B"] for x in ("MIte", "crude")]
    )
    with pytest.raises(ValueError, match="C vs B"):
        points(contrast="B vs C")


def test_the_plot_of_a_dose_is_the_pooled_curve_above_every_observed_dose():
    result = _analysis("dose")
    axes = bp.plot_dose(result).axes[0]
    doses, risks = axes.lines[0].get_data()
    np.testing.assert_allclose(risks, bp.dose_curve(result, doses)["estimate"])
    assert list(axes.lines[1].get_xdata()) == [8, 10, 12]
    assert axes.child_axes[0].patches[0].get_data().values.sum() == len(DATA)
    heights = bp.plot_dose(result, min_count=40).axes[0].child_axes[0].patches[0].get_data().values
    runs = np.split(heights, np.flatnonzero(np.diff(heights)) + 1)
    assert all(run.sum() == 0 or run.sum() > 39.99 for run in runs)
    with pytest.raises(ValueError, match=r"bp\.Dose"):
        bp.plot_dose(_analysis())


@pytest.mark.parametrize("treatment", TREATMENTS)
def test_few_events_in_the_last_group_withhold_what_would_give_them_away(treatment):
    last = DATA.arm == "C" if treatment == "arms" else DATA.dose.rank() > 600
    data = DATA.assign(y=DATA.y.where(~last, 1 * (last.cumsum() <= 3)))
    result = _analysis(treatment, data=data)
    content = Content(result, min_count=5)
    others = [row for row in content.block(Table, "Other measures").rows if row.indented]
    assert {cell for row in others for cell in row.cells} <= {"*", ""}
    own = _under(
        content,
        "Estimated effect",
        "Risk in each arm" if treatment == "arms" else "Risk at each dose",
    )
    assert {cells[0] for cells in own.values()} == {"*"}
    assert set(content.table("Observed outcomes")["Events (y = 1)"]) == {"*"}
    assert "Dose-response curve" not in content.sentences
    with pytest.raises(ValueError, match="fewer than"):
        bp.plot_forest(result, measure="RR", min_count=5)


def test_five_arms_have_their_whole_names_in_the_curves_and_fit_a_word_table(tmp_path):
    names = [*"ABCD", "Levamisole with fluorouracil for twelve months"]
    result = _analysis(bp.Arms("arm", contrasts="all"), "survival", arms_cohort(900, arms=names))
    assert " ".join(words(bp.plot_survival(result)).split()).count(names[-1]) == 2
    file = docx.Document(bp.report(result, tmp_path / "five.docx"))
    assert sum(" vs " in row.cells[0].text for row in file.tables[0].rows) == 10


def test_digits_and_eligibility_reach_the_opening_words():
    result = _analysis(kind="survival", eligible={"Low": "x1 < 1"})
    text = Content(result, digits=4).sentences
    assert re.search(r"Hazards: Hazard ratio of . vs A \d\.\d{4} up to", text)
    assert "in the eligible participants (ATE)" in text
    assert "whole cohort" not in text


def test_sensitivity_analyses_name_and_plot_the_contrast_that_was_chosen():
    data = DATA.assign(x2=DATA.x2.mask(DATA.index % 5 == 0))
    result = _analysis(data=data, draws=10, chains=1, cores=1, random_seed=1)
    deltas, strength = (
        bp.delta_sensitivity(result, "x2", [1]),
        bp.e_value(result, contrast="C vs A"),
    )
    content = Content(result, [deltas, strength, bp.power_scaling(result)], labels=LABELS)
    assert "C vs A" not in content.sentences
    assert "High vs Placebo" in words(content.figure("E-value"))
    curve = bp.plot_sensitivity(deltas, measure="RR", contrast="C vs A").axes[0].lines[0]
    assert curve.get_ydata()[-1] == deltas.summary().estimate[1, "C vs A", "RR"]
