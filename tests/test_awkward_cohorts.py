"""Inputs that have broken other tools: each gives the right result, with a note where due."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.special import expit

import bayes_psmi as bp
from bayes_psmi.study.study import data_of
from tests import oracles
from tests.cohorts import QUICK, ROLES, estimate_on, fixed_frames, mixed_cohort, paper_cohort

pytestmark = pytest.mark.slow
DATA, FULL = paper_cohort(), paper_cohort(gaps=False)


def run(data, confounders=ROLES["confounders"], treatment="z", outcome="y", **options):
    return bp.analyze(data, treatment, outcome, confounders, **QUICK | options)


def noted(result, text):
    return any(text in note for note in result.notes)


def assert_same(result, reference):
    pd.testing.assert_frame_equal(result.summary(), reference.summary(), rtol=1e-5)


def assert_near_full_data(result, full, confounders=ROLES["confounders"], measure="RD"):
    """Within what the imputations themselves say could have been lost with the missing cells."""
    row = result.summary().loc["MIte", measure]
    truth = run(full, confounders).summary().estimate["MIte", measure]
    assert abs(row.estimate - truth) < 4 * row.se * np.sqrt(row.fmi) + 4 * row.mcse
    assert not noted(result, "not converged")


@pytest.fixture(scope="module")
def reference():
    return run(DATA)


@pytest.mark.parametrize(
    "names",
    [
        ["blood pressure", 'the "âge"', "it's a/b", "traité?", "décès::"],
        ["chain", "draw", "measure", "row", "effect"],
        ["a", "a_coef", "a_unobserved", "a_row", "a_latent"],
        ["a b", "a_b", "a-b", "__", "x_log__"],
    ],
)
def test_any_text_can_name_a_column(names, reference):
    data = DATA.set_axis(names, axis=1)
    result = run(data, names[:3], *names[3:])
    assert_same(result, reference)
    assert list(result.imputations.completed(0)) == names
    assert result.diagnostics().index.is_unique
    assert "effect" in result.idata["posterior"]


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype({"x3": "boolean", "z": bool, "y": "category"}),
        lambda d: d.astype({"x3": "boolean"}).astype({"x3": "bool[pyarrow]"}),
        lambda d: d.astype(object),
        lambda d: d.assign(x3=d.x3.map({0: "a", 1: "b"})),
        lambda d: d.assign(x3=d.x3.map({0: "a", 1: "b"}).astype("string[pyarrow]")),
        lambda d: d.assign(x3=pd.Categorical(d.x3, [0.0, 7.0, 1.0])),
        lambda d: d.assign(comment="free text", seen=pd.Timestamp("2020-01-01"), empty=None),
        lambda d: d.set_axis([3] * len(d)),
        lambda d: d.set_axis([f"p{i % 50}" for i in range(len(d))]),
        lambda d: d.set_index([d.index % 2, d.index % 3]),
    ],
)
def test_dtypes_and_indexes_change_nothing_and_come_back(change, reference):
    data = change(DATA)
    original = data.copy()
    result = run(data)
    assert_same(result, reference)
    completed = result.imputations.completed(3)
    pd.testing.assert_frame_equal(data, original)
    pd.testing.assert_series_equal(completed.dtypes, data.dtypes)
    pd.testing.assert_index_equal(completed.index, data.index)
    for name in ROLES["confounders"]:
        seen = data[name].notna().to_numpy()
        assert completed[name].notna().all()
        assert completed[name][seen].tolist() == data[name][seen].tolist()


def test_a_polars_frame_is_accepted(reference):
    assert_same(run(pl.from_pandas(DATA)), reference)


@pytest.mark.parametrize(
    ("extra", "note"),
    [
        (5.0, "'extra' is constant"),
        ("same", "'extra' is constant"),
        (DATA.x1 * 0 + 1, "'extra' has only one value apart from its missing values"),
        (3 * DATA.x2 - 1, "'extra' is a linear function of 'x2'"),
        (2.2 * DATA.x1, "'extra' is a linear function of 'x1'"),
        (1 - DATA.x3, "'extra' is a linear function of 'x3'"),
    ],
)
def test_a_redundant_column_is_left_out_with_a_note(extra, note, reference):
    result = run(DATA.assign(extra=extra), ["x1", "x2", "x3", "extra"])
    assert_same(result, reference)
    assert noted(result, note)


def test_collinear_columns_that_could_fill_each_other_are_refused():
    data = DATA.assign(extra=(2.2 * FULL.x1).where(DATA.index % 4 > 0))
    with pytest.raises(bp.InputError, match="'x1' and 'extra' are exactly collinear"):
        run(data, ["x1", "x2", "extra"])


def test_nearly_collinear_columns_are_kept_and_fitted_exactly():
    noise = np.random.default_rng(1).normal(size=len(FULL))
    result = run(FULL.assign(extra=FULL.x2 + 1e-4 * noise), ["x1", "x2", "x3", "extra"])
    assert_same(result, run(FULL.assign(extra=noise), ["x1", "x2", "x3", "extra"]))
    assert noted(result, "'extra' is nearly collinear with 'x2'")


def test_nearly_collinear_columns_that_are_missing_together_still_mix():
    full = FULL.assign(extra=FULL.x1 + 0.01 * np.random.default_rng(1).normal(size=len(FULL)))
    data = full.assign(x1=DATA.x1, extra=full.extra.where(DATA.x1.notna()))
    results = [run(data, ["x1", "x2", "extra"], draws=40, random_seed=seed) for seed in range(1, 5)]
    for result in results:
        cells = result.imputations.idata["posterior"]["x1_unobserved"].values
        cells = cells - cells.mean(axis=(0, 1))
        assert np.mean(cells[:, 1:] * cells[:, :-1]) / cells.var() < 0.3
    # About one healthy run in 30 sets off the convergence check here.
    quiet = [result for result in results if not noted(result, "not converged")]
    assert len(quiet) >= 3
    for result in quiet:
        assert_near_full_data(result, full, ["x1", "x2", "extra"])


def test_values_near_1e12_lose_nothing(reference):
    result = run(DATA.assign(x2=1e12 + 1e6 * DATA.x2))
    assert_same(result, reference)


def test_a_declared_level_that_never_occurs_is_noted():
    study = bp.Study(DATA.assign(x3=pd.Categorical(DATA.x3, [0.0, 1.0, 7.0])), **ROLES)
    assert [note.text for note in data_of(study).notes] == [
        "In 'x3', 7.0 never occurs, and is never imputed."
    ]


@pytest.mark.parametrize("count", [1, 25])
def test_a_level_in_one_arm_gets_the_limiting_weights_and_a_warning(count):
    rare = FULL.index.isin(FULL.index[FULL.z == 1][:count])
    with pytest.warns(
        bp.AnalysisWarning, match=f"'rare' is seen only where 'z' is 1 \\({count} row"
    ):
        result = run(FULL.assign(site=np.where(rare, "rare", "usual")), ["x1", "site"])
    rest, expected = FULL[~rare], np.ones(len(FULL))
    e = oracles.logit_fit(oracles.with_intercept(rest, ["x1"]), rest.z).predict()
    expected[~rare] = oracles.weights(e, rest.z.values)
    np.testing.assert_allclose(result.weights().squeeze(), expected, rtol=1e-7)
    assert noted(result, f"The propensity score is 0 or 1 for {count} row")
    assert 0.03 < result.summary().se["MIte", "RD"] < 0.07


def test_a_level_that_only_some_imputations_give_to_an_arm():
    data = mixed_cohort(missing=["nominal"])
    data.loc[data.index[data.z == 1][0], "nominal"] = "violet"
    result = run(data, ["age", "nominal"], draws=30)
    controls = [
        (result.imputations.completed(k).query("z == 0").nominal == "violet").any()
        for k in range(60)
    ]
    assert 0 < sum(controls) < 60
    for k in (controls.index(True), controls.index(False)):
        alone = run(result.imputations.completed(k), ["age", "nominal"]).draws["estimate"]
        np.testing.assert_allclose(
            result.draws["estimate"].values.reshape(60, -1)[k], alone.squeeze(), rtol=1e-7
        )


def test_a_confounder_missing_in_one_arm_only():
    data = FULL.assign(x1=FULL.x1.mask((FULL.z == 1) & (FULL.index % 2 == 0)))
    result = run(data, draws=30)
    assert_near_full_data(result, FULL)
    assert noted(result, "'x1' is missing only where 'z' is 1")


def test_a_confounder_never_seen_in_one_arm_is_doubted():
    with pytest.warns(bp.AnalysisWarning, match="'x1' is never observed where 'z' is 1"):
        bp.Study(FULL.assign(x1=FULL.x1.mask(FULL.z == 1)), **ROLES)


def test_a_confounder_missing_for_nearly_all_rows():
    with pytest.warns(bp.AnalysisWarning, match="'x1' is missing in 92% of rows"):
        result = run(FULL.assign(x1=FULL.x1.where(FULL.index % 12 == 0)))
    assert_near_full_data(result, FULL)
    assert noted(run(result.study.data, flexible=False), "can absorb non-linear effects")


def test_rows_with_every_confounder_missing_and_no_complete_case():
    data = FULL.copy()
    for k, name in enumerate(ROLES["confounders"]):
        data.loc[(data.index % 3 == k) | (data.index < 20), name] = np.nan
    result = run(data, draws=30)
    assert_near_full_data(result, FULL)
    assert noted(result, "there are no complete cases")


def test_dozens_of_rare_patterns_are_merged():
    names = ["normal", "lognormal", "softplus", "bernoulli", "ordinal", "two_part"]
    data = mixed_cohort(800, missing=names)
    result = estimate_on(data, fixed_frames(data), ROLES | {"confounders": names})
    patterns = len(data[names].isna().drop_duplicates())
    assert patterns > 40
    assert noted(result, f"{patterns} missingness patterns were merged")
    assert np.isfinite(result.summary().se["MP"]).all()


def test_a_hundred_controls_for_each_treated_row():
    rng = np.random.default_rng(0)
    full = paper_cohort(6000, gaps=False)
    full["z"] = rng.binomial(1, expit(-4.7 + 0.4 * full.x1))
    result = run(full.assign(x1=full.x1.where(rng.random(6000) > 0.3)), draws=20)
    assert_near_full_data(result, full)
    assert not noted(result, "extreme propensity scores")


def test_near_separation_is_reported_with_figures_and_never_clipped():
    data = FULL.assign(z=np.random.default_rng(0).binomial(1, expit(7 * FULL.x1)))
    with pytest.warns(bp.AnalysisWarning, match=r"Poor overlap: .*\d+ rows \(\d+%\) have extreme"):
        result = run(data)
    e = oracles.logit_fit(oracles.with_intercept(data, ROLES["confounders"]), data.z).predict()
    np.testing.assert_allclose(
        result.weights().squeeze(), oracles.weights(e, data.z.values), rtol=1e-6
    )
    assert not noted(run(data, estimand="ATO"), "extreme propensity scores")


def test_separation_by_two_columns_together_is_refused():
    with pytest.raises(bp.InputError, match="predicted perfectly by the 3 columns of"):
        run(FULL.assign(z=1 * (FULL.x1 > FULL.x2)))


def test_text_that_may_mean_something_else_is_doubted():
    labels = np.array(["Yes", "yes ", "no", "NA"])[FULL.index % 4]
    result = run(FULL.assign(x3=labels))
    assert noted(result, "'NA' is used as a level")
    assert noted(result, "'Yes' and 'yes ' differ only in case")
