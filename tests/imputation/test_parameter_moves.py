"""Each move of a submodel's parameters, alone, against quadrature or Stein's identities."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayes_psmi as bp
from bayes_psmi.imputation.sampler.moves import bundle, sd_proposal, shrinkage
from bayes_psmi.imputation.sampler.moves.curvature import Curvature
from bayes_psmi.imputation.sampler.moves.phase import Phase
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
    ("steps", "holds"), [(0.75, False), (1.2, False), (2.5, False), (2.5, True)]
)
def test_the_kernel_satisfies_steins_identities(steps, holds):
    """In one step, the SDs move with all the coefficients. With more, they move apart."""
    block, density, theta, _ = treatment_block()
    kernel, point, kept, moves = block.kernel, density(theta), [], 0
    assert len(block.submodel.shrunken) == 2
    assert kernel.slopes.sum() == 1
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
    for turn in range(9000):
        kernel.held = kernel.slopes & (holds and turn % 2 == 0)
        old, point = point, kernel.transition(density, point.theta, point.linear, Phase())
        moves += point.theta[0] != old.theta[0]
        # Times its SD, the slope in a shrunken coefficient stays bounded down the funnel.
        scale = np.exp(point.theta[sds] @ membership)
        scale = np.minimum(np.append(scale, [1, 1]), 1)
        gradient, bounded = gradient_of(density, point.theta), np.tanh(point.theta)
        kept.append([*(scale * gradient), *(1 - bounded**2 + bounded * gradient)])
    assert moves > 1000
    assert_expectations(kept, 0)


def test_the_sds_proposal_has_the_density_that_it_states():
    block, density, theta, rng = treatment_block()
    curvature, prior = block.kernel.hamiltonian.curvature, density.prior
    proposal = SdProposal(curvature, theta[prior.sds], prior.hyperpriors)
    pull, grid = 3 * rng.normal(size=len(curvature.matrix)), np.linspace(-16, 8, 2401)
    draws, stated = zip(*(proposal.draw(pull, rng) for _ in range(4000)), strict=True)
    np.testing.assert_allclose([proposal.log_densities(pull, x) for x in draws[:50]], stated[:50])
    for which, drawn in enumerate(np.transpose(draws)):
        with np.errstate(divide="ignore"):
            log_p = [proposal.log_densities(pull, [x, x])[which] for x in grid]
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
            point = point._replace(theta=centred_update(point.theta, density.prior, 0, rng))
        else:
            point = block.kernel._move_shrunken(density, point)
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
    block.kernel.hamiltonian._steps, log_sds = steps, []
    for _ in range(6000):
        block.step(Phase())
        log_sds.append(state.thetas[-1][-1])
    assert stats.kstest(np.exp(log_sds[::20]), stats.halfcauchy(0, 0.01).cdf).pvalue > LEVEL


@pytest.mark.parametrize("persists", [False, True])
def test_the_one_block_update_has_the_proposal_that_its_ratio_assumes(monkeypatch, persists):
    block, density, theta, rng = treatment_block()
    move, size, ratios = block.kernel.one_block(whole=True), block.submodel.likelihood_size, []
    curvature, autoregression = (
        block.kernel.hamiltonian.curvature,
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
        sds = sum(move._proposal.log_densities(pull, end.theta[size:].tolist()))
        return stats.norm.logpdf(noise).sum() + np.linalg.slogdet(new)[1] / 2 + sds, noise

    start = density(theta)
    for given in rng.normal(size=(200, size)):
        end, _, given_back = made = move.propose(
            density, start, given, autoregression if persists else None, rng
        )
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
    kernel, point, kept = block.kernel, density(theta), []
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
        block.step(Phase())
        draws.append(chain.state.thetas[1][-1])
    assert np.corrcoef(draws[2:], draws[:-2])[0, 1] < -0.25


def small_bundle():
    """Three submodels on so few rows that each is far from normal, with poor preconditioners."""
    priors = bp.Priors(curves=WIDE, products=WIDE)
    chain = tuned(build(["age", "normal"], ["normal"], "y", n=40, share=0.1, priors=priors))
    for block, steps in zip(chain.blocks, (0.9, 1.15, 1.0), strict=True):
        hamiltonian = block.kernel.hamiltonian
        matrix, membership = hamiltonian.curvature.matrix, hamiltonian.curvature.membership
        hamiltonian._steps, hamiltonian.curvature = steps, Curvature(0.85 * matrix, membership)
    return chain, bundle.Bundle(chain.blocks)


def test_each_submodel_of_a_bundle_has_the_ratio_that_it_would_have_alone(monkeypatch):
    # The SDs' grids must be as fine alone as they are together.
    monkeypatch.setattr(sd_proposal, "round", lambda _: 50, raising=False)
    chain, together = small_bundle()
    state, ratios, made, real = chain.state, [], [], together._move.propose
    monkeypatch.setattr(bundle, "STAGED", 0)
    monkeypatch.setattr(bundle, "metropolis", lambda ratio: ratios.append(ratio) or 1.0)
    monkeypatch.setattr(together._move, "propose", lambda *a: made.append(a[2].copy()) or real(*a))
    starts = list(state.thetas)
    together.step(Phase())
    for block, start, share, ratio in zip(
        chain.blocks, starts, together._shares, ratios, strict=True
    ):
        block.kernel._one_blocks.clear()
        alone, density, end = (
            block.kernel.one_block(True),
            block.density(None),
            state.thetas[block.index],
        )
        sds, proposal = end[block.prior.sds].tolist(), alone._proposal
        point = density(start)
        monkeypatch.setattr(
            proposal, "draw", lambda pull, _, p=proposal, x=sds: (x, p.log_densities(pull, x))
        )
        found = alone.propose(
            density, point, made[0][share], block.kernel.autoregression, chain.rng
        )
        np.testing.assert_allclose(found.point.theta, end, atol=1e-9)
        np.testing.assert_allclose(found.point.linear, state.linear[block.index], atol=1e-9)
        assert ratio == pytest.approx(
            found.point.log_density - point.log_density + found.terms.sum(), abs=1e-7
        )
        np.testing.assert_allclose(together._momentum[share], -found.noise_back, atol=1e-7)


@pytest.mark.slow
def test_a_bundle_satisfies_steins_identities(monkeypatch):
    chain, together = small_bundle()
    monkeypatch.setattr(bundle, "STAGED", 0)
    state, kept, moved = chain.state, [], []
    for sweep in range(12_000):
        before = list(state.thetas)
        with np.errstate(all="ignore"):
            together.step(Phase())
        moved.append([old is not new for old, new in zip(before, state.thetas, strict=True)])
        if sweep % 4 == 0:
            kept.append([*together._momentum, *(together._momentum**2 - 1)])
            for block, theta in zip(chain.blocks, state.thetas, strict=True):
                scale = np.minimum(np.exp(theta[block.prior.sds] @ block.prior.membership), 1)
                gradient, bounded = gradient_of(block.density(None), theta), np.tanh(theta)
                kept[-1] += [*(scale * gradient), *(1 - bounded**2 + bounded * gradient)]
    assert 0.2 < np.min(np.mean(moved, axis=0)) < 0.8
    assert np.mean(np.any(moved, axis=1)) > np.mean(np.all(moved, axis=1)) + 0.2
    assert_expectations(kept, 0)
