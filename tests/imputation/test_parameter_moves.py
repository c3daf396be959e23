"""Each move of a submodel's parameters, alone, against quadrature or Stein's identities."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayes_psmi as bp
from bayes_psmi.imputation.sampler.moves import shrinkage
from bayes_psmi.imputation.sampler.moves.base import Phase
from bayes_psmi.imputation.sampler.moves.curvature import Curvature
from bayes_psmi.imputation.sampler.moves.sd_proposal import SdProposal
from bayes_psmi.imputation.sampler.moves.shrinkage import centred_update
from bayes_psmi.imputation.sampler.state.density import Density
from tests.imputation.cases import build, tuned
from tests.imputation.joint import gradient_of, log_density

LEVEL = 1e-5
WIDE = bp.Prior("Normal", mu=0, sigma=bp.Prior("HalfStudentT", nu=5, sigma=1.5))


def assert_expectations(draws, expected):
    """Each column of ``draws`` must average ``expected``, within the error of 30 batch means."""
    batches = np.reshape(draws, (30, -1, np.shape(draws)[1])).mean(axis=1)
    assert stats.ttest_1samp(batches, expected).pvalue.min() > LEVEL


def treatment_block(**options):
    """A logistic regression on so few rows that its posterior is far from normal."""
    priors = bp.Priors(curves=WIDE, products=WIDE)
    model = build(
        ["age", "bernoulli"], ["bernoulli"], "y", n=16, share=0.1, priors=priors, **options
    )
    chain = tuned(model)
    block = chain.blocks[1]
    return block, Density(chain.state, 1, block.prior, None), chain.state.thetas[1], chain.rng


@pytest.mark.slow
@pytest.mark.parametrize(
    ("steps", "overrelaxes"), [(0.75, True), (1.2, True), (1.2, False), (2.5, True), (2.5, False)]
)
def test_the_kernel_satisfies_steins_identities(steps, overrelaxes):
    """In one step, the SDs move with all the coefficients. With more, they move apart."""
    block, density, theta, _ = treatment_block()
    kernel, point, kept, moves = block.moves[0].kernel, density(theta), [], 0
    assert len(block.submodel.shrunken) == 2
    kernel.slopes = block.state.structure.slopes(1) & overrelaxes
    assert kernel.slopes.sum() == overrelaxes
    # With a poor preconditioner, only Metropolis's test can keep the draws right.
    matrix, membership = (
        kernel.hamiltonian.curvature.matrix,
        kernel.hamiltonian.curvature.membership,
    )
    kernel.hamiltonian._steps, kernel.hamiltonian.curvature = (
        steps,
        Curvature(0.75 * matrix, membership),
    )
    kernel._one_blocks.clear()
    sds = np.arange(theta.size) >= block.submodel.likelihood_size
    kernel._overrelaxes = overrelaxes
    for _ in range(9000):
        old, point = point, kernel.transition(density, point.theta, point.linear, Phase())
        moves += point.theta[0] != old.theta[0]
        # Times its SD, the slope in a shrunken coefficient stays bounded down the funnel.
        scale = np.exp(point.theta[sds] @ membership)
        scale = np.minimum(np.append(scale, [1, 1]), 1)
        gradient, bounded = gradient_of(density, point.theta), np.tanh(point.theta)
        kept.append([*(scale * gradient), *(1 - bounded**2 + bounded * gradient)])
    assert moves > 1000
    assert_expectations(kept, 0)


def proposal_density(proposal, prior, pull, log_sds):
    pairs = zip(prior.hyperpriors, log_sds, strict=True)
    return sum(each.value_of_log(x) for each, x in pairs) - proposal.log_weight(pull, log_sds)


def test_the_sds_proposal_has_the_density_that_it_states():
    block, density, theta, rng = treatment_block()
    curvature, prior = block.moves[0].kernel.hamiltonian.curvature, density.prior
    proposal = SdProposal(curvature, theta[prior.sds], prior.hyperpriors)
    pull, grid = 3 * rng.normal(size=len(curvature.matrix)), np.linspace(-16, 8, 2401)
    draws, stated = zip(*(proposal.draw(pull, rng) for _ in range(4000)), strict=True)
    np.testing.assert_allclose([proposal.log_weight(pull, x) for x in draws[:50]], stated[:50])
    for which, drawn in enumerate(np.transpose(draws)):
        points = np.where(np.arange(2) == which, grid[:, None], draws[0])
        log_p = [proposal_density(proposal, prior, pull, x) for x in points]
        cumulative = np.exp(log_p - logsumexp(log_p)).cumsum()
        assert stats.kstest(np.interp(drawn, grid + 0.005, cumulative), "uniform").pvalue > LEVEL


@pytest.mark.slow
@pytest.mark.parametrize("move", ["centred", "one block"])
def test_each_update_of_a_hierarchical_sd_agrees_with_quadrature(move):
    block, density, theta, rng = treatment_block(flexible="additive")
    members = block.submodel.hierarchical[0][0].positions
    point, kept = density(theta), []
    for _ in range(9000):
        if move == "centred":
            point = point._replace(
                theta=centred_update(point.theta, density.prior, slice(0, 1), rng)
            )
        else:
            point = block.moves[0].kernel._move_shrunken(density, point)
        kept.append(point.theta)
    kept, log_sds = np.array(kept), np.arange(-8, 4, 0.01 if move == "centred" else 0.2)
    assert np.unique(kept[:, -1]).size > 1000
    grid, log_weights = np.tile(theta, (log_sds.size, 1)), 0
    grid[:, -1] = log_sds
    if move != "centred":
        # The draws lie on a plane through the start. Its coefficients are integrated in SDs.
        slopes = np.linalg.lstsq((kept - theta)[:, members], (kept - theta)[:, :-1])[0]
        np.testing.assert_allclose(
            (kept - theta)[:, members] @ slopes, (kept - theta)[:, :-1], atol=1e-8
        )
        steps = np.arange(-4, 4.1, 1 / 3)
        raw = np.reshape(np.meshgrid(steps, steps), (2, -1)).T
        grid = grid.repeat(len(raw), axis=0)
        grid[:, :-1] += (
            np.tile(raw, (log_sds.size, 1)) * np.exp(grid[:, -1:]) - theta[members]
        ) @ slopes
        log_weights = 2 * grid[:, -1]
    log_p = np.array([log_density(density, each) for each in grid]) + log_weights

    def features(points):
        return np.column_stack(
            [
                points[:, -1],
                np.tanh(points[:, -1]) ** 2,
                np.tanh(points[:, members[0]] + points[:, -1]),
            ]
        )

    assert_expectations(features(kept), np.exp(log_p - logsumexp(log_p)) @ features(grid))


@pytest.mark.slow
@pytest.mark.parametrize("steps", [1.0, 2.5])
def test_an_sd_whose_coefficients_are_all_exempt_follows_its_prior(steps):
    chain = tuned(build(["bernoulli"], ["bernoulli"], "y", n=200, share=0.04))
    block, state = chain.blocks[-1], chain.state
    assert [group.learned.size for group, _ in block.submodel.shrunken] == [0]
    block.moves[0].kernel.hamiltonian._steps, log_sds = steps, []
    for _ in range(6000):
        block.moves[0].step(Phase())
        log_sds.append(state.thetas[-1][-1])
    assert stats.kstest(np.exp(log_sds[::20]), stats.halfcauchy(0, 0.01).cdf).pvalue > LEVEL


@pytest.mark.parametrize("persists", [False, True])
def test_the_one_block_update_has_the_proposal_that_its_ratio_assumes(monkeypatch, persists):
    block, density, theta, rng = treatment_block()
    move, size, ratios = (
        block.moves[0].kernel.one_block(whole=True),
        block.submodel.likelihood_size,
        [],
    )
    curvature, autoregression = (
        block.moves[0].kernel.hamiltonian.curvature,
        persists * np.linspace(-0.5, 0.7, size),
    )
    monkeypatch.setattr(shrinkage, "metropolis", lambda ratio: ratios.append(ratio) or 1.0)

    def proposal(start, end):
        """The log density of ``end``, and its coefficients' standard normal noise."""
        old, new = (
            curvature.matrix + np.diag(np.exp(-2 * x.theta[size:]) @ curvature.membership)
            for x in (start, end)
        )
        pull = start.gradient[:size] + old @ start.theta[:size]
        here, there = (
            np.linalg.cholesky(q).T @ (x.theta[:size] - np.linalg.solve(q, pull))
            for q, x in ((old, start), (new, end))
        )
        noise = (there - autoregression * here) / np.sqrt(1 - autoregression**2)
        sds = proposal_density(move._proposal, density.prior, pull, end.theta[size:])
        return stats.norm.logpdf(noise).sum() + np.linalg.slogdet(new)[1] / 2 + sds, noise

    start = density(theta)
    for given in rng.normal(size=(200, size)):
        end, _, given_back = made = move.propose(density, start, given, autoregression, rng)
        made.probability(start)
        with np.errstate(divide="ignore"):
            (forward, noise), (back, noise_back) = proposal(start, end), proposal(end, start)
        posterior = log_density(density, end.theta) - log_density(density, theta)
        assert ratios[-1] == pytest.approx(posterior + back - forward, rel=1e-6, abs=1e-6)
        np.testing.assert_allclose([noise, noise_back], [given, given_back], rtol=1e-5, atol=1e-5)


