"""Densities and quantiles of the priors that users state."""

from collections.abc import Sequence

import numpy as np

from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.priors.stated import Prior
from bayes_psmi.imputation.pymc_api import quiet_pymc
from bayes_psmi.messages import Message, chained, say
from bayes_psmi.numerics.arrays import Array

_QUANTILE_DRAWS = 200_000


def log_prior(imputations: ImputedData, structure: Structure) -> Array:
    """Each draw's log prior, up to a constant: of the parameters, never of the imputed cells.

    Of a hierarchical prior, only the top level counts (Kallioinen et al. 2024): the rest is model.
    """
    posterior, count = imputations.posterior.variables, len(imputations)
    rules = _rules(imputations)
    densities = [
        _log_density(group.prior, posterior[group.name].values.reshape(count, -1))
        for group in structure.groups
        if group.sd is None and group.name not in rules
    ]
    for group in structure.groups:
        if np.any(group.unshrunken):
            exempt = posterior[group.name].values[..., group.unshrunken].reshape(count, -1)
            standard = group.location + (exempt - group.location) / group.fixed_sd
            densities.append(_log_density(group.prior, standard))
    return np.sum(densities, axis=0)


def _rules(imputations: ImputedData) -> set[str]:
    """The variables whose prior is the model's way to state a fact, such as that nobody stops."""
    assert imputations.model is not None
    structure, stated = imputations.model.structure, imputations.model.specification.priors.terms
    histories = structure.histories.each if structure.histories else {}
    return {
        group.name
        for submodel in structure.submodels
        for group in submodel.groups
        if np.ndim(group.multiplier)
        and (term := list(group.dims.values())[-1][0]) in histories
        and (submodel.label, term) not in stated
    }


def _log_density(prior: Prior, values: Array) -> Array:
    """Summed over each row of ``values``."""
    if (kernel := prior._kernel) is not None:
        return kernel(values)[0].sum(axis=1)
    with quiet_pymc() as pm:
        variable = getattr(pm, prior.distribution).dist(**prior.parameters)
        return pm.logp(variable, values).eval(mode="FAST_COMPILE").sum(axis=1)


def even_quantiles(prior: Prior, count: int) -> Array:
    """The medians of ``count`` equally likely slices, from draws: few priors have a formula."""
    with quiet_pymc() as pm:
        variable = getattr(pm, prior.distribution).dist(**prior.parameters, size=_QUANTILE_DRAWS)
        draws = pm.draw(variable, random_seed=0, mode="FAST_COMPILE")
    return np.quantile(draws, (np.arange(count) + 0.5) / count)


def dominant_terms(imputations: ImputedData) -> list[tuple[str, str]]:
    """The terms whose own prior outweighs the data, as ``(submodel, term)``.

    Their posterior keeps over half of the prior's variance, judged by the quartiles.
    """
    assert imputations.model is not None
    found, rules = [], _rules(imputations)
    for submodel in imputations.model.structure.submodels:
        # Only the prior of a single term is in the data's units, and so has a multiplier for each.
        for group in (x for x in submodel.groups if np.ndim(x.multiplier) and x.name not in rules):
            terms = list(group.dims.values())[-1]
            draws = imputations.posterior[group.name].values
            quartiles = np.quantile(draws, [0.25, 0.75], axis=(0, 1))
            kept = np.ptp(quartiles, axis=0) / np.ptp(even_quantiles(group.prior, 2))
            most = kept.reshape(-1, len(terms)).max(axis=0)
            found += [(submodel.label, terms[j]) for j in np.flatnonzero(most**2 > 0.5)]
    return found


def listed_terms(keys: Sequence[tuple[str, str]], most: int = 6) -> Message:
    """Each ``(submodel, term)``, with both names as columns."""
    shown = [say("({a:column}, {b:column})", a=a, b=b) for a, b in keys[:most]]
    rest = say("{n:number} more", n=len(keys) - most) * (len(keys) > most)
    return chained([*shown, rest], ", ", " and ")
