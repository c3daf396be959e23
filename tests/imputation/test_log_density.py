"""The steps' log densities against the PyMC model's own."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from bayes_psmi.imputation.families.base import FiniteLikelihood
from bayes_psmi.imputation.families.bernoulli import Bernoulli
from bayes_psmi.imputation.families.nominal import Nominal
from bayes_psmi.imputation.families.ordinal import Ordinal
from bayes_psmi.imputation.model import structure as structure_module
from bayes_psmi.imputation.sampler.moves.cells import redraw_rows
from bayes_psmi.imputation.sampler.state import children, design_matrix, window
from bayes_psmi.imputation.sampler.state.children import Children
from bayes_psmi.imputation.sampler.state.cluster_downstream import downstream_of
from bayes_psmi.imputation.sampler.state.density import Density
from bayes_psmi.imputation.sampler.state.log_prior import LogPrior
from bayes_psmi.imputation.sampler.state.state import State, dispersed_state
from bayes_psmi.imputation.sampler.state.tables import Table, product
from bayes_psmi.imputation.sampler.tuning.chain import Chain
from bayes_psmi.numerics import arrays, thin_products
from tests.imputation.cases import CASES, DESIGNS, build, tuned, with_design, with_known_limits
from tests.imputation.joint import Joint, gradient_of, log_density


@pytest.fixture(scope="module", params=[*CASES, "known limits", *DESIGNS])
def joint(request):
    if request.param in DESIGNS:
        return Joint(with_design(request.param))
    return Joint(build(**CASES[request.param]) if request.param in CASES else with_known_limits())


def density_of(state, index, downstream=None):
    submodel = state.structure.submodels[index]
    rows = None if submodel.counted is None else np.flatnonzero(submodel.counted)
    rows = rows if downstream is None else submodel.observed
    return Density(state, index, LogPrior(submodel), rows, downstream)


@pytest.mark.pymc
def test_parameter_blocks_change_the_density_as_pymc_does(joint):
    state, other = joint.state(1), joint.state(2)
    for index, theta in enumerate(other.thetas):
        density, before = density_of(state, index), joint(state)
        change = log_density(density, theta) - log_density(density, state.thetas[index])
        state.set_parameters(index, theta)
        assert abs(change) > 0.01
        assert change == pytest.approx(joint(state) - before, abs=1e-7)


@pytest.mark.pymc
def test_cells_change_the_density_as_pymc_does(joint):
    state, rng = joint.state(1), np.random.default_rng(3)
    for index, submodel in enumerate(joint.structure.submodels):
        if not submodel.gaps.size:
            continue
        # Where a cell fills a cluster, the children's random intercepts give way to it.
        information = {
            i: rng.gamma(2, 20, sub.intercepts.positions.shape)
            for i, sub in enumerate(joint.structure.submodels)
            if sub.intercepts
        }
        downstream = downstream_of(state, index, Children.of(state, index), information)
        eta, scales = state.eta(index, submodel.gaps), state.scales[index]
        cells = np.array(
            [
                state.targets[index][submodel.gaps],
                submodel.starting_cells(submodel.likelihood.draw(eta, scales, rng)),
            ]
        )
        cells = cells.astype(submodel.likelihood.dtype)
        if (cells[0] == cells[1]).all():  # as can happen to the few cells of whole clusters
            cells[1] = cells[1] == 0
        own = [submodel.likelihood.log_density(y, eta, scales).sum() for y in cells]
        old, new = downstream(cells).sum(axis=1) + own
        before = joint(state)
        downstream.commit(cells[1])
        assert abs(new - old) > 1e-4
        assert new - old == pytest.approx(joint(state) - before, abs=1e-7)


def summed(state, index):
    levels = state.structure.submodels[index].likelihood.levels
    later = downstream_of(state, index, Children.of(state, index))(np.arange(levels)[:, None])
    return later, density_of(state, index, np.exp(later))


def test_summing_cells_out_matches_a_sum_over_their_levels(joint):
    state, other = joint.state(1), joint.state(2)
    for index, submodel in enumerate(joint.structure.submodels):
        if not (submodel.gaps.size and isinstance(submodel.likelihood, FiniteLikelihood)):
            continue
        later, density = summed(state, index)
        state.set_parameters(index, other.thetas[index])
        eta, scales = state.eta(index, submodel.gaps), state.scales[index]
        levels = np.arange(len(later)).astype(submodel.likelihood.dtype)
        own = [
            submodel.likelihood.log_density(np.full(eta.shape[1], k), eta, scales) for k in levels
        ]
        seen = Density(state, index, LogPrior(submodel), submodel.observed)(other.thetas[index])
        expected = seen.log_density + logsumexp(own + later, axis=0).sum()
        assert density(other.thetas[index]).log_density == pytest.approx(expected, abs=1e-8)


def test_tables_hold_the_likelihoods_whose_logs_agree_with_pymc(joint):
    states = joint.state(1), joint.state(1)
    for index, theta in enumerate(joint.state(2).thetas):
        states[1].set_parameters(index, theta)
    for index, submodel in enumerate(joint.structure.submodels):
        if not (submodel.gaps.size and isinstance(submodel.likelihood, FiniteLikelihood)):
            continue
        old, new = (downstream_of(state, index, Children.of(state, index)) for state in states)
        levels = old.candidates(np.arange(submodel.likelihood.levels)[:, None])
        if tables := old.tables(levels):
            weights, expected = product(tables.values()), softmax(old.total(levels), axis=0)
            np.testing.assert_allclose(weights / weights.sum(axis=0), expected, atol=1e-12)
        for child in old.children.submodels:
            change = new.by_submodel(levels)[child] - old.by_submodel(levels)[child]
            with np.errstate(over="ignore"):
                ratio = new.tables(levels)[child].over(tables[child])
                np.testing.assert_allclose(ratio, np.exp(change), rtol=1e-9, atol=1e-300)


def test_a_product_of_many_small_likelihoods_does_not_underflow():
    unlikely = [Table(np.array([[1e-200], [2e-200]]), is_log=False)] * 3
    opposed = [Table(np.array(logs), is_log=True) for logs in ([[0], [-900.0]], [[-900.0], [0]])]
    np.testing.assert_allclose(product(unlikely + opposed), [[1 / 8], [1]])


@pytest.mark.parametrize("likelihood", [Bernoulli(), Ordinal(3), Nominal(3)])
def test_no_value_has_a_probability_of_zero(likelihood):
    eta = np.tile([-5000.0, 5000.0], (likelihood.predictors, 1))
    for level in range(likelihood.levels):
        y = np.full(2, level, dtype=likelihood.dtype)
        assert (likelihood.probability(y, eta, np.ones(likelihood.scales)) > 0).all()


def test_each_rows_likelihood_adds_up_to_the_density(joint):
    state = joint.state(1)
    for index, submodel in enumerate(joint.structure.submodels):
        densities = [density_of(state, index)]
        if submodel.gaps.size and isinstance(submodel.likelihood, FiniteLikelihood):
            densities.append(summed(state, index)[1])
        theta, eta = state.thetas[index], state.eta(index, np.arange(joint.structure.rows))
        for density in densities:
            total = density.by_row(eta, state.scales[index]).sum() + density.prior(theta)[0]
            assert total == pytest.approx(density(theta).log_density, abs=1e-8)


def test_gradients_match_finite_differences(joint):
    state, rng = joint.state(1), np.random.default_rng(4)
    for index, submodel in enumerate(joint.structure.submodels):
        densities = [density_of(state, index)]
        if submodel.gaps.size and isinstance(submodel.likelihood, FiniteLikelihood):
            densities.append(summed(state, index)[1])
        for density in densities:
            theta, step = state.thetas[index], 1e-6 * rng.normal(size=submodel.size)
            step[submodel.shared_size :] = 0
            change = log_density(density, theta + step) - log_density(density, theta - step)
            assert change == pytest.approx(2 * gradient_of(density, theta) @ step, rel=1e-4)


def test_updates_in_place_leave_the_state_as_if_built_afresh(joint):
    structure, rng = joint.structure, np.random.default_rng(5)
    chain = Chain(dispersed_state(structure, rng), 14, rng)
    for _ in range(14):
        chain.tune()
    state, before = chain.state, chain.state.x.copy()
    with np.errstate(all="ignore"):
        redraw_rows(state, np.arange(structure.rows), rng)
    cells = {i: state.targets[i][sub.gaps] for i, sub in enumerate(structure.submodels)}
    fresh = State(structure, cells, state.thetas)
    assert not np.array_equal(before, state.x)
    for kept, rebuilt in zip(
        [state.x, state.arm, *state.linear], [fresh.x, fresh.arm, *fresh.linear], strict=True
    ):
        np.testing.assert_allclose(kept, rebuilt, atol=1e-9)


@pytest.mark.parametrize("case", ["terms", "clusters"])
def test_a_chain_that_keeps_nothing_for_its_many_gaps_makes_the_same_draws(monkeypatch, case):
    model = build(**CASES[case]) if case in CASES else with_design(case)
    usual = tuned(model, 3)
    monkeypatch.setattr(window, "_MOST_PLACES", 0)
    monkeypatch.setattr(children, "CHUNK", 0)
    frugal = tuned(model, 3)
    for chain, keeps in ((usual, True), (frugal, False)):
        kept = [block.children for block in chain.blocks if block.submodel.gaps.size]
        assert any(each.in_design._places is not None for each in kept) == keeps
        assert any(each.known for each in kept) == keeps
    np.testing.assert_allclose(frugal.state.x, usual.state.x, atol=1e-6)
    np.testing.assert_allclose(frugal.state.all_linear, usual.state.all_linear, atol=1e-6)


def test_a_large_designs_gradient_is_right_to_single_precision(monkeypatch):
    joint = Joint(build(**CASES["flexible outcome"]))
    exact = joint.state(1)
    monkeypatch.setattr(design_matrix, "_LARGE", 0)
    for index, theta in enumerate(exact.thetas):
        fine, coarse = (density_of(state, index)(theta) for state in (exact, joint.state(1)))
        assert coarse.log_density == fine.log_density
        assert not np.array_equal(coarse.gradient, fine.gradient)
        np.testing.assert_allclose(coarse.gradient, fine.gradient, atol=1e-3)
        rough = density_of(joint.state(1), index).rough_gradient(theta)
        np.testing.assert_allclose(rough, fine.gradient, atol=1e-3)


@pytest.mark.parametrize("by_rows", [False, True])
def test_a_large_design_gives_the_same_products_in_bands_or_by_row(monkeypatch, by_rows):
    state, rng = Joint(build(**CASES["families"])).state(1), np.random.default_rng(0)
    monkeypatch.setattr(thin_products, "_always_copies", lambda: by_rows)
    monkeypatch.setattr(thin_products, "_SMALL", 0)
    monkeypatch.setattr(design_matrix, "_LARGE", 0)
    monkeypatch.setattr(design_matrix, "_LEAST_BAND", 1)
    monkeypatch.setattr(design_matrix, "DIRECT", 2 * 2 * state.structure.rows)
    design, x = design_matrix.DesignMatrix(state.structure, state.x), state.x[:-1]
    coefficients, by_row = (rng.normal(size=(2, size)) for size in x.shape)
    np.testing.assert_allclose(design.times(coefficients), coefficients @ x, atol=1e-12)
    np.testing.assert_allclose(design.times(coefficients, rough=True), coefficients @ x, atol=1e-4)
    np.testing.assert_allclose(design.against(by_row, len(x)), by_row @ x.T, atol=1e-3)


@pytest.mark.pymc
@pytest.mark.parametrize("case", ["flexible outcome", "survival"])
def test_the_ways_of_saving_memory_on_many_rows_change_no_density(monkeypatch, case):
    def made():
        return Joint(build(**CASES[case]) if case in CASES else with_design(case))

    def densities(joint):
        state = joint.state(1)
        points = [density_of(state, i)(theta) for i, theta in enumerate(state.thetas)]
        return np.hstack([joint(state), *(np.append(p.gradient, p.log_density) for p in points)])

    whole = densities(made())
    monkeypatch.setattr(arrays, "CHUNK", 37)
    monkeypatch.setattr(structure_module, "_HUGE", 0)
    monkeypatch.setattr(design_matrix, "_BAND", 41)
    np.testing.assert_allclose(densities(made()), whole, atol=1e-8)
