"""How far a run has come, and how it goes on."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_psmi.imputation.sampler.pymc_link.draws import Draws, Leg
from bayes_psmi.imputation.sampler.pymc_link.parked import Bookmark, Parked
from bayes_psmi.numerics.arrays import Array

_KEPT = 3 / 8
"""Of the draws, when their spacing is doubled. The earliest quarter of the run becomes warm-up, so
that a slow start is gone after a few rounds."""


@dataclass
class Course:
    """A round, which ends when every chain has filled its row of ``draws``.

    Attributes
    ----------
    legs
        What is left for each chain, as of its last bookmark.
    shed
        The sweeps of each chain that were made for draws, and have since become warm-up.
    pace
        The sweeps for a draw that the pilot chose, if there was one.
    doublings
        How often the spacing of the draws has been doubled.
    least
        The draws of each chain that the effect has been found to need.
    ceiling, effect_ceiling
        The R-hats to which the model and the effect must come down, after a failed check.
    steered_by
        The options of the analysis, once its effect has made the run go on.
    earlier
        The round before, whose draws are the result if this one is cut short.
    """

    draws: Draws
    legs: list[Leg]
    shed: Array
    pilot: Parked | None = None
    constants: dict[str, int] = field(default_factory=dict)
    pace: int = 0
    doublings: int = 0
    least: int = 0
    ceiling: float = math.inf
    effect_ceiling: float = math.inf
    steered_by: str | None = None
    earlier: "Course | None" = None

    @classmethod
    def of(cls, legs: list[Leg]) -> "Course":
        return cls(Draws((len(legs), legs[0].draws)), legs, np.zeros(len(legs), dtype=int))

    @property
    def size(self) -> int:
        return self.draws.shape[1]

    def mark(self, chain: int, bookmark: Bookmark | None, drawn: int) -> None:
        self.legs[chain] = replace(self.legs[chain], draws=self.size - drawn, bookmark=bookmark)

    def _next(self, draws: Draws, legs: list[Leg]) -> "Course":
        ended = replace(self, legs=[], pilot=None, earlier=None)
        return replace(self, draws=draws, legs=legs, earlier=ended)

    def lengthened(self, size: int) -> "Course":
        """With the same draws first, and more at the same spacing."""
        legs = [replace(leg, draws=size - self.size) for leg in self.legs]
        return self._next(self.draws.taken(range(self.size), size), legs)

    def spaced_out(self) -> "Course":
        """With as many draws, twice as far apart. Every other one of the later draws is kept."""
        sweeps, count = self.draws.stats["sweeps"][:, -1], max(int(_KEPT * self.size), 1)
        kept = range(self.size + 1 - 2 * count, self.size, 2)
        draws = self.draws.taken(kept, self.size)
        draws.stats["sweeps"] *= 2
        legs = [
            replace(leg, draws=self.size - count, sweeps=2 * int(each))
            for leg, each in zip(self.legs, sweeps, strict=True)
        ]
        shed = self.shed + (kept.start - 1) * sweeps
        return replace(self._next(draws, legs), shed=shed, doublings=self.doublings + 1)

    def restarted(self, starts: list[dict[str, Array]]) -> "Course":
        """For PyMC's own steps, which must be tuned again: the whole round becomes warm-up."""
        legs = [
            Leg(leg.chain, self.size, 2 * leg.sweeps, [*leg.seed, 2], start=start)
            for leg, start in zip(self.legs, starts, strict=True)
        ]
        stats = self.draws.stats
        shed = self.shed + stats["tuning_sweeps"][:, -1] + stats["sweeps"].sum(axis=1)
        course = self._next(Draws(self.draws.shape), legs)
        return replace(course, shed=shed, doublings=self.doublings + 1)
