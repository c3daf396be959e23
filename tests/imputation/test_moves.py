"""Each move alone must leave its own target unchanged, so that no other move can hide a fault.

A move of the cells starts from their exact conditionals in thousands of rows, and must leave them
there. A move of cells and parameters together is held to the ratio that ``model.pymc`` gives.
"""

import numpy as np
import pytest
from scipy import stats

import bayes_psmi as bp
from bayes_psmi.imputation.sampler.moves import (
    collapsed_slopes,
    continuous_cells,
    hamiltonian,
    non_centred,
)
from bayes_psmi.imputation.sampler.moves.base import Phase
from bayes_psmi.imputation.sampler.moves.continuous_cells import (
    IndependenceMetropolis,
    OverRelaxation,
    griddy_gibbs,
    slice_cells,
)
from bayes_psmi.imputation.sampler.moves.discrete_cells import CollapsedGibbs, mirrored_places
from bayes_psmi.imputation.sampler.moves.non_centred import NonCentred
from bayes_psmi.imputation.sampler.moves.rows import redraw_rows
from bayes_psmi.imputation.sampler.moves.shrinkage import OneBlock
from bayes_psmi.imputation.sampler.state.children import Children
from bayes_psmi.imputation.sampler.state.downstream import Downstream
from bayes_psmi.imputation.sampler.state.summed import Summed
from tests.cohorts import below_limit, mixed_cohort
from tests.imputation.cases import build, move_of, tuned
from tests.imputation.joint import Joint, log_density, snapshot, summed_out

LEVEL = 1e-5


def one_column(family):
    """A column that the outcome pins down, as the model's first submodel."""
    name = "lognormal" if family == "censored" else family
    data = mixed_cohort(6000, missing=[name], share=0.6)
    data["level"] += 4 * mixed_cohort(6000)[name].rank(pct=True)
    options = {}
    if family == "censored":
        data[name], options = below_limit(data[name], 0.8), {"detection_limits": [name]}
    study = bp.Study(data, "z", "level", ["age", name], **options)
    return bp.ImputationModel(study, families={name: name})


@pytest.fixture(scope="module", params=["normal", "empirical", "negative_binomial", "censored"])
def conditional(request):
    """A chain, a grid, and the distribution function on it of each of the first column's cells."""
    chain = tuned(one_column(request.param), 5)
    state, submodel = chain.state, chain.state.structure.submodels[0]
    grid = np.arange(120.0) if submodel.is_discrete else np.linspace(-7, 7, 561) + 1e-4
    eta = np.repeat(state.eta(0, submodel.gaps)[:, None], grid.size, axis=1)
    with np.errstate(all="ignore"):
        log_p = submodel.likelihood.log_density(grid[:, None], eta, state.scales[0])
        log_p += gather(state)(grid[:, None])
    p = np.exp(log_p - log_p.max(axis=0))
    return chain, grid, np.vstack([np.zeros(p.shape[1]), p.cumsum(axis=0)]) / p.sum(axis=0)


def gather(state, index=0):
    return Downstream.gather(state, index, Children.of(state, index))


def over_relaxation(chain, drift=0.8):
    move = move_of(chain.blocks[0], OverRelaxation)
    move.drift[:] = drift
    move.step(Phase())


def direct(move):
    return lambda chain: move(gather(chain.state), chain.rng)


CELL_MOVES = {
    "independence": lambda chain: IndependenceMetropolis(chain.blocks[0]).step(Phase()),
    "rows": lambda chain: redraw_rows(chain.state, chain.blocks[0].submodel.gaps, chain.rng),
    "slice": direct(slice_cells),
    "over-relaxation": over_relaxation,
    "griddy Gibbs": direct(griddy_gibbs),
}


def test_each_move_keeps_cells_in_their_conditionals(conditional):
    chain, grid, cdf = conditional
    submodel, rng, columns = chain.blocks[0].submodel, chain.rng, np.arange(cdf.shape[1])
    step = grid[1] - grid[0]
    for name, move in list(CELL_MOVES.items())[: 3 if submodel.is_discrete else None]:
        start = grid[(cdf[1:] < rng.random(columns.size)).sum(axis=0)]
        if not submodel.is_discrete:
            start += step * (rng.random(columns.size) - 0.5)
        start = start if submodel.limits is None else np.clip(start, *submodel.limits)
        gather(chain.state).commit(start)
        with np.errstate(all="ignore"):
            for _ in range(6):
                move(chain)
        cells = chain.state.targets[0][submodel.gaps]
        at = np.clip(np.round((cells - grid[0]) / step).astype(int), 0, grid.size - 1)
        places = rng.uniform(cdf[at, columns], cdf[at + 1, columns])
        assert np.mean(cells != start) > 0.5, name
        assert stats.kstest(places, "uniform").pvalue > LEVEL, name
        assert stats.kstest(2 * abs(places - 0.5), "uniform").pvalue > LEVEL, name
        if submodel.limits is not None:
            assert ((cells >= submodel.limits[0]) & (cells <= submodel.limits[1])).all(), name


