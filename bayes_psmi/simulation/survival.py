"""Designs with a time to an event, in which a strong confounder is about 40% missing at random.

``x2 ~ N(0, 1)``, ``x1 = 0.5 x2 + N(0, 0.75)``, and ``logit P(z = 1) = -0.3 + 0.7 x1 + 0.3 x2``.
Follow-up ends at time 6, and the horizon is 5.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_psmi.numerics.arrays import Array
from bayes_psmi.simulation.sampling import Cohort, binary, confounders, masked

END, HORIZON = 6.0, 5.0
_STEPS = 600
"""Of the grid of times on which the true values are integrated."""


@dataclass(frozen=True)
class SurvivalDesign:
    """The event's cumulative hazard is ``0.45 (t / 5)^shape exp(effect z + 0.8 x1 + 0.3 x2)``.

    ``shapes`` are those of controls and the treated. A competing event has the hazard ``competing
    exp(0.2 z + 0.6 x1)``, and dropout has ``dropout exp(selective (2 z - 1) x1)``.
    """

    shapes: tuple[float, float] = (1.3, 1.3)
    effect: float = -0.4
    competing: float = 0.0
    dropout: float = 0.05
    selective: float = 0.0

    def _rates(self, z: Any, x1: Array, x2: Array) -> tuple[Array, Array, Array]:
        return (
            0.45 * np.exp(self.effect * z + 0.8 * x1 + 0.3 * x2),
            self.competing * np.exp(0.2 * z + 0.6 * x1),
            self.dropout * np.exp(self.selective * (2 * z - 1) * x1),
        )

    def generate(self, rng: np.random.Generator, n: int = 1000) -> Cohort:
        x1, x2 = confounders(rng, n)
        z = binary(rng, -0.3 + 0.7 * x1 + 0.3 * x2).astype(int)
        with np.errstate(divide="ignore"):
            event, other, lost = rng.standard_exponential((3, n)) / self._rates(z, x1, x2)
        times = np.array(
            [np.minimum(lost, END), HORIZON * event ** (1 / np.take(self.shapes, z)), other]
        )
        status = times.argmin(axis=0)
        missing = -0.9 + 0.6 * z + 0.6 * x2 + 0.5 * (status == 1)
        return masked(rng, missing, x1=x1, x2=x2, z=z, time=times.min(axis=0), y=status)

    @property
    def analysis(self) -> dict[str, Any]:
        roles = {"treatment": "z", "outcome": "y", "confounders": "x1 + x2", "time": "time"}
        censoring = {"censoring": "x1"} if self.selective else {}
        return roles | {"event": 1, "horizon": HORIZON} | censoring

    @property
    def truth(self) -> dict[str, float]:
        """By quadrature. The hazard ratio is the limit of Cox's estimate under this follow-up."""
        nodes, masses = np.polynomial.hermite_e.hermegauss(16)
        x2, noise = (each.reshape(-1, 1) for each in np.meshgrid(nodes, nodes))
        x1 = 0.5 * x2 + np.sqrt(0.75) * noise
        shares = np.outer(masses, masses).ravel() / (2 * np.pi)
        edges = np.linspace(0, END, _STEPS + 1)
        middles, arms = (edges[1:] + edges[:-1]) / 2, []
        for z in (1, 0):
            event, other, lost = self._rates(z, x1, x2)
            free = np.exp(-event * (middles / HORIZON) ** self.shapes[z] - other * middles)
            steps = shares @ (free * event) * np.diff((edges / HORIZON) ** self.shapes[z])
            arms.append((steps, steps / (shares @ free), shares @ (free * np.exp(-lost * middles))))
        (steps1, hazard1, at_risk1), (steps0, hazard0, at_risk0) = arms
        ratio = 1.0
        for _ in range(30):  # Mantel and Haenszel's ratio, iterated, solves Cox's equation.
            weights = at_risk1 * at_risk0 / (ratio * at_risk1 + at_risk0)
            ratio = float((weights @ hazard1) / (weights @ hazard0))
        time_lost = float((steps1 - steps0) @ np.maximum(HORIZON - middles, 0))
        restricted = {"RMTL": time_lost} if self.competing else {"RMST": -time_lost}
        return {"RD": float((steps1 - steps0) @ (middles < HORIZON)), "HR": ratio, **restricted}


DESIGNS = {
    "proportional_hazards": SurvivalDesign(),
    "crossing_hazards": SurvivalDesign(shapes=(1.8, 0.8), effect=-0.15),
    "competing_events": SurvivalDesign(competing=0.08),
    "dependent_censoring": SurvivalDesign(dropout=0.12, selective=0.6),
}
