"""The steps' log densities against the PyMC model's own."""

import numpy as np
import pytest
from scipy.special import logsumexp

from bayes_psmi.imputation.families.base import FiniteLikelihood
from bayes_psmi.imputation.families.bernoulli import Bernoulli
from bayes_psmi.imputation.families.nominal import Nominal
from bayes_psmi.imputation.families.ordinal import Ordinal
from bayes_psmi.imputation.model import structure as structure_module
from bayes_psmi.imputation.sampler.moves.rows import redraw_rows
from bayes_psmi.imputation.sampler.state import children, design_matrix
from bayes_psmi.imputation.sampler.state.children import Children
from bayes_psmi.imputation.sampler.state.cluster_downstream import downstream_of
from bayes_psmi.imputation.sampler.state.density import Density
from bayes_psmi.imputation.sampler.state.downstream import relative
from bayes_psmi.imputation.sampler.state.log_prior import LogPrior
from bayes_psmi.imputation.sampler.state.start import dispersed_state
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.imputation.sampler.tuning.chain import Chain
from bayes_psmi.numerics import arrays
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


def test_weights_neither_underflow_nor_take_up_what_overflowed():
    logs = np.array([[-5000.0, np.nan, -np.inf], [-5000 + np.log(8), 3.0, -np.inf]])
    np.testing.assert_allclose(relative(logs), [[1 / 8, 0, 1], [1, 1, 1]], rtol=1e-11)


@pytest.mark.parametrize("likelihood", [Bernoulli(), Ordinal(3), Nominal(3)])
def test_no_value_has_a_probability_of_zero(likelihood):
    eta = np.tile([-5000.0, 5000.0], (likelihood.predictors, 1))
    for level in range(likelihood.levels):
        y = np.full(2, level, dtype=likelihood.dtype)
        assert np.isfinite(likelihood.log_density(y, eta, np.ones(likelihood.scales))).all()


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


def test_the_curvature_is_the_slope_of_the_gradient(joint):
    state, rng = joint.state(1), np.random.default_rng(4)
    for index in (i for i, each in enumerate(joint.structure.submodels) if each.by_arm):
        density, theta = density_of(state, index), state.thetas[index]
        size, step = density.submodel.coefficients, np.zeros(theta.size)
        step[:size] = 1e-6 * rng.normal(size=size)
        here, there = (density(t).gradient - density.prior(t)[1] for t in (theta, theta + step))
        curvature = density.negative_hessian(density(theta))[:size, :size]
        curvature -= np.diag(density.prior.negative_hessian(theta)[:size])
        change = (here - there)[:size]
        assert curvature @ step[:size] == pytest.approx(change, abs=0.01 * np.abs(change).max())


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
    monkeypatch.setattr(children, "CHUNK", 0)
    frugal = tuned(model, 3)
    for chain, keeps in ((usual, True), (frugal, False)):
        kept = [block.children for block in chain.blocks if block.submodel.gaps.size]
        assert any(each.known for each in kept) == keeps
    np.testing.assert_allclose(frugal.state.x, usual.state.x, atol=1e-6)
    np.testing.assert_allclose(frugal.state.all_linear, usual.state.all_linear, atol=1e-6)


@pytest.mark.parametrize("rows", [1, 1024, 2500])
def test_products_with_the_filled_places_are_those_of_the_whole_matrix(rows):
    rng = np.random.default_rng(0)
    x, by_row = rng.normal(size=(12, rows)), rng.normal(size=(3, rows))
    for share in (0.1, 0.5, 0.9, 1.0):
        matrix = rng.normal(size=(3, 11)) * (rng.random((3, 11)) < share)
        filled = np.flatnonzero(matrix)
        found = design_matrix.times(matrix.ravel()[filled], filled, 3, 11, x)
        np.testing.assert_allclose(found, matrix @ x[:11], atol=1e-12)
        design_matrix.add_against(by_row, filled, 11, x, gradient := np.ones(filled.size))
        np.testing.assert_allclose(gradient, 1 + (by_row @ x[:11].T).ravel()[filled], atol=1e-10)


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
    np.testing.assert_allclose(densities(made()), whole, atol=1e-8)
