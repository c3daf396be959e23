"""Weighted regressions of the outcome in one completed data set, with their influence values."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.estimation.hazard_regressions import HazardRegression
from bayes_psmi.estimation.options import Options
from bayes_psmi.estimation.regression_fit import RegressionFit, flat_directions, usual_covariance
from bayes_psmi.messages import InputError, check_choice, refusal
from bayes_psmi.numerics.arrays import Array, inverse
from bayes_psmi.outcomes.time_to_event import TimeToEvent
from bayes_psmi.study.data import StudyData

FINE_GRAY = "Fine-Gray regression"
GLM_FAMILIES = {
    "gaussian": "Gaussian",
    "binomial": "Binomial",
    "poisson": "Poisson",
    "gamma": "Gamma",
}


@dataclass(frozen=True)
class RegressionModel:
    """``fit`` takes the design, the outcome, the weights and the numbers of any hazards' strata.

    ``ratios`` says what the exponentials of the coefficients are, if they are anything.
    """

    name: str
    fit: Callable[[Array, Array, Array, Array], RegressionFit]
    ratios: str | None
    has_intercept: bool = True


def model_for(study: StudyData, family: Any, options: Options) -> RegressionModel:
    """The regression that ``family`` asks for, or by default the one that suits the outcome."""
    kind, time = study.kind, study.kind.follow_up
    if family == "fine-gray" and not kind.competing:
        raise refusal(
            '{family="fine-gray"} needs a time to an event with competing events, and this outcome '
            "has none. Leave {family=} out."
        )
    if isinstance(kind, TimeToEvent):
        fit = HazardRegression(kind, study.sampling.weights, options.ties)
        if family == "fine-gray":
            fit = replace(fit, subdistribution=True, start=options.start)
            return RegressionModel(FINE_GRAY, fit, "subdistribution hazard ratios", False)
        if family not in (None, "cox"):
            raise refusal(
                "A time to an event can only be analysed by Cox regression, or by "
                '{family="fine-gray"} if events compete. Leave {family=} out.'
            )
        name = "Cause-specific Cox regression" if kind.competing else "Cox regression"
        return RegressionModel(name, fit, "hazard ratios", False)
    family = _family(family or kind.regression_family, kind.column)
    link = type(family.link).__name__.lower()
    if time is not None and link != "log":
        raise refusal("A rate needs a family with the log link. Leave {family=} out.")
    log_ratios = "ratios of means" if kind.events() is None else f"{kind.noun} ratios"
    return RegressionModel(
        f"{type(family).__name__} regression ({link} link)",
        partial(_fit_glm, family, None if time is None else time.values),
        {"logit": "odds ratios", "log": log_ratios}.get(link),
    )


def _family(family: Any, outcome: Column) -> Any:
    from statsmodels.genmod import families

    if not isinstance(family, families.Family):
        check_choice("family", family, GLM_FAMILIES)
        options = {"link": families.links.Log()} if family == "gamma" else {}
        family = getattr(families, GLM_FAMILIES[family])(**options)
    low, high = outcome.observed.min(), outcome.observed.max()
    outside = {"Binomial": low < 0 or high > 1, "Poisson": low < 0, "Gamma": low <= 0}
    if outside.get(type(family).__name__):
        raise refusal(
            "Outcome {name:column} runs from {low:figure|g} to {high:figure|g}, which the {family} "
            "family does not allow. Choose another family.",
            name=outcome.name,
            low=low,
            high=high,
            family=type(family).__name__,
        )
    return family


def _fit_glm(
    family: Any, time: Array | None, x: Array, y: Array, weights: Array, strata: Array
) -> RegressionFit:
    from statsmodels.genmod.generalized_linear_model import GLM

    used = (weights > 0) & (time is None or time > 0)
    exposure = None if time is None else time[used]
    own, y, weights = x[:, used], y[used], weights[used] / weights[used].mean()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            model = GLM(y, own.T, family, exposure=exposure, var_weights=weights)
            fit = model.fit(tol=1e-10)
        except (ValueError, np.linalg.LinAlgError) as error:
            raise InputError(
                f"The regression cannot be fitted ({error}). Try another family."
            ) from None
        influence = np.zeros(x.shape)
        information = -model.hessian(fit.params, scale=1)
        if not np.isfinite(information).all():
            information = -model.hessian(fit.params, scale=1, observed=False)
        influence[:, used] = inverse(information) @ model.score_obs(fit.params, scale=1).T
        typical = y.mean(keepdims=True) if np.ptp(y) else np.array([0.5])
        whole, slope = y.size * family.weights(typical)[0], family.link.deriv(typical)[0]
    # Only outcomes at the edge of their range, such as no event, take a coefficient to infinity.
    flat = np.zeros((len(x), 0))
    if np.isin(y, (0, 1)).any() and type(family.link).__name__.lower() != "identity":
        flat = flat_directions(own, fit.params, information, whole)
    bounded = type(family).__name__ in ("Binomial", "Poisson")
    relative = fit.fittedvalues / (1 if exposure is None else exposure / exposure.mean())
    at_edge = bounded and family.variance(relative).min() < 1e-9
    usual = usual_covariance(own, slope**2 * (y.var() or 1))
    return RegressionFit(fit.params, influence, bool(at_edge or not fit.converged), flat, usual)
