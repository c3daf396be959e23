"""What the imputation model does with clusters and surveys, as a user sees it."""

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from tests.cohorts import QUICK, survey_cohort, with_gaps, with_lost_sites

pytestmark = pytest.mark.slow


def test_a_column_of_the_cluster_gets_one_value_in_each():
    full = survey_cohort()
    data = with_gaps(with_lost_sites(full, "beds", "urban"), "beds", "x1")
    result = bp.analyze(data, "z", "level", ["x1", "beds", "urban"], cluster="site", **QUICK)
    first, last = (result.imputations.completed(k) for k in (0, -1))
    assert (last.groupby("site")[["beds", "urban"]].nunique() == 1).all(axis=None)
    measured = data.groupby("site").beds.transform("count") > 0
    np.testing.assert_array_equal(last.beds[measured], full.beds[measured])
    assert (first.beds != last.beds)[~measured].mean() > 0.5
    moved = bp.delta_sensitivity(result, "urban", [30]).summary()["mean_change"]
    cells = result.idata["posterior"]["urban_unobserved"]
    assert moved.iloc[0] == pytest.approx(1 - float(cells.mean()))
    with pytest.raises(bp.InputError, match="one value for each cluster"):
        bp.delta_sensitivity(result, "beds", [1], arm="treated")


def grouped(groups, size, sd):
    rng, site = np.random.default_rng(0), np.repeat(np.arange(groups), size)
    means = sd * rng.normal(size=groups)[site]
    z, y, x = rng.integers(2, size=site.size), *rng.normal(size=(2, site.size))
    return pd.DataFrame({"site": site, "z": z, "y": y, "x": means + x}), means


@pytest.mark.parametrize(("option", "groups"), [("cluster", 40), ("strata", 8), ("strata", 120)])
def test_imputations_follow_their_own_cluster_or_stratum(option, groups):
    full, means = grouped(groups, 2400 // groups, 2.0)
    study = bp.Study(with_gaps(full, "x"), "z", "y", ["x"], **{option: "site"})
    cells = bp.ImputationModel(study).sample(**QUICK).idata["posterior"]["x_unobserved"]
    errors = cells.values - means[study.data.x.isna()]
    assert errors.std() == pytest.approx(1, abs=0.15)


def test_clusters_that_never_measured_a_column_differ_as_the_others_do():
    full, means = grouped(120, 20, 2.0)
    data = with_lost_sites(full, "x")
    result = bp.analyze(data, "z", "y", ["x"], cluster="site", **QUICK)
    lost = data.x.isna()
    imputed = [result.imputations.completed(k)[lost].groupby("site").x.mean() for k in range(20)]
    assert np.std(imputed, axis=0, ddof=1).mean() == pytest.approx(means[~lost].std(), rel=0.25)
    assert not [text for text in result.warnings if "never observed" in text]
    assert [text for text in result.notes if "never observed" in text]


def test_the_sampling_weight_helps_to_impute_and_its_scale_does_not_matter():
    full, _ = grouped(1, 1000, 0)
    full["weight"] = np.exp(0.5 * full.x + 0.1 * np.random.default_rng(1).normal(size=1000))
    found = []
    for scale in (1, 1024):
        data = with_gaps(full.assign(weight=scale * full.weight), "x")
        study = bp.Study(data, "z", "y", ["x"], sampling_weights="weight")
        found.append(bp.ImputationModel(study).sample(**QUICK).completed(0).x[data.x.isna()])
    np.testing.assert_array_equal(*found)
    assert np.corrcoef(found[0], full.x[found[0].index])[0, 1] > 0.9


def test_copies_of_each_row_with_their_identifier_give_the_analysis_of_one():
    data = with_gaps(survey_cohort(200), "x1").assign(person=np.arange(200))
    roles, options = ("z", "level", ["x1", "x2"]), QUICK | {"draws": 100}
    once = bp.analyze(data, *roles, **options).summary().loc["MIte", "MD"]
    thrice = bp.analyze(pd.concat([data] * 3), *roles, cluster="person", **options)
    assert not [text for text in thrice.warnings if "repeat an earlier row" in text]
    found = thrice.summary().loc["MIte", "MD"]
    assert found["estimate"] == pytest.approx(once["estimate"], abs=0.25 * once["se"])
    assert found["se"] == pytest.approx(once["se"], rel=0.15)
