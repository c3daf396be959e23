"""An outcome that is a quantity, compared by its mean."""

import math

import numpy as np
import pandas as pd

from bayes_psmi.messages import Note, remark
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.outcomes.base import Outcome, OutcomeRequest

_LOG_RATIO_PER_SD = 0.91
"""VanderWeele and Ding's conversion of a standardised mean difference to a log risk ratio."""


class Continuous(Outcome):
    measures = ("MD", "mu1", "mu0")
    regression_family = "gaussian"

    @classmethod
    def claim(cls, request: OutcomeRequest) -> "Continuous | None":
        column = request.column
        is_quantity = column.levels is None and request.event is None
        return cls(column) if is_quantity and np.ptp(column.observed) > 0 else None

    @property
    def rigid_family(self) -> str | None:
        return None if self.column.gaps.size else "normal"

    def describe(self) -> str:
        return "continuous"

    def log_risk_ratio(
        self, effects: pd.DataFrame, z: Array, base: Array
    ) -> tuple[pd.Series, Note]:
        sd = _within_arm_sd(self.column.values, z, base)
        note = remark(
            "approximate_e_value",
            "The outcome is continuous, so the E-values are approximate: a mean difference of d "
            "SDs is taken as the risk ratio exp({factor:number} d). The SD of the observed "
            "outcomes{within} is {sd:figure|.3g}.",
            within=" within the arms" * bool(np.nanmax(z)),
            factor=_LOG_RATIO_PER_SD,
            sd=sd,
        )
        return effects.loc["MD"] * (_LOG_RATIO_PER_SD / sd if sd > 0 else math.nan), note


def _within_arm_sd(y: Array, z: Array, base: Array) -> float:
    """In the population that the sampling weights ``base`` stand for. ``z`` numbers the arms."""
    known = ~np.isnan(y + z) & (base > 0)
    arms = [known & (z == arm) for arm in np.unique(z[known])]
    residuals = np.concatenate([y[a] - np.average(y[a], weights=base[a]) for a in arms])
    spread = np.average(residuals**2, weights=np.concatenate([base[a] for a in arms]))
    return math.sqrt(spread * residuals.size / max(residuals.size - len(arms), 1))
