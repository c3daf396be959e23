"""The table of target populations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_psmi.numerics.arrays import Array


@dataclass(frozen=True)
class Estimand:
    """A population, as a tilt ``h`` of the cohort (Li, Morgan and Zaslavsky 2018).

    ``tilt`` and ``log_slope``, the slope of ``log h`` in the log-odds, take the score and 1 minus
    it. ``formulas`` are the weights of the treated and of controls, as a paper states them.
    ``needs_overlap`` lists the arms, 0 for the treated and 1 for controls, whose rows all need
    counterparts in the other arm.
    """

    tilt: Callable[[Array, Array], Array | float]
    log_slope: Callable[[Array, Array], Array | float]
    population: str
    formulas: tuple[str, str]
    needs_overlap: tuple[int, ...] = ()

    def members(self, z: Array) -> Array | float:
        """1 for the rows of a population that is one arm or both, as those that need overlap are.

        The tilt picks them out when the arm stands for the score.
        """
        return self.tilt(z, 1 - z)


ESTIMANDS = {
    "ATE": Estimand(
        lambda e, f: 1.0, lambda e, f: 0.0, "the whole cohort", ("1/e", "1/(1-e)"), (0, 1)
    ),
    "ATT": Estimand(lambda e, f: e, lambda e, f: f, "the treated", ("1", "e/(1-e)"), (0,)),
    "ATC": Estimand(lambda e, f: f, lambda e, f: -e, "the controls", ("(1-e)/e", "1"), (1,)),
    "ATO": Estimand(lambda e, f: e * f, lambda e, f: f - e, "the overlap population", ("1-e", "e")),
    "ATM": Estimand(
        np.minimum,
        lambda e, f: np.where(e < f, f, -e),
        "the matchable population",
        ("min(e, 1-e)/e", "min(e, 1-e)/(1-e)"),
    ),
}
