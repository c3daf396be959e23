"""Weighted regressions of the outcome in one completed data set, with their influence values."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.messages import InputError, check_choice, refusal
from bayes_psmi.numerics.arrays import Array, inverse
from bayes_psmi.numerics.hazards.cox import NotConvergedError, fit_cox
from bayes_psmi.numerics.hazards.risk_sets import RiskSets
from bayes_psmi.study.data import StudyData

GLM_FAMILIES = {
    "gaussian": "Gaussian",
    "binomial": "Binomial",
    "poisson": "Poisson",
    "gamma": "Gamma",
}


class RegressionFit(NamedTuple):
    coefficients: Array
    influence: Array
    is_doubtful: bool


@dataclass(frozen=True)
class RegressionModel:
    """``fit`` takes the design, the outcome and the weights.

    ``ratios`` says what the exponentials of the coefficients are, if they are anything.
    """

    name: str
    fit: Callable[[Array, Array, Array], RegressionFit]
    ratios: str | None
    has_intercept: bool = True


def model_for(study: StudyData, family: Any) -> RegressionModel:
    """The regression that ``family`` asks for, or by default the one that suits the outcome."""
    kind, time = study.kind, study.kind.follow_up
    if kind.causes and time is not None:
        if family not in (None, "cox"):
            raise refusal(
                "A time to an event can only be analysed by Cox regression. Leave {family=} out."
            )
        name = "Cause-specific Cox regression" if kind.competing else "Cox regression"
        risk_sets = RiskSets.of(time.values, kind.causes[kind.event])
        return RegressionModel(name, partial(_fit_cox, risk_sets), "hazard ratios", False)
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


def _fit_glm(family: Any, time: Array | None, x: Array, y: Array, weights: Array) -> RegressionFit:
    from statsmodels.genmod.generalized_linear_model import GLM

    used = (weights > 0) & (time is None or time > 0)
    exposure = None if time is None else time[used]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            model = GLM(y[used], x[:, used].T, family, exposure=exposure, var_weights=weights[used])
            fit = model.fit(tol=1e-10)
        except (ValueError, np.linalg.LinAlgError) as error:
            raise InputError(
                f"The regression cannot be fitted ({error}). Try another family."
            ) from None
        influence = np.zeros(x.shape)
        bread = inverse(-model.hessian(fit.params, scale=1))
        influence[:, used] = bread @ model.score_obs(fit.params, scale=1).T
    bounded = type(family).__name__ in ("Binomial", "Poisson")
    relative = fit.fittedvalues / (1 if exposure is None else exposure / exposure.mean())
    at_edge = bounded and family.variance(relative).min() < 1e-9
    return RegressionFit(fit.params, influence, bool(at_edge or not fit.converged))


def _fit_cox(risk_sets: RiskSets, x: Array, y: Array, weights: Array) -> RegressionFit:
    try:
        model = fit_cox(risk_sets, x, weights)
    except NotConvergedError:
        raise InputError("The Cox regression does not converge. Use fewer terms.") from None
    influence = model.covariance @ model.score_residuals()
    return RegressionFit(model.coefficients, influence, bool(model.log_rates.min() < -20))
