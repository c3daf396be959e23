"""Proposals for a submodel's learned SDs, with their coefficients integrated out."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, logit

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.sampler.curvature import Curvature, regression_on

_CELLS = 80
"""Of the grid of log SDs. It only shapes the proposal, so a coarse one does no harm."""
_USUAL_SD = 0.1
"""The grid is finest between this and the scale of the SD's prior, and its ends are open."""


class SdProposal:
    """For the log-likelihood ``pull'b - b' curvature b / 2`` in the coefficients ``b``.

    Each SD is drawn from its own marginal posterior, for which the others are held at ``log_sds``.
    """

    def __init__(
        self,
        curvature: Curvature,
        log_sds: Array,
        hyperpriors: Sequence[Callable[[Any], tuple[Any, Any, Any]]],
        scales: Sequence[float],
    ) -> None:
        self._grids = [
            (math.log(scale * _USUAL_SD) / 2, 1.5 + abs(math.log(scale / _USUAL_SD)) / 4)
            for scale in scales
        ]
        """The centre and the scale of the logistic distribution whose quantiles bound the cells."""
        precision, middles = curvature.given(log_sds.tolist()).precision, np.arange(0.5, _CELLS)
        projections, variances, weights = [np.empty((0, len(precision)))], [], []
        for members, hyperprior, (centre, width) in zip(
            curvature.membership > 0, hyperpriors, self._grids, strict=True
        ):
            shear = regression_on(precision, members)
            information, axes = np.linalg.eigh(curvature.matrix[members] @ shear)
            grid = centre + width * logit(middles / _CELLS)
            # Along these axes the coefficients are independent, and have these variances.
            variance = 1 / (np.maximum(information, 0) + np.exp(-2 * grid[:, None]))
            shrinkage = 0.5 * np.log(variance).sum(axis=1) - information.size * grid
            weights.append(hyperprior(grid)[0] + shrinkage - np.log(middles * (_CELLS - middles)))
            projections.append((shear @ axes).T)
            variances.append(variance / 2)
        self._projection, self._weights = np.concatenate(projections), np.array(weights)
        self._variances = block_diag(*variances)

    def _chances(self, pull: Array) -> Array:
        """Of each SD's cells, up to a constant."""
        slopes = self._projection.dot(pull)
        logs = self._variances.dot(slopes * slopes).reshape(self._weights.shape) + self._weights
        logs -= logs.max(axis=1, keepdims=True)
        return np.exp(logs, out=logs)

    def draw(self, pull: Array, rng: np.random.Generator) -> tuple[list[float], float]:
        """The log SDs, and what ``log_density`` would give for them."""
        log_sds, total = list[float](), 0.0
        if not self._grids:
            return log_sds, total
        for chances, (centre, width) in zip(self._chances(pull), self._grids, strict=True):
            sums = chances.cumsum()
            cell = min(int(sums.searchsorted(rng.random() * sums[-1])), _CELLS - 1)
            share = (cell + rng.random()) / _CELLS
            log_sds.append(centre + width * float(logit(share)))
            total += np.log(chances[cell] / sums[-1] * share * (1 - share))
        return log_sds, total

    def log_density(self, pull: Array, log_sds: list[float]) -> float:
        """Up to a constant."""
        total = 0.0
        if not self._grids:
            return total
        for chances, (centre, width), log_sd in zip(
            self._chances(pull), self._grids, log_sds, strict=True
        ):
            share = float(expit((log_sd - centre) / width))
            cell = min(int(share * _CELLS), _CELLS - 1)
            total += np.log(chances[cell] / chances.sum() * share * (1 - share))
        return total
