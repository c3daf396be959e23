"""Proposals for a submodel's learned SDs, with their coefficients integrated out."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logit

from bayes_psmi.imputation.priors.kernels import Kernel
from bayes_psmi.imputation.sampler.moves.curvature import Curvature, regression_on
from bayes_psmi.numerics.arrays import Array

_CELLS = 24
"""Of the grid of log SDs, for each unit of its scale. It only shapes the proposal."""
_USUAL_SD = 0.1
"""The grid is finest between this, or the coefficients' SE if that is less, and the scale of the
SD's prior. Its ends are open."""
_EDGE = 2.0**-53
"""The nearest that a uniform draw comes to 0 or 1 without being it."""


class SdProposal:
    """For the log-likelihood ``pull'b - b' curvature b / 2`` in the coefficients ``b``.

    Each SD is drawn from its own marginal posterior, for which the others are held at ``log_sds``.
    """

    def __init__(self, curvature: Curvature, log_sds: Array, hyperpriors: Sequence[Kernel]) -> None:
        precision = curvature.given(log_sds.tolist()).precision
        projections, informations = [np.empty((0, len(precision)))], []
        self._grids: list[tuple[float, float]] = []
        """The centre and the scale of the logistic distribution whose quantiles bound the cells."""
        scales = [hyperprior.scale for hyperprior in hyperpriors]
        for members, scale in zip(curvature.membership > 0, scales, strict=True):
            shear = regression_on(precision, members)
            # Along these axes the coefficients are independent.
            information, axes = np.linalg.eigh(curvature.matrix[members] @ shear)
            projections.append((shear @ axes).T)
            informations.append(np.maximum(information, 0))
            usual = max(information.sum() / max(information.size, 1), _USUAL_SD**-2) ** -0.5
            centre, width = math.log(scale * usual) / 2, 1.5 + abs(math.log(scale / usual)) / 4
            self._grids.append((centre, width))
        self._cells = round(_CELLS * max((width for _, width in self._grids), default=0))
        middles, variances, weights = np.arange(0.5, self._cells) / max(self._cells, 1), [], []
        each = zip(informations, hyperpriors, self._grids, strict=True)
        for information, hyperprior, (centre, width) in each:
            grid = centre + width * logit(middles)
            variance = 1 / (information + np.exp(-2 * grid[:, None]))
            shrinkage = 0.5 * np.log(variance).sum(axis=1) - information.size * grid
            log_grid_density = np.log(middles * (1 - middles))
            weights.append(hyperprior.value_of_log(grid) + shrinkage - log_grid_density)
            variances.append(variance / 2)
        self._projection, self._weights = np.concatenate(projections), np.array(weights)
        self._variances = block_diag(*variances)

    def _chances(self, pull: Array) -> Array:
        """Of each SD's cells, up to a constant."""
        slopes = self._projection.dot(pull)
        logs = self._variances.dot(slopes * slopes).reshape(self._weights.shape) + self._weights
        logs -= np.maximum.reduce(logs, 1)[:, None]
        return np.exp(logs, out=logs)

    def draw(self, pull: Array, rng: np.random.Generator) -> tuple[list[float], list[float]]:
        """The log SDs, and what ``log_densities`` would give for them."""
        log_sds: list[float] = []
        densities: list[float] = []
        if not self._grids:
            return log_sds, densities
        chances, uniforms = self._chances(pull), rng.random((2, len(self._grids)))
        sums = np.add.accumulate(chances, axis=1)
        cells = (sums >= uniforms[0, :, None] * sums[:, -1:]).argmax(axis=1)
        for k, (cell, within) in enumerate(zip(cells.tolist(), uniforms[1].tolist(), strict=True)):
            centre, width = self._grids[k]
            share = min(max((cell + within) / self._cells, _EDGE), 1 - _EDGE)
            log_sds.append(centre + width * math.log(share / (1 - share)))
            densities.append(_log(chances.item(k, cell) / sums.item(k, -1) * share * (1 - share)))
        return log_sds, densities

    def log_densities(self, pull: Array, log_sds: list[float]) -> list[float]:
        """Of each, up to a constant."""
        if not self._grids:
            return []
        chances, densities = self._chances(pull), []
        for k, total in enumerate(chances.sum(axis=1).tolist()):
            centre, width = self._grids[k]
            share = 0.5 + 0.5 * math.tanh((log_sds[k] - centre) / (2 * width))
            cell = min(int(share * self._cells), self._cells - 1)
            densities.append(_log(chances.item(k, cell) / total * share * (1 - share)))
        return densities


def _log(density: float) -> float:
    return math.log(density) if density > 0 else -math.inf
