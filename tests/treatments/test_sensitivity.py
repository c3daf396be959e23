"""Sensitivity analyses of several arms and of a dose."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_psmi as bp
from bayes_psmi.sensitivity.power import _undecided
from bayes_psmi.sensitivity.shifts import judge
from tests.treatments.cohorts import OUTCOMES, TERMS, arms_cohort

pytestmark = pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
ARMS, DOSE = bp.Arms("arm", reference="B"), bp.Dose("dose", at=[8, 10, 12])
DATA = arms_cohort(600)
LOST = np.arange(600) % 4 == 0


def filled(treatment, column, change=0.0):
    """With the same three imputations of ``column``, to which ``change`` is added."""
    study = bp.Study(DATA.assign(**{column: DATA[column].mask(LOST)}), treatment, "level", TERMS)
    noises = np.random.default_rng(0).normal(size=(3, 600)) / 4
    frames = [DATA.assign(**{column: DATA[column] + LOST * (x + change)}) for x in noises]
    return bp.estimate(bp.Imputations.from_frames(study, frames))


@pytest.mark.parametrize(
    ("treatment", "column", "arm", "moved"),
    [
        (ARMS, "level", "A", DATA.arm == "A"),
        (ARMS, "x1", "B", DATA.arm == "B"),
        (ARMS, "level", "C", DATA.arm == "C"),
        (DOSE, "level", "high-dose", DATA.dose.rank() > 400),
        (DOSE, "dose", None, 1),
    ],
)
def test_a_delta_is_the_analysis_of_data_shifted_by_hand(treatment, column, arm, moved):
    found = bp.delta_sensitivity(filled(treatment, column), column, 0.7, arm).summary()
    wanted = filled(treatment, column, 0.7 * moved).summary().loc["MIte"]
    assert found.index.names == ["delta", "contrast", "measure"]
    assert found.loc[0.7].index.tolist() == wanted.index.tolist()
    assert_allclose(found[["estimate", "lower", "upper"]], wanted[["estimate", "lower", "upper"]])


def test_each_contrast_has_its_own_tipping_point():
    result = filled(ARMS, "level")
    found = bp.delta_sensitivity(result, "level", [-8, -2, 2, 8], "C")
    assert found.tipping_points.loc[("A vs B", "MD")].isna().all()
    points = found.tipping_points.loc[("C vs B", "MD")].dropna()
    at = bp.delta_sensitivity(result, "level", points, "C").summary().xs("C vs B", level="contrast")
    assert (at[["lower", "upper"]].abs().min(axis=1) < 0.01 * at["se"]).all()
    assert "for C vs B" in found.verdict.partition("Tipping point")[0]
    assert "for A vs B" in found.verdict.partition("no tipping point")[2]
    drawn = bp.delta_sensitivity(result, "level", bp.Prior("Normal", mu=1, sigma=1), "C")
    for contrast, row in drawn.summary().xs("MD", level="measure").droplevel(0).iterrows():
        assert f"for {contrast} is {row.estimate:.2f}"[:-1] in drawn.verdict


def test_what_delta_cannot_mean_is_refused():
    with pytest.raises(bp.InputError, match=r"\('B' or 'A' or 'C'\)\.$"):
        bp.delta_sensitivity(filled(ARMS, "level"), "level", 1, "treated")
    with pytest.raises(bp.InputError, match="'low-dose' or 'middle-dose' or 'high-dose'"):
        bp.delta_sensitivity(filled(DOSE, "level"), "level", 1, 10)
    study = bp.Study(DATA.assign(arm=DATA.arm.mask(LOST)), ARMS, "level", TERMS)
    with pytest.raises(bp.InputError, match="no order"):
        bp.delta_sensitivity(bp.estimate(bp.Imputations.from_frames(study, [DATA] * 2)), "arm", 1)


def test_a_shifted_dose_stays_where_its_curve_is_defined():
    found = bp.delta_sensitivity(filled(bp.Dose("dose", "log(dose)"), "dose"), "dose", -12)
    assert found.summary()["estimate"].notna().all()
    assert any("held at the limit" in text for text in found.notes)


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("treatment", [ARMS, DOSE])
def test_every_contrast_has_the_e_value_of_its_own_ratio(treatment, outcome):
    result = bp.analyze(DATA, treatment, confounders=TERMS, **OUTCOMES[outcome])
    measure = {"continuous": "MD", "rate": "IRR"}.get(outcome, "RR")
    ratios = result.summary().loc["MIte"].xs(measure, level="measure")["estimate"]
    if measure == "MD":
        within = DATA.level - DATA.groupby("arm")["level"].transform("mean")
        sd = within.std(ddof=3) if treatment is ARMS else DATA.level.std()
        ratios = np.exp(0.91 * ratios / sd)
    ratios = np.maximum(ratios, 1 / ratios)
    wanted = ratios + np.sqrt(ratios * (ratios - 1))
    found = bp.e_value(result, contrast=wanted.index[1])
    assert_allclose(found.summary().xs("estimate", level="quantity")["e_value"], wanted)
    assert_allclose([bp.e_value(result).estimate, found.estimate], wanted)
    assert all(contrast in found.verdict for contrast in wanted.index)


def test_an_arm_without_events_leaves_the_others_their_e_values():
    result = bp.analyze(DATA.assign(y=DATA.y * (DATA.arm != "A")), ARMS, "y", TERMS)
    found = bp.e_value(result)
    assert found.contrast == "C vs B"
    assert "There is none for A vs B" in found.verdict
    with pytest.raises(bp.InputError, match="has none for A vs B"):
        bp.e_value(result, contrast="A vs B")


@pytest.mark.parametrize(("shift", "sensitive"), [(-0.6, True), (0.25, None), (0.1, False)])
def test_a_verdict_on_priors_covers_a_later_contrast(shift, sensitive):
    labels = ["MD: B vs A", "MD: C vs A", "mu: A"]
    base = pd.DataFrame({"lower": 0.05, "upper": 4.0}, index=labels)
    shifts = np.array([0, shift, 9])
    table = base.add(shifts, axis=0).assign(shift=shifts, shift_mcse=0.02, reliable=True)
    found, verdict = judge({"'other'": table}, base)
    assert found is sensitive
    assert "for C vs A" in verdict
    assert "B vs A" not in verdict
    assert ("interval for C vs A excludes the null; that changes" in verdict) == (shift < 0)
    assert _undecided({2.0: table}) == [2.0] * (sensitive is None)


@pytest.mark.parametrize("treatment", [ARMS, DOSE])
def test_the_priors_are_varied_for_every_contrast(treatment, tmp_path):
    data, quiet = DATA.assign(x1=DATA.x1.mask(LOST))[:250], {"cores": 1, "progressbar": False}
    result = bp.analyze(data, treatment, "y", TERMS, draws=30, chains=2, random_seed=1, **quiet)
    main = result.summary().loc["MIte"]
    refitted = bp.prior_sensitivity(result, {"same": bp.Priors()}, **quiet)
    powered = bp.power_scaling(result, [1, 1.01], **quiet)
    for found in (refitted, powered):
        table = found.summary()
        assert table.index.names[1:] == ["contrast", "measure"]
        assert table.loc[table.index[0][0]].index.tolist() == main.index.tolist()
        assert (table["shift"].abs() <= 1e-9 + 6 * table["shift_mcse"]).all()
        assert repr(found).count("Main analysis") == 2
    assert_allclose(powered.summary().loc[1.0, "estimate"], main["estimate"])
    findings = [refitted, powered, bp.delta_sensitivity(result, "x1", [-1, 1]), bp.e_value(result)]
    bp.report(result, tmp_path / "report.html", sensitivity=findings)
