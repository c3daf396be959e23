import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit, softmax

from bayes_psmi.imputation.model.conditionals import log_conditionals
from bayes_psmi.imputation.sampler.state.children import Children
from bayes_psmi.imputation.sampler.state.downstream import Downstream
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.results.result import analysis_of
from bayes_psmi.sensitivity.delta_adjustment import coupled_thresholds


@pytest.mark.parametrize("name", ["smoker", "grade", "z", "y"])
def test_conditionals_are_the_samplers_with_latent_amounts_integrated_out(mixed, name):
    structure = analysis_of(mixed).imputations.model.specification.structure
    imputed = analysis_of(mixed).imputations
    values, thetas = next(imputed.each_values()), imputed.parameter_vectors(structure, 0)
    index, amount = structure.parts[name][0], structure.parts["dose"][1]
    submodel, zero = structure.submodels[index], values["dose"] == 0
    grid, total = np.linspace(-9, 9, 37), 0
    for latent in grid:
        cells = {
            i: np.nan_to_num(sub.part.coding.encode(values[sub.column][sub.gaps]), nan=latent)
            for i, sub in enumerate(structure.submodels)
        }
        state = State(structure, cells, thetas)
        later = Downstream.gather(state, index, Children.of(state, index))
        own = submodel.likelihood.probabilities(
            state.eta(index, submodel.gaps), state.scales[index]
        )
        total += own * np.exp(later(np.arange(len(own))[:, None]))
    assert zero[np.intersect1d(submodel.gaps, structure.submodels[amount].gaps)].any()
    found = softmax(log_conditionals(structure, name, values, thetas), axis=0)
    np.testing.assert_allclose(found, total / total.sum(axis=0), atol=1e-6)


@pytest.mark.parametrize("p", [[0.8, 0.2], [0.1, 0.5, 0.15, 0.25]])
@pytest.mark.parametrize("delta", [-1.5, 0.7])
def test_delta_is_added_to_the_log_odds_of_exceeding_every_cut(p, delta):
    rng, n = np.random.default_rng(0), 50_000
    codes = rng.choice(len(p), n, p=p)
    thresholds = coupled_thresholds(np.log(p)[:, None].repeat(n, axis=1), codes, rng)
    moved = (delta > thresholds).sum(axis=0)
    beyond = expit(logit(1 - np.cumsum(p)[:-1]) + delta)
    expected = -n * np.diff([1, *beyond, 0])
    assert stats.chisquare(np.bincount(moved), expected).pvalue > 0.001
    assert (np.sign(moved - codes) != -np.sign(delta)).all()


def test_no_cell_moves_at_delta_zero_however_unlikely_its_level():
    log_p = np.array([[0, -np.inf, -900], [-2000, 0, 0], [-50, -np.inf, -900]])
    for code in range(3):
        thresholds = coupled_thresholds(log_p, np.full(3, code), np.random.default_rng(0))
        assert (thresholds < 0).sum(axis=0).tolist() == [code] * 3
