"""What a result shows, and the checks that it reports."""

import arviz_stats
import numpy as np
import pytest

import bayes_psmi as bp
from bayes_psmi.imputation.mixing import rhat_limit, split_rhat
from tests.cohorts import QUICK, ROLES, estimate_on, fixed_frames, paper_cohort


def test_summary_and_draws_have_the_documented_shape(paper_result):
    summary, draws = paper_result.summary(), paper_result.draws
    assert summary.index.names == ["method", "measure"]
    assert list(summary) == ["estimate", "se", "lower", "upper", "p_value", "df", "fmi", "mcse"]
    assert list(summary.index.unique("method")) == ["MIte", "MIps", "MIpar", "CC", "MP", "crude"]
    assert draws["estimate"].dims == ("chain", "draw", "measure")
    pooled = np.exp(draws["estimate"].sel(measure="RR").mean(("chain", "draw")))
    assert summary.estimate["MIte", "RR"] == pytest.approx(float(pooled))
    assert paper_result.weights().sizes == {"chain": 2, "draw": 30, "row": 600}


def test_diagnostics_are_those_of_arviz_on_the_idata(paper_result):
    ours, idata = paper_result.diagnostics(), paper_result.idata
    names = ["effect", "y_coef"]
    rhat, ess = (f(idata, var_names=names) for f in (arviz_stats.rhat, arviz_stats.ess))
    assert ours.r_hat["effect[RR]"] == pytest.approx(float(rhat["effect"].sel(measure="RR")))
    assert ours.ess_bulk["y_coef[x1]"] == pytest.approx(float(ess["y_coef"].sel(y_coef_dim="x1")))
    mcse = arviz_stats.mcse(idata, var_names=["effect"])["effect"]
    np.testing.assert_allclose(paper_result.summary().mcse["MIte"], mcse)


def test_print_leads_with_mite_in_words_on_one_screen(paper_result):
    text = str(paper_result)
    opening = " ".join(text.split("\n\n")[0].split())
    assert opening.startswith(
        "Effect of z = 1, compared with z = 0, on the risk of y = 1, in the whole"
    )
    assert f"{paper_result.summary().estimate['MIte', 'RD']:.3f}" in text.split("\n\n")[1]
    assert text.index("MIte") < text.index("Comparisons, not for reporting") < text.index("MIps")
    assert len(text.splitlines()) <= 40
    assert max(map(len, text.splitlines())) <= 88


def test_labels_stay_text_in_the_terminal_and_in_html():
    name = "<script>\x1b[2J"
    data = paper_cohort(gaps=False).rename(columns={"z": name})
    result = bp.analyze(data, name, "y", ["x1"])
    assert "\x1b" not in str(result)
    assert "<script>" not in result._repr_html_()
    assert "&lt;script&gt;" in result._repr_html_()


def with_cells(result, name, change):
    posterior = result.imputations.idata["posterior"].to_dataset()
    cells = posterior[f"{name}_unobserved"]
    changed = posterior.assign({cells.name: cells.copy(data=change(cells.values))})
    return bp.Imputations.from_idata(result.study, changed)


def test_chains_that_disagree_are_reported_with_a_remedy():
    """One chain's outcomes are 5 higher in a third of the treated, so its effect must differ."""
    data = paper_cohort(gaps=False, binary=False)
    data.loc[data.index[data.z == 1][::3], "y"] = np.nan
    sound = bp.analyze(data, **ROLES, **QUICK | {"draws": 30})
    apart = with_cells(sound, "y", lambda cells: cells + np.reshape([0, 5], (2, 1, 1)))
    with pytest.warns(bp.AnalysisWarning, match="not converged.*for the effect.*longer"):
        result = bp.estimate(apart)
    assert "Do not rely on this result" in str(result)


@pytest.mark.parametrize("seed", range(3))
def test_chains_that_impute_differently_are_reported_whatever_their_effects(seed):
    result = bp.analyze(paper_cohort(seed=seed), **ROLES, **QUICK | {"draws": 30})
    apart = with_cells(result, "x1", lambda cells: cells + np.reshape([0, 1.5], (2, 1, 1)))
    with pytest.warns(bp.AnalysisWarning, match="not converged.*mean imputed value of 'x1'"):
        bp.estimate(apart)


def test_arviz_shows_that_ratios_are_logarithms_and_the_plain_labels_select_them(paper_result):
    table = arviz_stats.summary(paper_result.idata, var_names=["effect"], round_to=6)
    assert list(table.index[:3]) == ["effect[RD]", "effect[log RR]", "effect[log OR]"]
    ratio = paper_result.summary().estimate["MIte", "RR"]
    assert float(table["mean"]["effect[log RR]"]) == pytest.approx(np.log(ratio), abs=1e-4)
    effect, draws = paper_result.idata["posterior"]["effect"], paper_result.draws["estimate"]
    for label in ("RR", "log RR", ["RR"]):
        assert np.array_equal(effect.sel(measure=label).squeeze(), draws.sel(measure="RR"))


def test_one_stuck_parameter_among_many_is_found(paper_result):
    posterior = paper_result.imputations.idata["posterior"].to_dataset()
    extra = np.random.default_rng(0).normal(size=(2, 30, 19))
    extra[1, :, 7] += 4
    posterior = posterior.assign(extra=(("chain", "draw", "k"), extra))
    with pytest.warns(bp.AnalysisWarning, match=r"not converged.*'extra\[7\]'"):
        bp.estimate(bp.Imputations.from_idata(paper_result.study, posterior))


def test_a_run_without_warm_up_says_what_to_change():
    data = paper_cohort(5000, gaps=False, binary=False)
    data.loc[(data.x2 > -1) | (data.z == 1), "x1"] = np.nan
    with pytest.warns(bp.AnalysisWarning, match="not converged.*tune=200, thin=4"):
        bp.analyze(data, **ROLES, **QUICK | {"chains": 4, "draws": 30}, tune=0, thin=1)


@pytest.mark.parametrize(("chains", "draws"), [(4, 100), (2, 5), (1, 10), (1, 100)])
def test_healthy_chains_seldom_pass_the_limit(chains, draws):
    noise = np.random.default_rng(0).normal(size=(200, chains, draws + 1))
    rhats = split_rhat(noise[..., 1:] + 0.15 * noise[..., :-1])
    assert np.mean(rhats > rhat_limit(chains, draws, 1, 1.75)) < 0.05
    assert rhat_limit(4, 100, 5, 1.75) < 1.06


def test_too_few_draws_for_the_missing_information_are_reported():
    data = paper_cohort()
    data.loc[::2, "y"] = np.nan
    with pytest.warns(bp.AnalysisWarning, match=r"Too few draws: 8 imputations.*draws=\d+"):
        bp.analyze(data, **ROLES, **QUICK | {"draws": 4})


def test_warnings_point_at_the_callers_line():
    data = paper_cohort().assign(y=lambda frame: frame.y * frame.z)
    with pytest.warns(bp.AnalysisWarning) as caught:
        estimate_on(data, fixed_frames(data))
    assert {warning.filename.rsplit("/", 1)[-1].rsplit("\\")[-1] for warning in caught} == {
        "cohorts.py"
    }
