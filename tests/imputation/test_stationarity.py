"""Every move of the sampler, forced on, must leave the posterior as it is.

Under a density p, a parameter t has E[d log p / dt] = 0 and E[(t - c) d log p / dt] = -1, and a
cell's place in its full conditional is uniform. The densities here are those that
``test_log_density`` holds to PyMC's.
"""

import numpy as np
import pytest

from bayes_psmi.imputation.families.base import FiniteLikelihood
from bayes_psmi.imputation.sampler.blocks import FiniteBlock, UnboundedBlock
from bayes_psmi.imputation.sampler.chain import Chain
from bayes_psmi.imputation.sampler.density import Density, LogPrior
from bayes_psmi.imputation.sampler.downstream import Children, Downstream
from bayes_psmi.imputation.sampler.normal_block import NormalBlock
from bayes_psmi.imputation.sampler.state import dispersed_state
from tests.imputation.cases import build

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
    log_p = own + Downstream.gather(state, index, Children.of(state, index))(grid[:, None])
    p = np.exp(log_p - log_p.max(axis=0))
    at = (position.astype(int), np.arange(cells.size))
    return (p.cumsum(axis=0)[at] - (1 - within) * p[at]) / p.sum(axis=0)


def z_scores(series):
    batches = np.reshape(series, (BATCHES, -1, np.shape(series)[1])).mean(axis=1)
    return batches.mean(axis=0) / (batches.std(axis=0, ddof=1) / np.sqrt(BATCHES))


@pytest.mark.parametrize("extra_moves", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_draws_satisfy_the_identities_of_the_posterior(name, extra_moves):
    structure = build(*MODELS[name], n=120, share=0.35)._specification.structure
    rng = np.random.default_rng(0)
    chain = Chain(dispersed_state(structure, rng), 60, rng)
    for _ in range(60):
        chain.tune()
    chain.joint_rows = np.arange(structure.rows) if extra_moves else None
    for turn in chain.blocks:
        if isinstance(turn, FiniteBlock) and extra_moves:
            turn.adapt(True, chain.blocks)
        if isinstance(turn, UnboundedBlock):
            turn.poorly_mixing = np.arange(turn.submodel.gaps.size) if extra_moves else None
        if isinstance(turn, NormalBlock):
            turn.non_centred, turn.centred = extra_moves, True
    state, thetas, gradients, cells = chain.state, [], [], []
    priors = [LogPrior(submodel) for submodel in structure.submodels]
    for _ in range(SWEEPS):
        chain.sweep()
        thetas.append(np.concatenate(state.thetas))
        points = (
            Density(state, t.index, priors[t.index], t.rows)(state.thetas[t.index])
            for t in chain.blocks
        )
        gradients.append(np.concatenate([point.gradient for point in points]))
        with np.errstate(all="ignore"):
            uniform = [
                places(state, t.index, rng) - 0.5 for t in chain.blocks if t.submodel.gaps.size
            ]
        cells.append([f for u in uniform for f in (u.mean(), np.mean(u**2) - 1 / 12)])
    stein = (thetas - np.mean(thetas, axis=0)) * gradients + 1
    starts = np.cumsum([0] + [submodel.size for submodel in structure.submodels[:-1]])
    z = z_scores(np.hstack([gradients, stein, np.add.reduceat(stein, starts, axis=1), cells]))
    # About 150 t statistics on 24 degrees of freedom: the largest passes 5 once in 160 runs.
    assert np.abs(z).max() < 5
    assert np.mean(z**2) < 1.7
