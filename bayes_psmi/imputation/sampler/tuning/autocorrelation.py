"""How fast a chain mixes, from the short history of its warm-up."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from bayes_psmi.numerics.arrays import Array

SLOWEST, USUAL = 4.0, 2.8
"""So many kept draws are worth one independent draw of the very slowest parameters, and of others.
The convergence check is passed with a few at the first, but not with many."""
_MOST_THIN = 50
"""Past this the run stops trying, and the convergence check reports what is wrong."""
_UNKNOWN, _FEWEST_SWEEPS = 0.75, 10
"""The cautious correlation that is assumed from fewer sweeps than that."""


@dataclass(frozen=True)
class Mixing:
    """Each parameter's correlation between successive sweeps, and its ``decay`` at later lags.

    Over-relaxation makes the second the smaller.
    """

    correlations: Array
    decay: Array

    @classmethod
    def of(cls, history: Array, peers: Array) -> "Mixing":
        """From a row for each sweep. A parameter is one of so many ``peers``."""
        if len(history) < _FEWEST_SWEEPS:
            return cls(*np.full((2, peers.size), _UNKNOWN))
        first, second = (_autocorrelations(history, lag, peers) for lag in (1, 2))
        return cls(first, np.clip(second / first, first**2, first))

    def __getitem__(self, which: Array | slice) -> "Mixing":
        return Mixing(self.correlations[which], self.decay[which])

    def autocorrelation_time(self, thin: int = 1) -> float:
        """Of the slowest parameter, in draws that are ``thin`` sweeps apart."""
        first = self.correlations * self.decay ** (thin - 1)
        return float(np.max(1 + 2 * first / (1 - self.decay**thin), initial=1))

    def sweeps_needed(self, time: float) -> int:
        """Between kept draws, for them to have no more than this autocorrelation time."""
        enough = (k for k in range(1, _MOST_THIN) if self.autocorrelation_time(k) <= time)
        return next(enough, _MOST_THIN)


def _autocorrelations(history: Array, lag: int, peers: Array) -> Array:
    centred, sweeps = history - history.mean(axis=0), len(history)
    squares = (centred * centred).sum(axis=0)
    products = (centred[lag:] * centred[:-lag]).sum(axis=0)
    found = np.divide(products, squares, out=np.ones_like(squares), where=squares > 0)
    # An autocorrelation from n sweeps is low by about (1 + 3 rho) / n at lag 1, and by more later
    # (Kendall 1954). The largest of k estimates is high by chance, so each is lowered by as many
    # of its SEs as the largest of k normal deviates would be.
    found = np.clip(found + (1 + 3 * lag * found) / sweeps, -0.999, 0.999)
    return np.clip(
        found - ndtri(peers / (peers + 1)) * np.sqrt((1 - found**2) / sweeps), 0.01, 0.999
    )
