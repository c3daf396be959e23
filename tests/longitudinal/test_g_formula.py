"""The g-formula against a sum over every path that a binary confounder can take."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.special import expit, softmax

import bayes_psmi as bp
from bayes_psmi.estimation.longitudinal.g_formula import simulated
from bayes_psmi.numerics.panel import Panel
from tests.imputation.long_cases import long_cohort

pytestmark = pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
STRATEGIES = {"never": 0, "late": [0, 1, 1], "rule": "cumsum(flag) >= 2 or lag(a) == 1"}
PATHS = np.array(list(product((0.0, 1.0), repeat=3)))
TREATED = {
    "never": 0 * PATHS,
    "late": 0 * PATHS + [0, 1, 1],
    "rule": 1.0 * (PATHS.cumsum(axis=1) >= 2),
}


@cache
def analysed(outcome, **options):
    treatment = bp.TimeVarying("a", "id", "t", STRATEGIES)
    roles = {"time": "t", "event": 1} if outcome == "status" else {"families": {"y": "normal"}}
    run = {"draws": 100, "chains": 1, "tune": 30, "thin": 2, "progressbar": False} | options
    data = long_cohort(500, periods=3, share=0.15)
    return bp.analyze(data, treatment, outcome, "flag + lag(a)", **roles, **run, random_seed=1)


def by_enumeration(result, k, strategy):
    """The mean of those who start without the flag, and of those who start with it."""
    imputed = result._internal.imputations
    structure, outcome, panel = imputed.model.structure, result.outcome, Panel(np.full(8, 3))
    a, t = TREATED[strategy].ravel(), 1.0 * panel.position
    values = {"flag": PATHS.ravel(), "a": a, "t": t, "first period": 1.0 * (t == 0)}
    x = structure.design.matrix(replace(structure.histories, panel=panel).values(values), 24)
    thetas = imputed.parameter_vectors(structure, k)
    flag, y = (
        structure.first_part(name).matrix(thetas[structure.parts[name][0]])
        @ x[: structure.first_part(name).width]
        for name in ("flag", outcome)
    )
    chance = expit((2 * PATHS - 1) * flag.reshape(8, 3))[:, 1:].prod(axis=1)
    y = y[: len(y) // 2] + (a - 0.5) * y[len(y) // 2 :]
    if outcome == "y":
        observed = result.study.data["y"].dropna()
        means = observed.mean() + observed.std(ddof=0) * y[0].reshape(8, 3)[:, -1]
    else:
        none, event, _ = softmax(np.vstack([np.zeros(24), y]), axis=0).reshape(3, 8, 3)
        means = (none.cumprod(axis=1) / none * event).sum(axis=1)
    return (chance * means).reshape(2, 4).sum(axis=1)


@pytest.mark.parametrize("outcome", ["status", "y"])
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_simulation_gives_the_sum_over_all_paths(outcome, strategy):
    result, size = analysed(outcome), 40_000
    imputed = result._internal.imputations
    structure, rng = imputed.model.structure, np.random.default_rng(0)
    start = {name: np.zeros(2 * size) for name in structure.columns}
    start["flag"] = np.repeat([0.0, 1.0], size)
    thetas = imputed.parameter_vectors(structure, 0)
    y = simulated(imputed.study, structure, strategy, 3, start, thetas, rng).reshape(2, size)
    errors = y.mean(axis=1) - by_enumeration(result, 0, strategy)
    assert np.abs(errors / y.std(axis=1)).max() < 4.5 / np.sqrt(size)


@pytest.mark.parametrize(("outcome", "measure"), [("status", "RD"), ("y", "MD")])
def test_its_interval_is_that_of_the_draws_under_a_bootstrap_of_the_people(outcome, measure):
    result, means, spreads = analysed(outcome), [], []
    for k in range(100):
        flags = result.imputations.completed(k).query("t == 0")["flag"].to_numpy(int)
        never, rule = (by_enumeration(result, k, name)[flags] for name in ("never", "rule"))
        means.append([never.mean(), (rule - never).mean()])
        spreads.append([never.var(), (rule - never).var()])
    expected = np.var(means, axis=0, ddof=1) + np.mean(spreads, axis=0) / (flags.size + 1)
    found = result.summary().loc["g-formula"].loc[[("never", "mu"), ("rule vs never", measure)]]
    assert np.abs((found["estimate"] - np.mean(means, axis=0)) / found["se"]).max() < 0.4
    np.testing.assert_allclose(found["se"], np.sqrt(expected), rtol=0.3)


def test_it_is_not_given_without_the_outcomes_submodel():
    result = analysed("status", include_outcome=False, draws=4)
    assert result.summary().loc["g-formula", "estimate"].isna().all()
    assert any("the outcome is not in the imputation model" in note for note in result.notes)
    with pytest.raises(bp.InputError, match="simulates the outcomes"):
        analysed("status").weights("g-formula")