@pytest.mark.parametrize("family", ["normal", "empirical"])
def test_cell_proposals_have_the_density_that_their_ratios_assume(monkeypatch, family):
    """The ratio must be the posterior's times the reverse proposal's over the forward one's."""
    chain = tuned(one_column(family), 5)
    block, state = chain.blocks[0], chain.state
    likelihood, given = (
        block.submodel.likelihood,
        (state.eta(0, block.submodel.gaps), state.scales[0]),
    )
    downstream, cells = gather(state), state.targets[0][block.submodel.gaps]
    move_of(block, OverRelaxation).drift[:] = 0.8
    start = likelihood.to_deviate(cells, *given)
    for kind, overrelaxation, drift in [
        (IndependenceMetropolis, 0, 0),
        (OverRelaxation, -0.6, 0.8),
        (OverRelaxation, 0, 0.8),
        (OverRelaxation, -0.6, 0),
    ]:
        monkeypatch.setattr(continuous_cells, "_DRIFTLESS", float(not drift))
        candidates, log_ratio = move_of(block, kind).propose(
            downstream, Phase(afresh=not overrelaxation)
        )
        proposed = candidates.cells[1]
        end, sd = likelihood.to_deviate(proposed, *given), np.sqrt(1 - overrelaxation**2)
        forward, back = (stats.norm(drift + overrelaxation * (u - drift), sd) for u in (start, end))
        assert stats.kstest(forward.cdf(end), "uniform").pvalue > LEVEL
        assert stats.kstest(2 * abs(forward.cdf(end) - 0.5), "uniform").pvalue > LEVEL
        assert np.mean(((end - forward.mean()) / sd) ** 2) == pytest.approx(1, abs=0.11)
        posterior = np.diff(
            downstream(np.array([cells, proposed])) + stats.norm.logpdf([start, end]), axis=0
        )[0]
        np.testing.assert_allclose(
            log_ratio, posterior + back.logpdf(start) - forward.logpdf(end), atol=1e-7
        )


def test_mirrored_places_are_uniform_and_mostly_opposite():
    rng = np.random.default_rng(0)
    weights = rng.gamma(0.7, size=(4, 40_000))
    places = rng.random(40_000)
    cells = (np.cumsum(weights, axis=0) / weights.sum(axis=0) <= places).sum(axis=0)
    mirrored = mirrored_places(weights, cells, rng)
    for some in (weights[0] > 1, weights[0] < 0.1, weights[3] > weights[1]):
        assert stats.kstest(mirrored[some], "uniform").pvalue > LEVEL
    assert np.corrcoef(places, mirrored)[0, 1] < -0.5


def test_a_discrete_columns_parameters_move_with_its_cells_summed_out(monkeypatch):
    model = build(["age", "bernoulli"], ["bernoulli"], "y", n=30, share=0.5)
    joint, chain, targets = Joint(model), tuned(model), []
    state, block = chain.state, chain.blocks[0]
    kernel = block.moves[0].kernel
    real, before = kernel.transition, (summed_out(joint, state), state.thetas[0])
    monkeypatch.setattr(
        kernel,
        "transition",
        lambda density, *more: targets.append(density) or real(density, *more),
    )
    move_of(block, CollapsedGibbs).step(Phase())
    state.set_parameters(0, before[1] + 0.3)
    change = log_density(targets[0], state.thetas[0]) - log_density(targets[0], before[1])
    assert change == pytest.approx(summed_out(joint, state) - before[0], abs=1e-7)


def accept_all(monkeypatch, module):
    """Make a module's Metropolis test accept, and return a list of the log ratios it sees."""
    seen = []
    monkeypatch.setattr(module, "metropolis", lambda ratio: seen.append(ratio) or 1.0)
    return seen


def by_level(state):
    """The first column's cells, summed out."""
    submodel, downstream = state.structure.submodels[0], gather(state)
    levels = downstream.candidates(np.arange(2.0)[:, None])
    own = submodel.likelihood.probabilities(state.eta(0, submodel.gaps), state.scales[0])
    weights = own * np.exp(downstream.total(levels))
    return Summed(downstream, levels, own, downstream.by_submodel(levels), weights)


def with_slopes(outcome):
    model = build(["age", "bernoulli"], ["bernoulli"], outcome, n=30, share=0.5)
    chain = tuned(model)
    return model, chain, collapsed_slopes.CollapsedSlopes(chain.blocks[0])