@pytest.mark.slow
def test_the_kernel_with_its_momentum_serves_as_a_proposal():
    """A second test turns the kernel's own density into one that is steeply tilted."""
    block, density, theta, rng = treatment_block(flexible=False)
    kernel, point, kept = block.moves[0].kernel, density(theta), []
    kernel._overrelaxes = True
    kernel.hamiltonian._steps, tilt = 1.2, np.linspace(1.0, 0.5, theta.size)
    for _ in range(24_000):
        proposed = kernel.transition(density, point.theta, point.linear, Phase())
        if np.log(rng.random()) < tilt @ (proposed.theta - point.theta):
            point = proposed
        else:
            kernel.flip_momentum()
        gradient, bounded = point.gradient + tilt, np.tanh(point.theta)
        kept.append([*gradient, *(1 - bounded**2 + bounded * gradient), *kernel.momentum])
    assert_expectations(kept, 0)


def test_the_momentum_carries_the_chain_past_the_mode():
    chain = tuned(build(["age", "bernoulli"], ["bernoulli"], "y", n=2000, flexible=False))
    block, draws = chain.blocks[1], []
    for _ in range(2000):
        block.moves[0].step(Phase())
        draws.append(chain.state.thetas[1][-1])
    assert np.corrcoef(draws[2:], draws[:-2])[0, 1] < -0.25


def test_an_sd_moves_freely_where_its_coefficients_are_far_smaller_than_its_prior_expects():
    """The proposal that ignores the prior is then nearly always rejected."""
    block, _, theta, rng = treatment_block(flexible="additive")
    prior, theta = block.prior, theta.copy()
    prior.hyperprior_table[0] = 3, 1.0, 0.3  # A lognormal about 1
    theta[prior.membership[0] > 0], log_sds = 0.002, []
    for _ in range(6000):
        theta = centred_update(theta, prior, slice(0, 1), rng)
        log_sds.append(theta[prior.sds.start])
    grid, count = np.linspace(-4, 2, 3001), prior.membership[0].sum()
    log_p = stats.norm.logpdf(grid, 0, 0.3) + count * stats.norm.logpdf(0.002, 0, np.exp(grid))
    places = np.interp(log_sds[100::10], grid + 0.001, np.exp(log_p - logsumexp(log_p)).cumsum())
    assert stats.kstest(places, "uniform").pvalue > LEVEL
