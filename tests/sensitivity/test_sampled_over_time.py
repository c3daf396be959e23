"""The sensitivity analyses of long data that need its imputation model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit, softmax

import bayes_psmi as bp
from bayes_psmi.imputation.model.conditionals import log_conditionals
from bayes_psmi.imputation.model.graph import build_model
from bayes_psmi.results.result import analysis_of
from bayes_psmi.sensitivity import power, refits
from bayes_psmi.sensitivity.delta_adjustment import delta_adjustment
from bayes_psmi.sensitivity.prior_values import dominant_terms, log_prior
from tests.cohorts import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")

TREATMENT = bp.TimeVarying("treated", "id", "visit")
TERMS = "female + symptoms + lag(symptoms) + lag(treated)"
RUN, QUIET = QUICK | {"tune": 20, "thin": 1}, {"cores": 1, "progressbar": False}
FULL = bp.datasets.clinic(300, visits=3, outcome="score", missing=False)
FULL["score"] = (FULL["score"] > 52).where(FULL["score"].notna()).astype(float)
GAPS = {
    "female": FULL["id"] % 4 == 0,
    "symptoms": FULL.index % 4 == 1,
    "treated": FULL.index % 11 == 2,
    "score": (FULL["visit"] == 2) & (FULL["id"] % 5 == 1),
}
DATA = FULL.assign(**{name: FULL[name].mask(rows) for name, rows in GAPS.items()})


@pytest.fixture(scope="module")
def result():
    return bp.analyze(DATA, TREATMENT, "score", TERMS, **RUN | {"draws": 25})


def completed(result):
    return [result.imputations.completed(k) for k in range(len(result.imputations))]


@pytest.mark.parametrize(("delta", "level"), [(-2000, 0), (2000, 1)])
@pytest.mark.parametrize("column", GAPS)
def test_a_huge_delta_on_the_log_odds_gives_every_gap_that_level(result, column, delta, level):
    result, gaps = result.reestimate(draws=2), result.study.data[column].isna()
    frames = [x.assign(**{column: x[column].mask(gaps, level)}) for x in completed(result)]
    expected = bp.estimate(bp.Imputations.from_frames(result.study, frames)).summary().loc["MIte"]
    table, shown = bp.delta_sensitivity(result, column, [0, delta]).summary(), ["estimate", "se"]
    np.testing.assert_allclose(table.loc[delta][shown], expected[shown], rtol=1e-6)
    np.testing.assert_allclose(table.loc[0][shown], result.summary().loc["MIte"][shown])


@pytest.mark.usefixtures("interpreted")
def test_the_log_odds_are_those_of_the_joint_density(result):
    from pymc.model.transform.conditioning import remove_value_transforms

    imputed = analysis_of(result).imputations
    structure = imputed.model.structure
    model = remove_value_transforms(build_model(structure))
    point = {
        x.name: imputed.posterior[x.name].values[0, 0].astype(x.dtype) for x in model.value_vars
    }
    density = model.compile_logp()
    values, thetas = next(imputed.each_values()), imputed.parameter_vectors(structure, 0)
    for column in GAPS:
        name = structure.first_part(column).latent
        found = np.diff(log_conditionals(structure, column, values, thetas), axis=0)[0]
        for cell in range(6):
            both = np.array([point[name]] * 2)
            both[:, cell] = 0, 1
            low, high = (density(point | {name: x}) for x in both)
            assert found[cell] == pytest.approx(high - low, abs=1e-7)


@pytest.mark.parametrize("column", GAPS)
def test_each_value_moves_with_the_chance_that_its_own_log_odds_give(result, column):
    imputed = analysis_of(result).imputations
    structure, ones = imputed.model.structure, np.ones(len(imputed))
    adjustment = delta_adjustment(imputed, column, None, None, np.random.default_rng(0))
    own = np.isin(structure.columns[column].gaps, structure.first_part(column).gaps)
    p = np.array(
        [
            softmax(
                log_conditionals(structure, column, x, imputed.parameter_vectors(structure, k)),
                axis=0,
            )[1]
            for k, x in enumerate(imputed.each_values())
        ]
    )
    was_zero, moved = imputed.cells[column][:, own] == 0, adjustment.cells(ones)[:, own] == 1
    chance = ((expit(logit(p) + 1) - p) / (1 - p))[was_zero]
    assert moved[~was_zero].all()
    assert abs(moved[was_zero].sum() - chance.sum()) < 5 * np.sqrt(chance @ (1 - chance))


@pytest.mark.parametrize(("column", "arm"), [("female", None), ("female", 1), ("treated", None)])
def test_what_is_fixed_stays_constant_within_a_person(column, arm):
    data = DATA.assign(symptoms=FULL["symptoms"], score=FULL["score"])
    if column == "treated":
        data["treated"] = FULL.groupby("id")["treated"].transform("first").mask(FULL["id"] % 7 == 0)
    result = bp.analyze(data, TREATMENT, "score", "female + symptoms", **RUN | {"draws": 3})
    imputed = analysis_of(result).imputations
    adjustment = delta_adjustment(imputed, column, arm, None, np.random.default_rng(0))
    moved = adjustment.imputed(np.full(len(imputed), 2.0))
    assert (moved.cells[column] != imputed.cells[column]).any()
    for k in range(len(moved)):
        assert (moved.completed(k).groupby("id")[column].nunique() == 1).all()


def test_reweighting_is_by_the_power_of_the_prior(result, monkeypatch):
    monkeypatch.setattr(power, "_needs_refit", lambda *_: False)
    monkeypatch.setattr(power, "_undecided", lambda _: [])
    imputed = analysis_of(result).imputations
    weights = softmax(1e-5 * log_prior(imputed, imputed.model.structure))
    monkeypatch.setattr(power, "importance_weights", lambda ratios: (softmax(ratios), 0.0))
    found = bp.power_scaling(result, [1 + 1e-5], **QUIET).summary()["estimate"].iloc[0]
    each = result.draws["estimate"].values[..., 0].ravel()
    assert found - each.mean() == pytest.approx(each @ weights - each.mean(), rel=1e-4)


def test_refits_have_the_strategies_and_model_that_reestimate_gave(monkeypatch):
    """Under the same priors and seed, a refit is the analysis itself."""
    changes = {"strategies": {"never": [0, 0, 1], "always": 1}, "model": "cumsum(treated)"}
    first = bp.analyze(DATA, TREATMENT, "score", TERMS, **RUN)
    monkeypatch.setattr(refits, "own_seed", lambda seed, _: seed)
    monkeypatch.setattr(refits, "fitted_draws", lambda _: [])
    found = bp.prior_sensitivity(first.reestimate(**changes), {"same": bp.Priors()}, **QUIET)
    expected = bp.analyze(DATA, replace(TREATMENT, **changes), "score", TERMS, **RUN)
    shown = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(
        found.summary()[shown], expected.summary().loc["MIte"][shown], rtol=1e-6
    )


def test_that_nobody_stops_is_not_a_prior_to_be_scaled():
    started = FULL.groupby("id")["treated"].cummax().mask(FULL.index % 5 == 0)
    result = bp.analyze(FULL.assign(treated=started), TREATMENT, "score", "symptoms", **RUN)
    imputed = analysis_of(result).imputations
    assert dominant_terms(imputed) == []
    groups = [x for x in imputed.model.structure.groups if x.sd is None]
    expected = 0
    for group in (x for x in groups if x.prior.parameters.get("mu") != 50):
        given, x = group.prior.parameters, imputed.posterior[group.name].values
        density = {
            "Normal": lambda mu=0, sigma=1: stats.norm(mu, sigma),
            "HalfNormal": lambda sigma: stats.halfnorm(scale=sigma),
            "HalfCauchy": lambda beta: stats.halfcauchy(scale=beta),
            "HalfStudentT": lambda nu, sigma: stats.t(nu, scale=sigma),
        }[group.prior.distribution](**given)
        expected += density.logpdf(x).reshape(len(imputed), -1).sum(axis=1)
    assert np.ptp(log_prior(imputed, imputed.model.structure) - expected) < 1e-9


def test_more_draws_follow_the_old_and_keep_the_strategies(result):
    result = result.reestimate(strategies={"late": [0, 1, 1], "always": 1})
    longer = bp.estimate(result.imputations.extend(2, **QUIET))
    assert longer.draws.sizes["draw"] == 27
    assert longer.summary().index.equals(result.summary().index)
    np.testing.assert_allclose(
        longer.draws["estimate"][:, :25], result.draws["estimate"], atol=1e-7
    )
