"""What the chains are asked for, and what they have drawn."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bayes_psmi.imputation.sampler.pymc_link.parked import Bookmark
from bayes_psmi.numerics.arrays import Array


@dataclass(frozen=True)
class Leg:
    """So many more ``draws`` of one chain, at least ``sweeps`` apart.

    Without a ``bookmark`` the chain is new, and warms up from its ``seed``. If it has a ``start``,
    which holds the variables of an earlier draw, it goes on from there. An ``origin`` holds them
    too, but the warm-up begins there, so it may be a draw under other priors.
    """

    chain: int
    draws: int
    sweeps: int
    seed: list[int]
    bookmark: Bookmark | None = None
    start: dict[str, Array] | None = None
    origin: dict[str, Array] | None = None


@dataclass(frozen=True)
class Draws:
    """Room for draws of the ``shape`` (chains, draws), as a ``Reader`` gives them ``raw``.

    PyMC's own trace would also hold every missing cell of the warm-up, which for a large cohort is
    many times the memory of the imputations themselves.
    """

    shape: tuple[int, int]
    values: dict[str, Array] = field(default_factory=dict)
    stats: dict[str, Array] = field(default_factory=dict)

    def put(self, where: tuple[int, int], values: Mapping[str, Array], stats: Mapping) -> None:
        for kept, given in ((self.values, values), (self.stats, stats)):
            for name, value in given.items():
                if name not in kept:
                    kept[name] = np.zeros(self.shape + np.shape(value), np.asarray(value).dtype)
                kept[name][where] = value

    def taken(self, which: range, size: int) -> "Draws":
        """A copy of some draws, at the start of room for ``size``."""
        new = Draws((self.shape[0], size))
        for kept, given in ((new.values, self.values), (new.stats, self.stats)):
            for name, old in given.items():
                kept[name] = np.zeros(new.shape + old.shape[2:], old.dtype)
                kept[name][:, : len(which)] = old[:, which.start : which.stop : which.step]
        return new
