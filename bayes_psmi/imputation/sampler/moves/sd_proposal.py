"""Proposals for a submodel's learned SDs, with their coefficients integrated out."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logit

from bayes_psmi.imputation.priors.kernels import Kernel
from bayes_psmi.imputation.sampler.moves.curvature import Curvature, regression_on
from bayes_psmi.imputation.sampler.state.log_prior import log_hyperprior, tabulated
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.compiled import Matrix, OutMatrix, Vector, compiled
from bayes_psmi.numerics.elementary import dot, exp

_CELLS = 24
"""Of the grid of log SDs, for each unit of its scale. It only shapes the proposal."""
_USUAL_SD = 0.1
"""The grid is finest between this, or the coefficients' SE if that is less, and the scale of the
SD's prior. Its ends are open."""
_EDGE = 2.0**-53
"""The nearest that a uniform draw comes to 0 or 1 without being it."""


@compiled
def _on_grids(
    pull: Vector,
    found: OutMatrix,
    draw: bool,
    axes: Matrix,
    variances: Matrix,
    weights: Matrix,
    grids: Matrix,
    hyperpriors: Matrix,
) -> float:
    """The ``log_weight`` of the log SDs in the first row of ``found``.

    To ``draw`` those SDs, that matrix starts with two uniform numbers for each.
    """
    cells, first, prior = weights.shape[1], 0, 0.0
    chances = np.empty(cells)
    for k in range(len(grids)):
        centre, width, last, top, total = grids[k, 0], grids[k, 1], int(grids[k, 2]), -math.inf, 0.0
        for i in range(cells):
            chances[i] = weights[k, i]
        for j in range(first, last):
            own, slope = variances[j], dot(pull, axes[j])
            for i in range(cells):
                chances[i] += slope * slope * own[i]
        for i in range(cells):
            top = max(top, chances[i])
        for i in range(cells):
            chances[i] = exp(chances[i] - top)
            total += chances[i]
        if draw:
            cell, rest = 0, found[0, k] * total - chances[0]
            while rest > 0 and cell < cells - 1:
                cell += 1
                rest -= chances[cell]
            share = min(max((cell + found[1, k]) / cells, _EDGE), 1 - _EDGE)
            found[0, k] = centre + width * math.log(share / (1 - share))
        else:
            share = 0.5 + 0.5 * math.tanh((found[0, k] - centre) / (2 * width))
            cell = max(min(int(share * cells), cells - 1), 0)
        prior -= math.log(chances[cell] / total * share * (1 - share))
        prior, first = prior + log_hyperprior(hyperpriors, k, found[0, k]), last
    return prior


class SdProposal:
    """For the log-likelihood ``pull'b - b' curvature b / 2`` in the coefficients ``b``.

    Each SD is drawn from its own marginal posterior, for which the others are held at ``log_sds``.
    """

    def __init__(self, curvature: Curvature, log_sds: Array, hyperpriors: Sequence[Kernel]) -> None:
        precision = curvature.given(log_sds).precision
        projections, informations = [np.empty((0, len(precision)))], []
        # The centre and the scale of the logistic distribution whose quantiles bound the cells, and
        # where the SD's axes end.
        grids: list[tuple[float, float, int]] = []
        scales = [hyperprior.scale for hyperprior in hyperpriors]
        for members, scale in zip(curvature.membership > 0, scales, strict=True):
            shear = regression_on(precision, members)
            # Along these axes the coefficients are independent.
            information, axes = np.linalg.eigh(curvature.matrix[members] @ shear)
            projections.append((shear @ axes).T)
            informations.append(np.maximum(information, 0))
            usual = max(information.sum() / max(information.size, 1), _USUAL_SD**-2) ** -0.5
            centre, width = math.log(scale * usual) / 2, 1.5 + abs(math.log(scale / usual)) / 4
            grids.append((centre, width, sum(map(len, informations))))
        cells = round(_CELLS * max((width for _, width, _ in grids), default=1))
        middles, variances, weights = np.arange(0.5, cells) / cells, [np.empty((0, cells))], []
        each = zip(informations, hyperpriors, grids, strict=True)
        for information, hyperprior, (centre, width, _) in each:
            grid = centre + width * logit(middles)
            variance = 1 / (information + np.exp(-2 * grid[:, None]))
            shrinkage = 0.5 * np.log(variance).sum(axis=1) - information.size * grid
            log_grid_density = np.log(middles * (1 - middles))
            weights.append(hyperprior.value_of_log(grid) + shrinkage - log_grid_density)
            variances.append(variance.T / 2)
        tables = (
            np.concatenate(projections),
            np.concatenate(variances),
            np.reshape(weights, (-1, cells)),
            np.reshape(grids, (-1, 3)),
            tabulated(hyperpriors),
        )
        self._tables, self._count = tuple(map(np.ascontiguousarray, tables)), len(grids)

    def draw(self, pull: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """The log SDs, and their ``log_weight``."""
        found = rng.random((2, self._count))
        return found[0], _on_grids(pull, found, True, *self._tables)

    def log_weight(self, pull: Array, log_sds: Array) -> float:
        """Their hyperpriors' density over the proposal's, up to a constant."""
        return _on_grids(pull, log_sds[None].copy(), False, *self._tables)
