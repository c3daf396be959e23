"""A strategy's mean or risks among those who followed it.

Each function takes weighted totals and their influence values, and applies the delta method.
"""

from typing import NamedTuple

import numpy as np

from bayes_psmi.numerics.arrays import Array


class Linearised(NamedTuple):
    """Values with a first axis for the periods. Their ``slopes`` have one further axis, second."""

    values: Array
    slopes: Array

    def over(self, other: "Linearised") -> "Linearised":
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = self.values / other.values
            slopes = (self.slopes - ratio[:, None] * other.slopes) / other.values[:, None]
        return Linearised(ratio, slopes)

    def plus(self, other: "Linearised") -> "Linearised":
        return Linearised(self.values + other.values, self.slopes + other.slopes)

    def accumulated(self) -> "Linearised":
        return Linearised(self.values.cumsum(axis=0), self.slopes.cumsum(axis=0))


def cumulative_incidence(event: Linearised, any_event: Linearised) -> Linearised:
    """Aalen and Johansen's, from each period's hazards. Once nobody survives, none is needed."""
    risks, slopes = np.zeros(event.values.shape), np.zeros(event.slopes.shape)
    survival, by_survival = np.ones(risks.shape[1:]), np.zeros(slopes.shape[1:])
    for t in range(len(risks)):
        if not survival.any():
            break
        risks[t] = survival * event.values[t]
        slopes[t] = by_survival * event.values[t] + survival * event.slopes[t]
        by_survival = by_survival * (1 - any_event.values[t]) - survival * any_event.slopes[t]
        survival = survival * (1 - any_event.values[t])
    return Linearised(risks, slopes).accumulated()


def product_limit(event: Linearised, competing: Linearised, survivors: Linearised) -> Linearised:
    """From the weight of the followers who end each period in each of those ways."""
    ended = event.plus(competing)
    at_risk = ended.plus(survivors)
    return cumulative_incidence(event.over(at_risk), ended.over(at_risk))


def weighted_share(event: Linearised, competing: Linearised, survivors: Linearised) -> Linearised:
    """The same as one weighted mean, in which those with an event keep the weight that they had.

    It needs every loss to follow-up to be made up for by the weights.
    """
    ended = event.plus(competing)
    share = event.accumulated().over(ended.accumulated().plus(survivors))
    # Without followers it would count only the dead.
    is_known = ended.values + survivors.values > 0
    return Linearised(np.where(is_known, share.values, np.nan), share.slopes)
