"""The effect's say in when ``analyze`` stops."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from arviz_stats.base import array_stats

import bayes_psmi as bp
from bayes_psmi.checks import convergence
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.imputation.mixing import Mixing
from bayes_psmi.imputation.run import rounds
from bayes_psmi.results.judge import EffectJudge
from bayes_psmi.results.result import analysis_of
from tests.cohorts import QUICK, ROLES, paper_cohort, with_gaps
from tests.reporting.reading import Content

DATA = paper_cohort(200)
AUTO = QUICK | {"draws": "auto", "chains": 4}


@pytest.fixture
def any_rhat_passes(monkeypatch):
    monkeypatch.setattr(Mixing, "passes", True)


def doublings(result):
    return int(result.imputations.idata["sample_stats"]["doublings"].max())


def test_analyze_has_the_draws_of_sample(any_rhat_passes):
    alone = bp.ImputationModel(bp.Study(DATA, **ROLES)).sample(**QUICK)
    xr.testing.assert_identical(bp.analyze(DATA, **ROLES, **QUICK).imputations.idata, alone.idata)


def test_chains_that_disagree_about_the_effect_go_on(monkeypatch, tmp_path):
    answers = iter([False])
    passes = property(lambda self: not self.name.startswith("effect") or next(answers, True))
    monkeypatch.setattr(Mixing, "passes", passes)
    assert doublings(bp.analyze(DATA, **ROLES, **QUICK, checkpoint=tmp_path / "run")) == 1
    with pytest.raises(bp.InputError, match="for the sake of an effect"):
        bp.analyze(DATA, **ROLES, **QUICK, checkpoint=tmp_path / "run", estimand="ATT")


def test_draws_that_are_too_few_only_by_correlation_go_on(any_rhat_passes, monkeypatch):
    sizes, real = iter([0.001]), convergence.arviz_statistic

    def statistic(name, draws):
        return np.full(len(draws), next(sizes, 100.0)) if name == "ess" else real(name, draws)

    monkeypatch.setattr(convergence, "arviz_statistic", statistic)
    assert doublings(bp.analyze(DATA, **ROLES, **QUICK | {"draws": 50})) == 1


def test_auto_stops_soon_where_little_is_missing(any_rhat_passes):
    data = with_gaps(paper_cohort(400, gaps=False), "x3", share=0.02)
    result = bp.analyze(data, **ROLES, **AUTO)
    assert len(result.imputations) == 24
    attrs = result.imputations.idata["sample_stats"].attrs
    assert (attrs["draws"], attrs["checked_draws"]) == ("auto", 24)


def test_auto_quotes_the_check_of_all_its_draws(any_rhat_passes, monkeypatch, tmp_path):
    seen, real = [], rounds.early_mixing
    monkeypatch.setattr(rounds, "early_mixing", lambda *x: seen.append(x) or real(*x))
    data = with_gaps(paper_cohort(400, gaps=False), "x3", share=0.02)
    result = bp.analyze(data, **ROLES, **AUTO)
    names, draws, _ = seen[-1]
    expected = array_stats.rhat(draws)
    for each in (result, bp.load(bp.save(result, tmp_path / "auto.nc"))):
        table, found = each.diagnostics(), analysis_of(each).convergence
        np.testing.assert_allclose(table.loc[names, "r_hat"], expected)
        assert set(table.loc[names, "r_hat_draws"]) == {24}
        assert set(table.drop(names)["r_hat_draws"]) == {6}
        record = found.record()
        assert record["model"]["r_hat"] == pytest.approx(expected.max())
        assert record["model"]["limit"] <= Mixing.of(names, draws).limit
        assert record["effect"]["r_hat"] == table.drop(names)["r_hat"].max()
        assert (record["model"]["draws"], record["effect"]["draws"]) == (24, 6)
        assert "in 24 draws of each chain and" in str(found.line())
        assert not found.why_two_limits
    # The new draws had no part in that check.
    longer = bp.estimate(result.imputations.extend(2))
    assert analysis_of(longer).convergence.record()["model"]["draws"] == 8
    assert "r_hat_draws" not in longer.diagnostics()
    assert "checked_r_hat" in result.imputations.idata["sample_stats"].attrs


@pytest.mark.parametrize("weighting", ["logistic", "cbps"])
def test_auto_estimates_each_imputation_once_until_the_error_is_small(
    any_rhat_passes, monkeypatch, weighting, tmp_path
):
    data = with_gaps(paper_cohort(300, gaps=False, binary=False), "x1", "x2", share=0.5)
    judged, real_call = [], EffectJudge.__call__
    estimated, real = [], Estimator.weigh

    def counted(self, task, *, keep=False):
        estimated.extend([1] * keep)
        return real(self, task, keep=keep)

    def call(self, imputations, *args, **options):
        lack = real_call(self, imputations, *args, **options)
        judged.append((len(imputations), len(estimated)))
        return lack if len(judged) > 2 else rounds.Lack("")

    monkeypatch.setattr(Estimator, "weigh", counted)
    monkeypatch.setattr(EffectJudge, "__call__", call)
    result = bp.analyze(data, **ROLES, **AUTO, weighting=weighting)
    assert judged[:3] == [(24, 24), (48, 48), (96, 96)]
    assert "too_few_draws" not in {note.code for note in analysis_of(result).notes}
    afresh = bp.estimate(result.imputations, weighting=weighting)
    pd.testing.assert_frame_equal(result.summary(), afresh.summary(), rtol=1e-5)
    own, other = (analysis_of(each) for each in (result, afresh))
    xr.testing.assert_allclose(own.draws["estimate"], other.draws["estimate"], atol=1e-6)
    for a, b in zip(own.each_weighted(), other.each_weighted(), strict=True):
        np.testing.assert_allclose(a.weights.values, b.weights.values, rtol=1e-4)
    table = own.table.sel({"method": "MIte"})
    assert (table["mcse"] <= 0.1 * np.sqrt(table["variance"])).all()
    loaded = bp.load(bp.save(result, tmp_path / "auto.nc")).imputations
    assert loaded.idata["sample_stats"].attrs["draws"] == "auto"


def test_auto_does_not_stop_early_while_the_chains_disagree(monkeypatch):
    monkeypatch.setattr(Mixing, "passes", False)
    result = bp.analyze(DATA, **ROLES, **AUTO, thin=1)
    assert len(result.imputations) == 384
    assert "not_converged" in {note.code for note in analysis_of(result).notes}


def test_auto_goes_on_from_a_checkpoint_after_its_time_limit(monkeypatch, tmp_path):
    monkeypatch.setattr(rounds, "early_mixing", lambda *_: Mixing("x1_sigma", 2, 1.5, 1))
    options = ROLES | AUTO | {"checkpoint": tmp_path / "run"}
    with pytest.warns(bp.AnalysisWarning, match="time limit"):
        assert len(bp.analyze(DATA, **options, max_time=0).imputations) == 96
    whole = bp.analyze(DATA, **ROLES, **AUTO)
    assert bp.analyze(DATA, **options).summary().equals(whole.summary())


def test_sample_has_no_effect_to_follow():
    with pytest.raises(bp.InputError, match=r"only bp\.analyze takes it"):
        bp.ImputationModel(bp.Study(DATA, **ROLES)).sample("auto")


def test_a_run_cut_short_of_its_stricter_check_is_not_called_converged(monkeypatch):
    monkeypatch.setattr(Mixing, "passes", property(lambda self: self.name != "slow"))
    monkeypatch.setattr(rounds, "early_mixing", lambda *_: Mixing("slow", 1.4, 1.2, 1))
    result = bp.analyze(DATA, **ROLES, **AUTO, max_time=0)
    found = analysis_of(result).convergence
    assert not found.record()["converged"]
    assert "time ran out" in str(found.line())
    assert "not been shown to converge" in Content(result).sentences
    assert analysis_of(bp.estimate(result.imputations.extend(4))).convergence.record()["converged"]


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("draws", "Auto", 'draws must be a whole number or "auto"'),
        ("checkpoint", True, "checkpoint must be the path"),
        ("checkpoint", "", "checkpoint must be the path"),
        ("scheduler", 8786, "scheduler must be the address"),
        ("scheduler", "", "scheduler must be the address"),
    ],
)
def test_a_slip_in_a_run_s_options_is_named_before_it_starts(monkeypatch, option, value, message):
    monkeypatch.setattr("bayes_psmi.imputation.imputation_model.sample_posterior", None)
    with pytest.raises(bp.InputError, match=message):
        bp.analyze(DATA, **ROLES, **{option: value})
