"""One step for the parameters of several small submodels at once.

The cost of a small submodel's step is that of calling NumPy, whatever the sizes. Given the
completed data the submodels are independent, so their vectors can be joined, with a block-diagonal
curvature. Each then accepts or rejects its own share of the proposal, just as it would alone.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.sampler.blocks import Block
from bayes_psmi.imputation.sampler.curvature import Curvature
from bayes_psmi.imputation.sampler.density import Density, Point
from bayes_psmi.imputation.sampler.hamiltonian import STAGED, metropolis
from bayes_psmi.imputation.sampler.kernel import refreshed
from bayes_psmi.imputation.sampler.log_prior import LogPrior, joint_places
from bayes_psmi.imputation.sampler.phase import Phase
from bayes_psmi.imputation.sampler.shrinkage import OneBlock

_MOST_PARAMETERS = 100
"""Beyond this, the zeros of the joint curvature cost more than the calls that are saved."""


def bundled(blocks: Sequence[Block]) -> list[Block]:
    """The smallest of the tuned blocks whose parameters need no more than a plain single step."""
    plain = sorted((b for b in blocks if b.is_plain), key=lambda block: block.submodel.size)
    fitting = np.cumsum([block.submodel.size for block in plain]) <= _MOST_PARAMETERS
    return plain[: fitting.sum()] if fitting.sum() > 1 else []


class Bundle:
    """Takes over the parameters of ``blocks``. Its points have a log density for each of them."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks, self._state, self._rng = blocks, blocks[0].state, blocks[0].rng
        submodels, kernels = [b.submodel for b in blocks], [b.kernel for b in blocks if b.kernel]
        self._places, self._prior = joint_places(submodels), LogPrior(*submodels)
        self._shares = [
            slice(places[0], places[0] + submodel.likelihood_size)
            for places, submodel in zip(self._places, submodels, strict=True)
        ]
        self._order = np.concatenate(self._places).argsort()
        owners = self._joined([np.full(places.size, k) for k, places in enumerate(self._places)])
        self._members = np.eye(len(blocks))[owners]
        curvatures = [kernel.hamiltonian.curvature for kernel in kernels]
        curvature = Curvature(
            block_diag(*(each.matrix for each in curvatures)),
            self._prior.membership[:, : self._prior.sds.start],
        )
        mode = self._joined([kernel.hamiltonian.mode for kernel in kernels])
        self._move = OneBlock(self._prior, curvature, mode, whole=True)
        lean = np.concatenate([0.0 * k.slopes if k.lean is None else k.lean for k in kernels])
        self._lean = lean if lean.any() else None
        self._momentum = self._rng.standard_normal(lean.size)
        for block in blocks:
            block.is_bundled = True

    def _joined(self, vectors: Sequence[Array]) -> Array:
        return np.concatenate(vectors)[self._order]

    def _point(self, densities: Sequence[Density], linears: Sequence[Any], theta: Array) -> Point:
        _, totals, gradients, found = zip(
            *[
                density.without_prior(theta[share], linear)
                for density, share, linear in zip(densities, self._shares, linears, strict=True)
            ],
            strict=True,
        )
        terms, gradient = self._prior.terms(theta)
        gradient[: self._momentum.size] += np.concatenate(gradients)
        return Point(theta, terms.dot(self._members) + totals, gradient, found)

    def step(self, phase: Phase) -> None:
        state, rng, blocks = self._state, self._rng, self.blocks
        if phase.arriving or rng.random() < STAGED:
            for block in blocks:
                block.transition(replace(phase, staged=True), block.rows)
            self._momentum = rng.standard_normal(self._momentum.size)
            return
        point = partial(self._point, [block.density(block.rows) for block in blocks])
        theta = self._joined([state.thetas[block.index] for block in blocks])
        start = point([state.linear[block.index] for block in blocks], theta)
        momentum = refreshed(self._momentum, rng)
        end, terms, noise_back = self._move.propose(
            partial(point, [None] * len(blocks)), start, momentum, self._lean, rng
        )
        log_ratios = end.log_density - start.log_density + terms.dot(self._members)
        for k, (block, log_ratio) in enumerate(zip(blocks, log_ratios.tolist(), strict=True)):
            block.acceptance = metropolis(log_ratio)
            if rng.random() < block.acceptance:
                state.set_parameters(block.index, end.theta[self._places[k]], end.linear[k])
                momentum[self._shares[k]] = noise_back[self._shares[k]]
        self._momentum = -momentum
