"""One step for the parameters of several small submodels at once.

The cost of a small submodel's step is that of calling NumPy, whatever the sizes. Given the
completed data the submodels are independent, so their vectors can be joined, with a block-diagonal
curvature. Each then accepts or rejects its own share of the proposal, just as it would alone.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise

import numpy as np
from scipy.linalg import block_diag

from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.sampler.moves.blocks import Block
from bayes_psmi.imputation.sampler.moves.curvature import Curvature
from bayes_psmi.imputation.sampler.moves.hamiltonian import STAGED, metropolis
from bayes_psmi.imputation.sampler.moves.kernel import refreshed
from bayes_psmi.imputation.sampler.moves.phase import Phase
from bayes_psmi.imputation.sampler.moves.shrinkage import OneBlock
from bayes_psmi.imputation.sampler.state.density import Density, Point
from bayes_psmi.imputation.sampler.state.log_prior import LogPrior, joint_places
from bayes_psmi.numerics.arrays import Array

_MOST_PARAMETERS = 100
"""Beyond this, the zeros of the joint curvature cost more than the calls that are saved."""


def bundled(blocks: Sequence[Block]) -> list[Block]:
    """The smallest of the tuned blocks whose parameters need no more than a plain single step."""
    plain = sorted((b for b in blocks if b.is_plain), key=lambda block: block.submodel.size)
    fitting = np.cumsum([block.submodel.size for block in plain]) <= _MOST_PARAMETERS
    return plain[: fitting.sum()] if fitting.sum() > 1 else []


class _Stack:
    """Several submodels' matrices of coefficients, one above another, for one pass of the design.

    ``spans`` are each one's rows. ``shares`` are the places of their likelihoods' parameters in the
    vector that they have in common.
    """

    def __init__(self, submodels: Sequence[Submodel], shares: Sequence[slice]) -> None:
        ends = [0, *accumulate(submodel.shape[0] for submodel in submodels)]
        self.spans = [slice(*pair) for pair in pairwise(ends)]
        self.shape = ends[-1], max(submodel.width for submodel in submodels)
        places, in_vector, scales = [], [], math.prod(self.shape)
        for submodel, span, share in zip(submodels, self.spans, shares, strict=True):
            row, column = np.divmod(submodel.filled, submodel.width)
            first, scales = scales, scales + submodel.likelihood_size - submodel.coefficients
            places += [(span.start + row) * self.shape[1] + column, np.arange(first, scales)]
            in_vector.append(share.start + np.arange(submodel.coefficients))
        self._places, self._filled = np.concatenate(places), np.concatenate(places[::2])
        self._in_vector = np.concatenate(in_vector)

    def matrix(self, theta: Array) -> Array:
        matrix = np.zeros(self.shape)
        matrix.ravel()[self._filled] = theta[self._in_vector]
        return matrix

    def gradient(self, by_matrix: Array, by_scales: Sequence[Array]) -> Array:
        return np.concatenate([by_matrix.ravel(), *by_scales])[self._places]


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
        self._stack = _Stack(submodels, self._shares)
        self._order = np.concatenate(self._places).argsort()
        owners = self._joined([np.full(places.size, k) for k, places in enumerate(self._places)])
        self._members = np.eye(len(blocks))[owners]
        matrix = block_diag(*(kernel.hamiltonian.curvature.matrix for kernel in kernels))
        curvature = Curvature(matrix, self._prior.membership[:, : self._prior.sds.start])
        mode = self._joined([kernel.hamiltonian.mode for kernel in kernels])
        self._move = OneBlock(self._prior, curvature, mode, whole=True)
        each = [0.0 * k.slopes if k.autoregression is None else k.autoregression for k in kernels]
        joint = np.concatenate(each)
        self._autoregression = joint if joint.any() else None
        self._momentum = self._rng.standard_normal(joint.size)
        for block in blocks:
            block.is_bundled = True

    def _joined(self, vectors: Sequence[Array]) -> Array:
        return np.concatenate(vectors)[self._order]

    def _point(
        self, densities: Sequence[Density], theta: Array, linears: Sequence[Array] = ()
    ) -> Point:
        stack, x = self._stack, self._state.design_matrix
        if not linears:
            product = x.times(stack.matrix(theta))
            pairs = zip(densities, stack.spans, strict=True)
            linears = [each.submodel.with_offsets(product[span], theta) for each, span in pairs]
        gradients = [
            density.of_product(linear, density.submodel.scales(theta[share]))
            for density, share, linear in zip(densities, self._shares, linears, strict=True)
        ]
        totals, by_products, by_scales = zip(*gradients, strict=True)
        by_matrix = x.against(np.concatenate(by_products), stack.shape[1])
        terms, gradient = self._prior.terms(theta)
        gradient[: self._momentum.size] += stack.gradient(by_matrix, by_scales)
        return Point(theta, terms.dot(self._members) + totals, gradient, linears)

    def step(self, phase: Phase) -> None:
        state, rng, blocks = self._state, self._rng, self.blocks
        if phase.arriving or rng.random() < STAGED:
            for block in blocks:
                block.transition(replace(phase, staged=True), block.rows)
            self._momentum = rng.standard_normal(self._momentum.size)
            return
        point = partial(self._point, [block.density(block.rows) for block in blocks])
        theta = self._joined([state.thetas[block.index] for block in blocks])
        start = point(theta, [state.linear[block.index] for block in blocks])
        momentum = refreshed(self._momentum, rng)
        end, terms, noise_back = self._move.propose(
            point, start, momentum, self._autoregression, rng
        )
        log_ratios = end.log_density - start.log_density + terms.dot(self._members)
        for k, (block, log_ratio) in enumerate(zip(blocks, log_ratios.tolist(), strict=True)):
            block.acceptance = metropolis(log_ratio)
            if rng.random() < block.acceptance:
                state.set_parameters(block.index, end.theta[self._places[k]], end.linear[k])
                momentum[self._shares[k]] = noise_back[self._shares[k]]
        self._momentum = -momentum
