"""The table of target populations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_psmi.numerics.arrays import Array
from bayes_psmi.treatments.base import Treatment


@dataclass(frozen=True)
class Estimand:
    """A population, as a tilt ``h`` of the cohort (Li, Morgan and Zaslavsky 2018).

    ``tilt`` and ``log_slope``, the slope of ``log h`` in the log-odds, take the score and 1 minus
    it. ``formulas`` are the weights of the treated and of controls, as a paper states them.
    ``needs_overlap`` lists the arms, 0 for the treated and 1 for controls, whose rows all need
    counterparts in the other arm. With any number of arms, ``over_arms`` gives ``h`` from all their
    probabilities and the treatment's ``sides``, and the ``shares`` of ``log h``: its slope in an
    arm's log-odds is that arm's share less its probability.
    """

    tilt: Callable[[Array, Array], Array | float]
    log_slope: Callable[[Array, Array], Array | float]
    population: str
    formulas: tuple[str, str]
    over_arms: Callable[[Array, Any], tuple[Array | float, Array]]
    general_formula: str
    needs_overlap: tuple[int, ...] = ()

    def arms(self, exposure: Treatment) -> list[int]:
        """The positions of the arms that make up the population, if it is made of whole arms."""
        if len(self.needs_overlap) > 1:
            return list(range(len(exposure.arms)))
        return [arm for side in self.needs_overlap if (arm := exposure.sides[side]) is not None]

    def population_of(self, exposure: Treatment, level: Callable[[Any], str] = repr) -> str:
        """In words, with any arm named by its ``level``."""
        if len(self.needs_overlap) != 1 or not exposure.equations:
            return self.population
        return f"those who had {level(exposure.column.label(self.arms(exposure)[0]))}"

    def members(self, z: Array) -> Array | float:
        """1 for the rows of a population that is one arm or both, as those that need overlap are.

        The tilt picks them out when the arm stands for the score.
        """
        return self.tilt(z, 1 - z)


def _one_arm(e: Array, arm: int) -> tuple[Array, Array]:
    return e[arm], 1.0 * (np.arange(len(e)) == arm)[:, None] + np.zeros_like(e)


def _harmonic(e: Array, sides: Any) -> tuple[Array, Array]:
    tilt = 1 / (1 / e).sum(axis=0)
    return tilt, tilt / e


def _least(e: Array, sides: Any) -> tuple[Array, Array]:
    return e.min(axis=0), 1.0 * (np.arange(len(e))[:, None] == e.argmin(axis=0))


ESTIMANDS = {
    "ATE": Estimand(
        lambda e, f: 1.0,
        lambda e, f: 0.0,
        "the whole cohort",
        ("1/e", "1/(1-e)"),
        lambda e, sides: (1.0, e),
        "1/e",
        (0, 1),
    ),
    "ATT": Estimand(
        lambda e, f: e,
        lambda e, f: f,
        "the treated",
        ("1", "e/(1-e)"),
        lambda e, sides: _one_arm(e, sides[0]),
        "the probability of the target arm over e",
        (0,),
    ),
    "ATC": Estimand(
        lambda e, f: f,
        lambda e, f: -e,
        "the controls",
        ("(1-e)/e", "1"),
        lambda e, sides: _one_arm(e, sides[1]),
        "the probability of the reference arm over e",
        (1,),
    ),
    "ATO": Estimand(
        lambda e, f: e * f,
        lambda e, f: f - e,
        "the overlap population",
        ("1-e", "e"),
        _harmonic,
        "1/e over the sum of the inverse probabilities of all the arms",
    ),
    "ATM": Estimand(
        np.minimum,
        lambda e, f: np.where(e < f, f, -e),
        "the matchable population",
        ("min(e, 1-e)/e", "min(e, 1-e)/(1-e)"),
        _least,
        "the smallest of the arms' probabilities over e",
    ),
}
