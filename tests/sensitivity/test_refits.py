import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from bayes_psmi.imputation.sampler.pymc_link import step
from bayes_psmi.sensitivity.power import power_scaling
from bayes_psmi.sensitivity.refits import prior_sensitivity
from bayes_psmi.sensitivity.shifts import judge
from tests.cohorts import QUICK, ROLES, paper_cohort

QUIET = {"cores": 1, "progressbar": False}
WRONG = bp.Priors(terms={("y", "x"): bp.Prior("Normal", mu=-1, sigma=0.02)})


def test_a_tight_wrong_prior_on_a_small_cohort_is_flagged(small):
    found = prior_sensitivity(small, {"wrong": WRONG}, **QUIET)
    row, own = found.summary().loc["wrong", "MD"], small.summary().loc["MIte", "MD"]
    assert found.sensitive is True
    assert "is sensitive" in found.verdict
    assert row["shift"] == pytest.approx((row["estimate"] - own["estimate"]) / own["se"])
    assert row["shift"] > 1


@pytest.mark.slow
def test_the_defaults_on_nhefs_are_not_flagged():
    confounders = ["sex", "age", "cholesterol", "hbp"]
    result = bp.analyze(
        bp.datasets.nhefs(),
        "qsmk",
        "death",
        confounders,
        draws=50,
        chains=2,
        random_seed=1,
        **QUIET,
    )
    found = prior_sensitivity(result, **QUIET)
    assert list(found.summary().index.unique("prior")) == ["tight", "wide", "heavy-tailed"]
    assert found.summary().index.names == ["prior", "measure"]
    assert found.sensitive is False
    assert power_scaling(result, [0.8, 1.25]).sensitive is False


@pytest.mark.slow
def test_default_sets_keep_term_priors_and_one_more_exposes_them(fit, cohort, with_gaps):
    found = prior_sensitivity(fit(with_gaps(cohort(600), x=0.5), priors=WRONG, draws=15), **QUIET)
    kept = [label for label, priors in found.priors.items() if priors.terms == WRONG.terms]
    assert kept == ["tight", "wide", "heavy-tailed"]
    assert found.sensitive is True
    assert found.summary().loc["without terms", "MD"]["shift"] < -1


@pytest.mark.slow
def test_refits_under_the_same_priors_scatter_as_their_monte_carlo_error_says(fit, small):
    result = fit(small.study.data, estimand="ATT", truncate=0.95, tune=20, thin=3)
    found = prior_sensitivity(result, {f"again {i}": bp.Priors() for i in range(9)}, **QUIET)
    rows, own = found.summary().xs("MD", level="measure"), result.summary().loc["MIte", "MD"]
    # The result's own error is common to all the shifts, so it moves their mean, not their spread.
    expected = np.sqrt((rows["shift_mcse"] ** 2).mean() - (own["mcse"] / own["se"]) ** 2)
    assert 0.5 < rows["shift"].std() / expected < 1.6
    assert abs(rows["shift"].mean()) < 3 * rows["shift_mcse"].mean()
    assert not found.sensitive


@pytest.mark.slow
def test_neither_cores_nor_the_other_sets_change_a_refit(fit, small):
    result = fit(small.study.data, draws=4)
    both = prior_sensitivity(result, {"a": bp.Priors(), "b": WRONG}, cores=2, progressbar=False)
    alone = prior_sensitivity(result, {"b": WRONG}, **QUIET)
    pd.testing.assert_frame_equal(both.summary().loc["b"], alone.summary().loc["b"])


def test_a_refit_that_did_not_converge_is_shown_and_not_judged(fit, cohort, with_gaps):
    data = cohort(300)
    data["y"] = data["z"] + data["x"] + 0.01 * data["y"]
    result = fit(with_gaps(data, x=0.9), tune=0, thin=1, chains=4)
    with pytest.warns(bp.AnalysisWarning, match="Under 'same': The chains have not converged"):
        found = prior_sensitivity(result, {"same": bp.Priors()}, **QUIET)
    assert not found.summary()["converged"].any()
    assert found.sensitive is None
    assert "not shown to converge under 'same'" in found.verdict


