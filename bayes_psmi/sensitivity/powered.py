"""The imputation model with its priors raised to a power."""

import math
from dataclasses import replace

from bayes_psmi.imputation.model.parameters import ParameterBlock
from bayes_psmi.imputation.model.specification import Specification
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.priors.stated import Prior

_LEAST_NU = 0.05
"""A t distribution's degrees of freedom. The square root of a Cauchy density would have none."""


def powered_prior(prior: Prior, alpha: float) -> Prior:
    """The prior whose density is proportional to this one's to the power ``alpha``.

    Where that is improper it is the nearest proper one, and where it has no name it is ``prior``.
    Importance weights must make up for the difference.
    """
    if (kernel := prior._kernel) is None:
        return prior
    name, scale, nu = prior.distribution, kernel.scale, kernel.nu
    centre = {} if kernel.positive else {"mu": kernel.location}
    if name in ("Normal", "HalfNormal"):
        return Prior(name, **centre, sigma=scale / math.sqrt(alpha))
    if name == "Laplace":
        return Prior(name, **centre, b=scale / alpha)
    if name == "Exponential":
        return Prior(name, lam=alpha / scale)
    if name == "LogNormal":  # Its kernel's nu is the SD of the logarithm.
        mu = math.log(scale) + (1 / alpha - 1) * nu**2
        return Prior(name, mu=mu, sigma=nu / math.sqrt(alpha))
    if name in ("StudentT", "Cauchy", "HalfStudentT", "HalfCauchy"):
        df = max(alpha * (nu + 1) - 1, _LEAST_NU)
        name = "Half" * kernel.positive + "StudentT"
        return Prior(name, **centre, nu=df, sigma=scale * math.sqrt(nu / df))
    return prior


def powered_model(model: Specification, alpha: float) -> Specification:
    """The same submodels and variables. Of a hierarchical prior, only the top level is raised."""
    submodels = tuple(_powered_submodel(each, alpha) for each in model.structure.submodels)
    powered = replace(model)
    vars(powered).update(form=model.form, structure=replace(model.structure, submodels=submodels))
    return powered


def _powered_submodel(submodel: Submodel, alpha: float) -> Submodel:
    groups: dict[str, ParameterBlock] = {
        group.name: replace(group, prior=powered_prior(group.prior, alpha))
        for group in submodel.groups
        if group.sd is None
    }
    for group, sd in submodel.hierarchical:
        fixed_sd = group.fixed_sd / math.sqrt(alpha)
        groups[group.name] = replace(group, sd=groups[sd.name], fixed_sd=fixed_sd)
    intercepts = submodel.intercepts
    return replace(
        submodel,
        groups=tuple(groups[group.name] for group in submodel.groups),
        intercepts=intercepts and replace(intercepts, block=groups[intercepts.block.name]),
    )
