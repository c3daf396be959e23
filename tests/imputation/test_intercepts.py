"""Each move of the random intercepts, alone, against quadrature or a closed form."""

from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayes_psmi as bp
from bayes_psmi.imputation.sampler.moves.base import Phase
from bayes_psmi.imputation.sampler.moves.intercepts import ByCluster, RandomIntercepts
from bayes_psmi.imputation.sampler.moves.separated_clusters import SeparatedClusters
from bayes_psmi.imputation.sampler.moves.small_clusters import SmallClusters
from bayes_psmi.imputation.sampler.moves.sparse_clusters import SparseClusters
from bayes_psmi.imputation.sampler.state.density import Density
from bayes_psmi.imputation.sampler.state.start import dispersed_state
from bayes_psmi.imputation.sampler.tuning.chain import Chain
from tests.cohorts import mixed_cohort, survey_cohort, with_gaps
from tests.imputation.cases import move_of, tuned, with_design
from tests.imputation.joint import Joint, log_density

LEVEL = 1e-5


def block_of(name, n, clusters, **options):
    data = with_gaps(survey_cohort(n, clusters=clusters), "x1")
    study = bp.Study(data, "z", "level", ["x1", "beds"], cluster="site")
    structure = bp.ImputationModel(study, flexible=False, **options)._specification.structure
    rng = np.random.default_rng(0)
    chain = Chain(dispersed_state(structure, rng), 10, rng)
    for _ in range(10):
        chain.tune()
    block = chain.blocks[structure.parts[name][0]]
    density = Density(chain.state, block.index, block.prior, block.rows)
    return block, partial(density.by_row, scales=chain.state.scales[block.index])


def test_each_intercept_stays_in_its_conditional():
    block, by_row = block_of("z", 12_000, 3000)
    state, index, moves, sd = block.state, block.index, move_of(block, RandomIntercepts), 0.9
    by_cluster, rng, grid = ByCluster(state, index, by_row), block.rng, np.linspace(-6, 6, 601)
    log_p = np.array([by_cluster(np.full((1, 3000), u)) - 0.5 * (u / sd) ** 2 for u in grid])
    cumulative, edges = np.exp(log_p - logsumexp(log_p, axis=0)).cumsum(axis=0).T, grid + 0.01
    start = np.array([[np.interp(rng.random(), each, edges) for each in cumulative]])
    intercepts, moves._curvature[:] = start.copy(), moves.information
    for _ in range(5):  # A poor quadratic must only cost acceptances.
        moves._redraw(by_cluster, intercepts, sd, np.full(start.shape, 0.8))
    places = [np.interp(u, edges, each) for u, each in zip(intercepts[0], cumulative, strict=True)]
    assert np.mean(intercepts != start) > 0.8
    assert stats.kstest(places, "uniform").pvalue > LEVEL


def test_the_sd_and_the_intercepts_stay_in_their_joint_conditional():
    block, by_row = block_of("z", 90, 6)
    by_cluster, rng, moves = (
        ByCluster(block.state, block.index, by_row),
        block.rng,
        move_of(block, RandomIntercepts),
    )
    log_sds, raws = np.linspace(-7, 2, 181), np.linspace(-5, 5, 201)
    grid = np.linspace(-40, 40, 4001)
    own = np.array([by_cluster(np.full((1, 6), u)) for u in grid]).T
    log_p = (
        np.array([np.interp(np.outer(np.exp(log_sds), raws), grid, x) for x in own]) - raws**2 / 2
    )
    marginal = (
        logsumexp(log_p, axis=2).sum(axis=0) + stats.t.logpdf(np.exp(log_sds), 3, 0, 0.5) + log_sds
    )
    of_sd = np.exp(marginal - logsumexp(marginal)).cumsum()
    of_raw = np.exp(log_p - logsumexp(log_p, axis=2, keepdims=True)).cumsum(axis=2)
    # The quadratic is that at zero, which is only roughly right elsewhere.
    low, middle, high = own[:, 1999:2002].T
    moves._curvature[:] = (2 * middle - low - high) / 0.02**2
    pull, places, moved = (high - low)[None] / 0.04, [], 0
    for _ in range(1500):
        cell = min(np.searchsorted(of_sd, rng.random()), 180)
        sd = start = np.exp(log_sds[cell] + rng.uniform(-0.025, 0.025))
        u = sd * np.array([[np.interp(rng.random(), x, raws + 0.025) for x in of_raw[:, cell]]])
        for _ in range(3):
            u, sd = moves._move_sd(by_cluster, u, sd, pull, by_cluster(u), Phase())
        cell, moved = np.abs(log_sds - np.log(sd)).argmin(), moved + (sd != start)
        first = np.interp(u[0, 0] / sd, raws + 0.025, of_raw[0, cell])
        places.append([np.interp(np.log(sd), log_sds + 0.025, of_sd), first])
    assert moved > 1000
    assert stats.kstest(places, "uniform").pvalue.min() > LEVEL


