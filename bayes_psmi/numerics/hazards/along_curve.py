"""The risks that weighted Cox models predict at chosen points, and the rows' influence on them."""

from collections.abc import Sequence

import numpy as np

from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.hazards.cox import Cox
from bayes_psmi.numerics.hazards.risk_sets import ratio


def predicted_integrals(
    models: Sequence[Cox], times: Array, point: Array, values: Array
) -> tuple[Array, Array]:
    """``sum values dF`` for the first model's event at one ``point``, and the rows' influence.

    There is a model for each cause, with Breslow's baseline. ``times`` are those of their events
    that count, and ``values`` has the shape (estimates, times). The chance of no event is
    ``exp(-H)``, and the causes share each step in proportion to their hazards.
    """
    hazards, rates, places = np.zeros((len(models), times.size)), [], []
    for hazard, model in zip(hazards, models, strict=True):
        rates.append(np.exp(model.coefficients @ point - (model.coefficients @ model.x).max()))
        places.append(np.isin(model.risk_sets.times, times))
        hazard[np.isin(times, model.risk_sets.times)] = rates[-1] * model.baseline[places[-1]]
    total = np.maximum(hazards.sum(axis=0), 1e-300)
    free, share = np.exp(total - total.cumsum()), -np.expm1(-total) / total
    slope = np.where(total < 1e-6, -0.5, (np.exp(-total) - share) / total)
    steps = values * free * share * hazards[0]
    later = steps.sum(axis=1, keepdims=True) - steps.cumsum(axis=1)
    by_any = values * free * hazards[0] * slope - later
    influence = np.zeros((len(values), models[0].weights.size))
    for k, (model, rate, own) in enumerate(zip(models, rates, places, strict=True)):
        sets, risk = model.risk_sets, model.weights * model.rates
        by_hazard = by_any + values * free * share * (k == 0)
        by_baseline = np.zeros((len(values), sets.times.size))
        by_baseline[:, own] = rate * by_hazard[:, np.isin(times, sets.times)]
        each = ratio(by_baseline, model.at_risk)
        influence += sets.at_exit(each) * (model.weights * sets.ends)
        influence -= sets.accumulate(each * model.baseline) * risk
        apart = point[:, None] - ratio(sets.total(model.x * risk), model.at_risk)
        influence += (
            (by_baseline * model.baseline) @ apart.T @ model.covariance @ model.score_residuals()
        )
    return steps.sum(axis=1), influence