@pytest.mark.parametrize(
    ("shift", "mcse", "sensitive"),
    [(0.5, 0.05, True), (-0.5, 0.05, True), (0.5, 0.2, None), (0.1, 0.1, None), (0.1, 0.05, False)],
)
def test_noise_is_read_neither_as_sensitivity_nor_as_its_absence(shift, mcse, sensitive):
    base = pd.DataFrame({"lower": [0.05], "upper": [4.0]}, index=["MD"])
    table = (base + shift).assign(shift=shift, shift_mcse=mcse)
    found, verdict = judge({"'other'": table}, base)
    assert found is sensitive
    assert ("that changes under 'other'" in verdict) == (shift < 0)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({}, "one or more labels"),
        (bp.Priors(), "one or more labels"),
        ({"a": bp.Prior("Normal")}, "one or more labels"),
        ({"a": bp.Priors(terms={("y", "v"): bp.Prior("Normal")})}, r"priors\['a'\].*nothing"),
    ],
)
def test_unusable_priors_are_refused(small, priors, message):
    with pytest.raises(bp.InputError, match=message):
        prior_sensitivity(small, priors)


@pytest.mark.parametrize("function", [prior_sensitivity, power_scaling])
def test_a_result_without_a_model_is_refused(function, small, elsewhere, fit, cohort):
    with pytest.raises(bp.InputError, match="from_frames"):
        function(elsewhere(small))
    with pytest.raises(bp.InputError, match="no missing values"):
        function(fit(cohort(100)))
    with pytest.raises(bp.InputError, match="Expected the Result"):
        function(small.imputations)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_refits_of_one_process():
    distributed = pytest.importorskip("distributed")
    result = bp.analyze(paper_cohort(200), **ROLES, **QUICK)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **loopback) as cluster:
        address = cluster.scheduler_address
        there = bp.prior_sensitivity(result, scheduler=address, progressbar=False)
        assert cluster.scheduler.n_tasks == 3
        with pytest.raises(bp.InputError, match="cores or scheduler"):
            bp.prior_sensitivity(result, scheduler=address, cores=2)
    here = bp.prior_sensitivity(result, cores=1, progressbar=False)
    assert there.summary().equals(here.summary())


@pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
def test_refits_after_automatic_draws_are_long_enough_to_judge(fit, cohort, with_gaps):
    result = fit(with_gaps(cohort(300), x=0.25), draws="auto")
    found = prior_sensitivity(result, {"same": bp.Priors()}, cores=1, progressbar=False)
    row = found.summary().iloc[0]
    assert row["shift_mcse"] < 0.06
    assert abs(row["shift"]) < 4 * row["shift_mcse"]


def test_each_chain_of_a_refit_begins_at_a_fitted_one(mixed, monkeypatch):
    seen, real = [], step._state_at
    monkeypatch.setattr(step, "_state_at", lambda *args: seen.append(args[1]) or real(*args))
    learned = bp.Priors(coefficients=bp.Prior("Normal", sigma=bp.Prior("HalfNormal", sigma=1)))
    prior_sensitivity(mixed, {"learned": learned}, cores=1, progressbar=False)
    last = mixed.imputations.idata["posterior"]["y_intercept"].values[:, -1]
    assert {float(draw["y_intercept"]) for draw in seen} == set(last)


@pytest.mark.parametrize("limit", [None, 0, 7.5, float("inf")])
def test_refits_keep_to_the_time_limit_of_a_saved_run(limit, monkeypatch, tmp_path):
    def stop(build, source, controls, **_):
        raise TimeoutError(controls.max_time)

    options = {"draws": 4, "tune": 5, "thin": 1, "max_time": limit, "progressbar": False}
    result = bp.analyze(bp.datasets.nhefs()[:300], "qsmk", "death", ["age", "income"], **options)
    loaded = bp.load(bp.save(result, tmp_path / "result.nc"))
    monkeypatch.setattr("bayes_psmi.sensitivity.resampling.sample_posterior", stop)
    for refit in (bp.prior_sensitivity, bp.power_scaling):
        with pytest.raises(TimeoutError) as stopped:
            refit(loaded, cores=1, progressbar=False)
        assert stopped.value.args == (1800 if limit is None else limit,)


@pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
def test_refits_are_at_the_doses_that_reestimate_gave(cohort, with_gaps, monkeypatch):
    data = with_gaps(cohort(150), x=0.2)
    options = {"draws": 4, "chains": 1, "tune": 5, "random_seed": 1}
    quiet = {"cores": 1, "progressbar": False}
    first = bp.analyze(data, bp.Dose("w", at=[0, 1]), "y", ["x"], **options, **quiet)
    other = first.reestimate(at=[-1, 1])
    monkeypatch.setattr("bayes_psmi.sensitivity.refits.own_seed", lambda seed, _: seed)
    table = bp.prior_sensitivity(other, {"same": bp.Priors()}, **quiet).summary().loc["same"]
    assert table.index.tolist() == other.summary().loc["MIte"].index.tolist()
    assert table["shift"].abs().max() < 1e-9