@pytest.mark.pymc
@pytest.mark.parametrize("which", range(3))
def test_a_slopes_line_has_pymcs_density_summed_over_the_cells(which):
    model, chain, slopes = with_slopes("level")
    joint, state, slope = Joint(model), chain.state, slopes._slopes[which]
    summed, before, steps = by_level(state), summed_out(joint, state), []
    for t in (0.7, -1.6):
        start, line = state.thetas[slope.block.index], collapsed_slopes._Line(slope, summed)
        (end, trial), height = line(t), line.start()
        line.go(t, trial)
        after = summed_out(joint, state)
        assert abs(after - before) > 1e-3
        assert end - height == pytest.approx(after - before, abs=1e-7)
        steps.append((state.thetas[slope.block.index] - start) / t)
        before = after
    # The way back must be along the same line, and the cells must be drawn for where it ends.
    np.testing.assert_allclose(*steps, atol=1e-9)
    np.testing.assert_allclose(summed.chances, by_level(snapshot(state)).chances, atol=1e-9)


@pytest.mark.parametrize(("shape", "most"), [(3, 0.7), (300, -0.5)])
def test_a_slope_is_over_relaxed_within_its_distribution(monkeypatch, shape, most):
    """The line is given the density of the log of a gamma variable, very or slightly skewed."""
    *_, slopes = with_slopes("y")
    path = [np.log(shape)]

    class Line:
        def __init__(self, *_):
            path.append(path[-1])

        def start(self):
            return self(0)[0]

        def __call__(self, t):
            return shape * (path[-1] + t) - np.exp(path[-1] + t), None

        def go(self, t, trial):
            path[-1] += t

    monkeypatch.setattr(collapsed_slopes, "_Line", Line)
    for sweep in range(40_000):
        slopes.move_slopes(None, sweep < 60)
    assert stats.kstest(path[100::25], stats.loggamma(shape).cdf).pvalue > LEVEL
    assert np.corrcoef(path[1:], path[:-1])[0, 1] < most


def watched_transition(monkeypatch, kernel):
    """Make a kernel take one fixed step, and list the changes in the density that it is given."""
    changes = []

    def transition(density, theta, linear, phase):
        moved = theta + 0.05 * np.cos(np.arange(theta.size))
        changes.append(log_density(density, moved) - log_density(density, theta))
        return density(moved)

    monkeypatch.setattr(kernel, "transition", transition)
    return changes


@pytest.mark.pymc
@pytest.mark.parametrize("family", ["normal", "empirical"])
def test_the_non_centred_update_has_pymcs_ratio_and_the_right_jacobian(monkeypatch, family):
    model = build(["age", family], [family], "level", n=80)
    joint, chain = Joint(model), tuned(model)
    state, block, seen = chain.state, chain.blocks[0], accept_all(monkeypatch, non_centred)
    move, rows, likelihood = NonCentred(block), block.submodel.gaps, block.submodel.likelihood
    changes, tilts, tilt = watched_transition(monkeypatch, move.kernel), [], move._tilt
    monkeypatch.setattr(move, "_tilt", lambda *given: tilts.append(tilt(*given)) or tilts[-1])
    before, cells, old = joint(state), state.targets[0][rows], (state.eta(0, rows), state.scales[0])
    move.step(Phase())
    up, down = (
        likelihood.from_deviate(
            likelihood.to_deviate(cells + h, *old), state.eta(0, rows), state.scales[0]
        )
        for h in (1e-6, -1e-6)
    )
    np.testing.assert_allclose((up + down) / 2, state.targets[0][rows], atol=1e-8)
    jacobian = np.log((up - down) / 2e-6).sum()
    assert seen[0] + changes[0] == pytest.approx(joint(state) - before + jacobian, abs=1e-5)
    # The way back must have the same tilt as the way there.
    move.step(Phase())
    assert np.abs(tilts[0]).max() > 0.1
    np.testing.assert_allclose(*tilts, atol=1e-6)


def test_a_move_that_rejects_the_kernels_step_reverses_its_momentum(monkeypatch):
    chain = tuned(build(["age", "normal"], ["normal"], "level", n=300, share=0.5))
    move, given = NonCentred(chain.blocks[0]), []
    kernel = move.kernel
    real = OneBlock.propose
    monkeypatch.setattr(OneBlock, "propose", lambda *a: given.append(a[3]) or real(*a))
    monkeypatch.setattr(non_centred, "metropolis", lambda ratio: 0.0)
    monkeypatch.setattr(hamiltonian, "STAGED", 0)
    kernel.hamiltonian._steps = 1.0
    for _ in range(10):
        move.step(Phase())
        np.testing.assert_array_equal(kernel.momentum, -given[-1])


def test_a_cell_far_from_its_drift_does_not_stick():
    chain = tuned(build(["age", "normal"], ["normal"], "y", n=200, flexible=False))
    state, block = chain.state, chain.blocks[0]
    start = np.full(block.submodel.gaps.size, -2.0)
    gather(state).commit(start)
    for _ in range(1500):
        over_relaxation(chain, 4.0)
    assert (state.targets[0][block.submodel.gaps] != start).all()
