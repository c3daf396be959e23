"""Every move of the sampler, forced on, must leave the posterior as it is.

Under a density p, a parameter t has E[d log p / dt] = 0 and E[(t - c) d log p / dt] = -1, and a
cell's place in its full conditional is uniform. The densities here are those that
``test_log_density`` holds to PyMC's.
"""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from bayes_psmi.imputation.families.base import FiniteLikelihood
from bayes_psmi.imputation.sampler.moves.continuous_cells import SliceSampling
from bayes_psmi.imputation.sampler.moves.non_centred import NonCentred
from bayes_psmi.imputation.sampler.moves.sparse_levels import SparseLevels
from bayes_psmi.imputation.sampler.state.children import Children
from bayes_psmi.imputation.sampler.state.cluster_downstream import downstream_of
from bayes_psmi.imputation.sampler.state.density import Density
from bayes_psmi.imputation.sampler.state.log_prior import LogPrior
from bayes_psmi.imputation.sampler.state.start import dispersed_state
from bayes_psmi.imputation.sampler.tuning.chain import Chain
from tests.imputation.cases import DESIGNS, build, with_design, with_sites
from tests.imputation.joint import gradient_of

pytestmark = pytest.mark.slow
MODELS = {
    "continuous": ("age + normal + I(normal**2) + two_part", ["normal", "two_part"], "level"),
    "flexible": (["age", "empirical", "bernoulli"], ["empirical", "bernoulli"], "sinh_arcsinh"),
    "discrete": (
        ["ordinal", "nominal", "negative_binomial"],
        ["ordinal", "nominal", "negative_binomial", "z"],
        "y",
    ),
}
SWEEPS, BATCHES = 1000, 25


def places(state, index, rng):
    """Where each missing cell stands in its full conditional, found on a grid."""
    submodel = state.structure.submodels[index]
    likelihood, cells = submodel.likelihood, state.targets[index][submodel.gaps]
    if isinstance(likelihood, FiniteLikelihood) or likelihood.whole:
        grid, position = np.arange(getattr(likelihood, "levels", 80)), cells
        within = rng.random(cells.size)
    else:
        grid = np.linspace(-6, 6, 121) + 1e-9
        position, within = np.divmod(np.clip((cells + 6) * 10 + 0.5, 0, 120), 1)
    eta, scales = state.eta(index, submodel.gaps), state.scales[index]
    own = likelihood.log_density(grid[:, None], np.repeat(eta[:, None], grid.size, 1), scales)
    log_p = own + downstream_of(state, index, Children.of(state, index))(grid[:, None])
    p = np.exp(log_p - log_p.max(axis=0))
    at = (position.astype(int), np.arange(cells.size))
    return (p.cumsum(axis=0)[at] - (1 - within) * p[at]) / p.sum(axis=0)


def gradient(state, block, prior):
    """With the likelihood's slopes in any random intercepts, by finite differences."""
    density, theta = Density(state, block.index, prior, block.rows), state.thetas[block.index]
    found, intercepts = gradient_of(density, theta), block.submodel.intercepts
    for a, positions in enumerate(intercepts.positions if intercepts else ()):
        eta = state.eta(block.index, np.arange(state.structure.rows))
        step = 1e-5 * np.eye(len(eta))[a][:, None]
        up, down = (
            density.by_row(eta + side * step, state.scales[block.index]) for side in (1, -1)
        )
        found[positions] += np.bincount(intercepts.grouping.codes, (up - down) / 2e-5)
    return found


def z_scores(series):
    batches = np.reshape(series, (BATCHES, -1, np.shape(series)[1])).mean(axis=1)
    return batches.mean(axis=0) / (batches.std(axis=0, ddof=1) / np.sqrt(BATCHES))


@pytest.mark.parametrize(
    ("name", "extra_moves"),
    [
        *product(MODELS, [False, True]),
        ("clusters", True),
        ("sites", False),
        ("mostly missing", False),
        ("survey", False),
        ("entry", False),
        ("outcomes", True),
        ("multi-state", False),
        ("arms", True),
        ("arms, survival", False),
        ("arms of sites", False),
        ("dose", True),
        ("dose, survival", False),
    ],
)
def test_draws_satisfy_the_identities_of_the_posterior(name, extra_moves):
    if name == "sites":
        model = with_sites(["normal", "bernoulli"], "level", n=120)
    elif name == "mostly missing":
        model = build(["age", "ordinal"], ["ordinal"], "level", n=120, share=0.65)
    else:
        model = with_design(name) if name in DESIGNS else build(*MODELS[name], n=120, share=0.35)
    structure = model._specification.structure
    rng = np.random.default_rng(0)
    chain = Chain(dispersed_state(structure, rng), 60, rng)
    for _ in range(60):
        chain.tune()
    for move in chain.moves:
        move.is_on |= extra_moves
        if isinstance(move, SliceSampling):
            move.cells, move.is_on = np.arange(move.block.submodel.gaps.size), extra_moves
        if isinstance(move, NonCentred):
            move.is_on, move._is_sufficient = extra_moves, False
        for ridge in move.ridges if isinstance(move, SparseLevels) else ():
            ridge.others = 0.0  # So that it is kept.
    if not extra_moves:
        for block in (block for block in chain.blocks if block.submodel.size < 30):
            block.moves[0].kernel.hamiltonian._steps = 1.2
        chain.end_tuning(thin=1)
    state, thetas, gradients, cells = chain.state, [], [], []
    priors = [LogPrior(submodel) for submodel in structure.submodels]
    for sweep in range(SWEEPS):
        chain.sweep(afresh=chain.blocks if sweep % 2 else ())
        thetas.append(np.concatenate(state.thetas))
        gradients.append(
            np.concatenate([gradient(state, t, priors[t.index]) for t in chain.blocks])
        )
        with np.errstate(all="ignore"):
            uniform = [
                places(state, t.index, rng) - 0.5 for t in chain.blocks if t.submodel.gaps.size
            ]
        cells.append([f for u in uniform for f in (u.mean(), np.mean(u**2) - 1 / 12)])
    stein = (thetas - np.mean(thetas, axis=0)) * gradients + 1
    starts = np.cumsum([0] + [submodel.size for submodel in structure.submodels[:-1]])
    z = z_scores(np.hstack([gradients, stein, np.add.reduceat(stein, starts, axis=1), cells]))
    # Each is a t statistic on 24 degrees of freedom. The largest passes this once in 160 runs.
    assert np.abs(z).max() < stats.t.isf(1 / (2 * 160 * z.size), BATCHES - 1)
    assert np.mean(z**2) < 1.7