@pytest.mark.parametrize("heavy", [False, True])
def test_recentring_draws_from_the_priors_and_moves_no_linear_predictor(heavy):
    prior = bp.Prior("Laplace", mu=0.3, b=0.1) if heavy else bp.Prior("Normal", mu=0.3, sigma=0.1)
    block, _ = block_of("level", 200, 20, priors=bp.Priors(coefficients=prior))
    state, submodel, index = block.state, block.submodel, block.index
    coefficient = next(g for g in submodel.groups if g.name == "level_coef")
    slope = coefficient.positions[coefficient.dims["level_coef_dim"].index("beds")]
    before, linear, draws = state.thetas[index], state.linear[index].copy(), []
    for _ in range(4000):
        move_of(block, RandomIntercepts).recentre()
        draws.append(state.thetas[index][slope])
    state.set_parameters(index, state.thetas[index])
    np.testing.assert_allclose(state.linear[index], linear, atol=1e-9)

    first = submodel.intercepts.grouping.first_rows
    beds = state.x[state.structure.design.names.index("beds"), first]
    sums = before[0] + before[slope] * beds + before[submodel.intercepts.positions[0]]
    covariance = np.exp(2 * before[submodel.shared_size - 1]) * np.eye(20) + 25
    grid = np.linspace(-2, 3, 5001)
    log_p = stats.multivariate_normal.logpdf(sums - np.outer(grid, beds), cov=covariance)
    log_p += (stats.laplace if heavy else stats.norm).logpdf(grid, 0.3, 0.1)
    cumulative = np.exp(log_p - logsumexp(log_p)).cumsum()
    assert stats.kstest(np.interp(draws[::5], grid, cumulative), "uniform").pvalue > LEVEL


@pytest.mark.pymc
def test_the_move_of_sparse_clusters_has_pymcs_ratio_and_is_undone_by_the_opposite_step():
    joint, rng = Joint(with_design("survey", families={"x1": "normal"})), np.random.default_rng(0)
    state, index = joint.state(1), joint.structure.parts["x1"][0]
    information = {
        i: rng.gamma(2, 20, sub.intercepts.positions.shape)
        for i, sub in enumerate(joint.structure.submodels)
        if sub.intercepts
    }
    sparse = SparseClusters(Chain(state, 10, rng).blocks[index])
    steps, always = rng.normal(size=sparse.clusters.size), np.full(sparse.clusters.size, -np.inf)
    before, thetas, cells = joint(state), np.concatenate(state.thetas), state.targets[index].copy()
    log_ratios = sparse.move(steps, information, always)
    assert sparse.clusters.size >= 5
    assert log_ratios.sum() == pytest.approx(joint(state) - before, abs=1e-7)
    np.testing.assert_allclose(sparse.move(-steps, information, always), -log_ratios, atol=1e-9)
    np.testing.assert_allclose(np.concatenate(state.thetas), thetas, atol=1e-12)
    np.testing.assert_allclose(state.targets[index], cells, atol=1e-12)


