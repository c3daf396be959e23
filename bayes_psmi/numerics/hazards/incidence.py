"""One arm's weighted cumulative incidence: Aalen and Johansen's estimator, which without competing
events is one minus Kaplan and Meier's.

Every estimate is a function of the hazards at the event times. Its derivatives in those are
carried back to the rows by ``influence``.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.hazards.censoring import CensoringWeights
from bayes_psmi.numerics.hazards.risk_sets import RiskSets, ratio

_WHOLE = 1 - 1e-11


class Derivatives(NamedTuple):
    """Of some estimates, with the shape (estimates, times).

    They are in the hazard of the event, the hazard of any event, and the weight at risk.
    """

    hazard: Array
    any_hazard: Array
    at_risk: Array


@dataclass(frozen=True, eq=False)
class Incidence:
    """``risk_sets`` are those of any event, and ``event`` marks the rows with that of interest.

    Risks are among those who were free of any event after the first ``skipped`` of the times.
    """

    risk_sets: RiskSets
    event: Array
    weights: Array
    censoring: CensoringWeights | None = None
    skipped: int = 0

    @cached_property
    def at_risk(self) -> Array:
        """The weight at risk at each time, without any censoring weights."""
        return self.risk_sets.total(self.weights)

    @cached_property
    def _denominator(self) -> Array:
        return self.at_risk if self.censoring is None else self.censoring.total(self.weights)

    @cached_property
    def _last_weights(self) -> Array:
        return self.weights if self.censoring is None else self.weights * self.censoring.last

    @cached_property
    def hazard(self) -> Array:
        return ratio(self.risk_sets.leaving(self._last_weights * self.event), self._denominator)

    @cached_property
    def _any_hazard(self) -> Array:
        events = self.risk_sets.leaving(self._last_weights * self.risk_sets.ends)
        hazard = ratio(events, self._denominator)
        return np.where(hazard > _WHOLE, 1.0, hazard)

    @cached_property
    def event_free(self) -> Array:
        """The probability of no event before each time, and last, of none at all."""
        return np.append(1, np.cumprod(1 - self._any_hazard * self._counted))

    @cached_property
    def _counted(self) -> Array:
        return np.arange(self.risk_sets.times.size) >= self.skipped

    @property
    def is_exhausted(self) -> bool:
        """Whether the last rows at risk all had an event, so that the curve is known for ever."""
        return bool(self.event_free[-1] == 0)

    def integral(self, values: Array) -> tuple[Array, Derivatives]:
        """``sum values dF`` over the times, for ``values`` of the shape (estimates, times).

        The risk by ``t`` has the values 1 up to ``t``, and the time lost has ``t`` minus the time.
        """
        by_hazard = values * (self.event_free[:-1] * self._counted)
        steps = by_hazard * self.hazard
        remaining = np.zeros_like(steps)
        remaining[:, :-1] = steps[:, :0:-1].cumsum(axis=1)[:, ::-1]
        by_any = -ratio(remaining, 1 - self._any_hazard) * self._counted
        return steps.sum(axis=1), Derivatives(by_hazard, by_any, np.zeros_like(steps))

    def risks(self, values: Array) -> tuple[Array, Derivatives]:
        """The ``integral`` of indicators. A risk that has reached 1 is exactly 1, and stays so."""
        risks, by = self.integral(values)
        is_open = risks < _WHOLE
        return np.where(is_open, risks, 1), Derivatives(*(each * is_open[:, None] for each in by))

    def influence(self, by: Derivatives) -> tuple[Array, Array | None]:
        """The derivatives in each row's log weight, and its influence through the censoring fit."""
        sets = self.risk_sets
        by_event, by_any = (ratio(each, self._denominator) for each in (by.hazard, by.any_hazard))
        by_total = -(by_event * self.hazard + by_any * self._any_hazard)
        by_last = sets.at_exit(by_event) * self.event + sets.at_exit(by_any) * sets.ends
        by_last *= self._last_weights
        if self.censoring is None:
            return by_last + self.weights * sets.accumulate(by_total + by.at_risk), None
        by_weight = self.censoring.accumulate(by_total) + sets.accumulate(by.at_risk)
        fit = self.censoring.fit_influence(self.weights, by_total, by_last)
        return by_last + self.weights * by_weight, fit

    def seldom_followed(self, horizon: float, chance: float) -> float:
        """The share of the weight with less than this ``chance`` of escaping censoring so long."""
        if self.censoring is None:
            return 0.0
        model = self.censoring.model
        whole = model.baseline[model.risk_sets.times < horizon].sum()
        hazards = (whole - self.censoring.on_entry) * model.rates
        return float(np.average(hazards > -np.log(chance), weights=self.weights))

    def censoring_efficiency(self, horizon: float) -> float:
        """The share of Kish's effective size that censoring weights leave, at the horizon."""
        last = int(np.searchsorted(self.risk_sets.times, horizon, "right")) - 1
        staying = (self.risk_sets.exits > last) & (self.weights > 0)
        if self.risk_sets.entries is not None:
            staying &= self.risk_sets.entries <= last
        if self.censoring is None or last < 0 or not staying.any():
            return 1.0
        plain = self.weights[staying]
        lived = self.censoring.hazard[last] - self.censoring.on_entry[staying]
        full = plain * np.exp(lived * self.censoring.model.rates[staying])
        return float((full.sum() / plain.sum()) ** 2 * (plain @ plain) / (full @ full))
