"""Priors as a paper states them."""

from collections.abc import Iterator
from typing import Any

from bayes_psmi.imputation.model.specification import Specification
from bayes_psmi.imputation.priors.stated import Prior, Priors, default_classes
from bayes_psmi.messages import joined
from bayes_psmi.tables.labels import Labels

_T = {"mu": "location", "sigma": "scale", "nu": "degrees of freedom"}
_DISTRIBUTIONS = {
    "Normal": ("normal", {"mu": "mean", "sigma": "SD"}),
    "HalfNormal": ("half-normal", {"sigma": "scale"}),
    "StudentT": ("Student t", _T),
    "HalfStudentT": ("half-Student t", _T),
    "Cauchy": ("Cauchy", {"alpha": "location", "beta": "scale"}),
    "HalfCauchy": ("half-Cauchy", {"beta": "scale"}),
    "LogNormal": ("lognormal", {"mu": "mean of the log", "sigma": "SD of the log"}),
    "Laplace": ("Laplace", {"mu": "location", "b": "scale"}),
    "Exponential": ("exponential", {"lam": "rate"}),
    "Uniform": ("uniform", {"lower": "from", "upper": "to"}),
}
"""Any other distribution, and any other parameter, keeps the name that it has in PyMC."""
_CLASSES = {
    "intercepts": "intercepts",
    "coefficients": "coefficients",
    "incomplete": "the coefficients of the most incomplete confounders in the regressions of the "
    "treatment and the outcome",
    "interactions": "interactions with the treatment",
    "curves": "splines",
    "products": "products of confounders",
    "spreads": "slopes of log standard deviations",
    "shapes": "skewness and tail weight",
    "clusters": "the effects of clusters or strata",
    "scales": "scale parameters",
}


def prior_words(prior: Prior) -> str:
    """``normal (mean 0, SD 2.5)``."""
    name, words = _DISTRIBUTIONS.get(prior.distribution, (prior.distribution, {}))
    given: dict[str, Any] = prior.parameters
    if prior.distribution == "Normal" and "tau" not in given:
        given = {"mu": 0, "sigma": 1} | given
    parts = [
        f"{words.get(key, key)} "
        + (f"itself {prior_words(x)}" if isinstance(x := given[key], Prior) else f"{x:g}")
        for key in dict.fromkeys([*words, *given])
        if key in given
    ]
    return f"{name} ({', '.join(parts)})" if parts else f"standard {name}"


def class_priors(specification: Specification, priors: Priors) -> str:
    """Each class of prior that the model has parameters of."""
    other = specification if priors is specification.priors else specification.under(priors)
    priors, form = other.priors, other.form
    used = {
        "incomplete": form.shrinks_incomplete
        and bool(specification.shrunken_terms or "incomplete" not in default_classes(priors)),
        "interactions": specification.include_outcome,
        "scales": any(each.likelihood.scales for each in specification.structure.submodels),
    }
    curved = (("curve", "splines"), ("cluster_mean", "cluster means"))
    classes = _CLASSES | {"curves": joined([x for kind, x in curved if specification.has(kind)])}
    if specification.unshrunken and form.unshrunken_subgroups:
        classes["interactions"] += (
            ", except that the SD was 1 for categorical confounders with at most a quarter missing"
        )
    if specification.include_outcome and form.outcome_prior is not None:
        sd = prior_words(form.outcome_prior.parameters["sigma"])
        classes["incomplete"] += f", except that the SD was {sd} for the outcome"
    *most, last = (
        f"{prior_words(getattr(priors, kind))} for {text}"
        for kind, text in classes.items()
        if used.get(kind, kind in specification.prior_classes)
    )
    return f"{'; '.join(most)}; and {last}"


def term_priors(priors: Priors, labels: Labels) -> Iterator[str]:
    """A sentence on the priors of single terms, if there are any."""
    own = [
        f"{prior_words(prior)} for {labels.coefficients.get(term, labels.noun(term))} in the "
        f"regression of {labels.noun(submodel)}"
        for (submodel, term), prior in priors.terms.items()
    ]
    if own:
        yield f"The exceptions, in the data's units, were {joined(own)}."