def households(outcome, n=120):
    """Two thirds of the rows are alone, and the rest in pairs."""
    data = mixed_cohort(n, missing=["normal"])
    data["home"] = np.where(np.arange(n) < 2 * n // 3, np.arange(n), n + np.arange(n) // 2)
    return bp.ImputationModel(bp.Study(data, "z", outcome, ["age", "normal"], cluster="home"))


@pytest.mark.parametrize("outcome", ["y", "level"])
def test_the_move_of_small_clusters_has_the_posteriors_ratio_and_the_right_jacobian(outcome):
    """The whole map of the parameters is differentiated numerically, and its opposite undoes it."""
    chain = tuned(households(outcome, 30))
    block = chain.blocks[-1]
    move, density, start = (
        move_of(block, SmallClusters),
        block.density(None),
        chain.state.thetas[-1],
    )

    def mapped(theta, step):
        here = move.position(density, theta)
        moved, jacobian = move.along(here.theta, step)
        there = move.position(density, moved, here.deviates)
        return there.theta, there.log_density - here.log_density + jacobian

    end, ratio = mapped(start, 0.7)
    steps = 1e-4 * np.eye(start.size)
    slopes = [(mapped(start + h, 0.7)[0] - mapped(start - h, 0.7)[0]) / 2e-4 for h in steps]
    change = log_density(density, end) - log_density(density, start)
    assert move.is_on
    assert abs(change) > 0.1
    assert ratio == pytest.approx(change + np.linalg.slogdet(slopes)[1], abs=1e-4)
    np.testing.assert_allclose(mapped(end, -0.7)[0], start, atol=1e-8)


@pytest.mark.parametrize("outcome", ["y", "level"])
def test_the_sd_of_clusters_that_are_mostly_single_rows_mixes_quickly(outcome):
    chain, log_sds = tuned(households(outcome, 600), 40), []
    for _ in range(300):
        chain.sweep()
        log_sds.append(chain.state.thetas[-1][chain.blocks[-1].submodel.shared_size - 1])
    assert np.corrcoef(log_sds[10:], log_sds[:-10])[0, 1] < 0.4


@pytest.mark.parametrize("column", ["bernoulli", "ordinal", "nominal"])
def test_the_stretch_of_separated_clusters_has_its_jacobian_and_leaves_the_others(column):
    data = mixed_cohort(120, missing=[column]).assign(site=np.arange(120) // 10)
    data.loc[data["site"] < 5, column] = data[column].dropna().min()
    chain = tuned(bp.ImputationModel(bp.Study(data, "z", "y", ["age", column], cluster="site")))
    block, state = chain.blocks[0], chain.state
    move, start = move_of(block, SeparatedClusters), state.thetas[0]
    end, jacobian = move.stretched(start, 0.4)
    slopes = [move.stretched(start + h, 0.4)[0] - end for h in np.eye(start.size)]
    assert move.is_on
    assert jacobian == pytest.approx(np.linalg.slogdet(slopes)[1])
    np.testing.assert_allclose(move.stretched(end, -0.4)[0], start, atol=1e-12)
    moved = np.abs(state.product(block.submodel, end) - state.linear[0]) > 1e-9
    np.testing.assert_array_equal(moved, move._separated[:, data["site"]])
    assert moved[0, :50].all()
    assert not moved.all()


@pytest.mark.parametrize("kind", [SmallClusters, SeparatedClusters])
def test_a_walk_of_the_clusters_sd_judges_a_step_by_the_whole_posterior(monkeypatch, kind):
    data = mixed_cohort(60, missing=["normal"]).assign(site=np.arange(60) // 5)
    data["y"] = np.where(data["site"] < 6, 0, data["y"])
    chain = tuned(bp.ImputationModel(bp.Study(data, "z", "y", ["normal"], cluster="site")))
    block, ratios = chain.blocks[-1], []
    move, density, start = move_of(block, kind), block.density(None), chain.state.thetas[-1]
    monkeypatch.setattr(f"{kind.__module__}.metropolis", lambda x: ratios.append(x) or 1.0)
    monkeypatch.setattr(move._walk, "steps", lambda *_: [0.3])

    def stepped(theta):
        chain.state.set_parameters(block.index, theta)
        move.step(Phase())
        return chain.state.thetas[-1]

    change = log_density(density, stepped(start)) - log_density(density, start)
    slopes = [(stepped(start + h) - stepped(start - h)) / 2e-4 for h in 1e-4 * np.eye(start.size)]
    assert ratios[0] == pytest.approx(change + np.linalg.slogdet(slopes)[1], abs=1e-4)
