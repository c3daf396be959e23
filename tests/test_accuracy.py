"""Whole analyses against known answers."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayes_psmi as bp
from tests.cohorts import QUICK, ROLES, paper_cohort

pytestmark = pytest.mark.slow


@pytest.mark.pymc
def test_the_demo_agrees_with_mice_without_a_warning():
    data = bp.datasets.nhefs()
    confounders = list(data.columns.drop(["qsmk", "death", "wt82_71"]))
    result = bp.analyze(data, "qsmk", "death", confounders, random_seed=1, progressbar=False)
    assert (len(data), len(confounders)) == (1629, 13)
    assert result.study.missing == {"income": 62, "cholesterol": 16, "price71": 92, "hbp": 791}
    # R's mice 3.15 with m = 40, then IPTW.
    assert result.summary().estimate["MIte", "RD"] == pytest.approx(0.0131, abs=0.003)
    assert result.warnings == []


def test_only_mite_is_consistent_in_the_papers_appendix_3():
    rng, n = np.random.default_rng(0), 60_000
    x = rng.binomial(1, 0.5, n)
    z = rng.binomial(1, 0.1 + 0.8 * x)
    y = rng.binomial(1, 0.1 + 0.8 * x * z)
    data = pd.DataFrame(
        {"x": np.where((z == 0) | (rng.random(n) < 0.1), x, np.nan), "z": z, "y": y}
    )
    result = bp.analyze(
        data, "z", "y", ["x"], **QUICK | {"draws": 30, "chains": 1}, tune=60, thin=8
    )
    mu1 = result.summary().xs("mu1", level="measure")
    assert abs(mu1.estimate["MIte"] - 0.5) < 3 * mu1.se["MIte"] < 0.04
    assert mu1.estimate[["MIps", "MIpar"]].tolist() == pytest.approx([0.69, 0.69], abs=0.025)


def modification(x1, x2, rng):
    z = rng.binomial(1, expit(-0.8 + 0.7 * x1 + 0.4 * x2))
    return z, z * (1 + 1.5 * x1) - 0.25 * x1 + 0.5 * x2, "x1 + x2"


def curvature(x1, x2, rng):
    z = rng.binomial(1, expit(-1 + 0.3 * x1 + 0.25 * x1**2 + 0.3 * x2))
    return z, z + 0.3 * x1 + 0.8 * x1**2 + 0.5 * x2, "x1 + I(x1**2) + x2"


@pytest.mark.parametrize("design", [modification, curvature])
def test_a_model_that_holds_the_analysis_is_unbiased(design):
    """Default mice is off by about 0.13 and 0.28 in these two designs."""
    errors = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x2 = rng.normal(size=2000)
        x1 = 0.5 * x2 + rng.normal(0, np.sqrt(0.75), 2000)
        z, mean, formula = design(x1, x2, rng)
        full = pd.DataFrame({"x1": x1, "x2": x2, "z": z, "y": mean + rng.normal(size=2000)})
        data = full.assign(x1=full.x1.mask(rng.random(2000) < expit(-0.9 + z + 0.8 * x2)))
        a, b = (bp.analyze(d, "z", "y", formula, **QUICK | {"chains": 1}) for d in (data, full))
        errors.append((a.summary() - b.summary()).estimate["MIte", "MD"])
    noise = 3 * np.std(errors, ddof=1) / np.sqrt(len(errors))
    assert abs(np.mean(errors)) < noise < 0.07


def test_incomplete_treatment_and_outcome_recover_the_true_effect():
    data, rng = paper_cohort(20_000), np.random.default_rng(1)
    for name in "zy":
        data[name] = data[name].where(rng.random(len(data)) > 0.3)
    # From 20 imputations, the standard error itself would vary by a tenth.
    table = bp.analyze(data, **ROLES, **QUICK | {"draws": 60}).summary().xs("RR", level="measure")
    assert abs(np.log(table.estimate["MIte"] / 2)) < 3 * table.se["MIte"] < 0.12


def test_leaving_the_outcome_out_warns_and_biases():
    data = paper_cohort(10_000)
    with pytest.warns(bp.AnalysisWarning, match="outcome is left out.*biases"):
        without = bp.analyze(data, **ROLES, **QUICK, include_outcome=False)
    ratio = without.summary().estimate / bp.analyze(data, **ROLES, **QUICK).summary().estimate
    assert np.log(ratio["MIte", "RR"]) == pytest.approx(0.048, abs=0.025)  # the paper's scenario 15


def test_an_auxiliary_column_sharpens_the_imputations_but_stays_out_of_the_score():
    data, full, rng = paper_cohort(), paper_cohort(gaps=False), np.random.default_rng(1)
    data["proxy"] = (full.x1 + data.z + 0.1 * rng.normal(size=len(data))).where(data.index % 10 > 0)
    result = bp.analyze(data, **ROLES, auxiliary=["proxy"], **QUICK)
    cells = result.imputations.idata["posterior"]["x1_unobserved"].mean(("chain", "draw"))
    assert np.median(np.abs(cells - full.x1[data.x1.isna()].values)) < 0.12
    assert result.study.terms == ROLES["confounders"]
    assert result.imputations.completed(0).notna().all().all()
