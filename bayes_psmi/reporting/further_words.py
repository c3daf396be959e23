"""Subgroup analyses and regressions, in the words of a methods section."""

from collections.abc import Iterator

from bayes_psmi.formula.design import INTERCEPT
from bayes_psmi.reporting.request import Request
from bayes_psmi.results.regression import Regression
from bayes_psmi.subgroup_analysis.subgroups import SCORES

_MODELS = {
    "Binomial regression (logit link)": "logistic regression",
    "Gaussian regression (identity link)": "linear regression",
    "Cause-specific Cox regression": "cause-specific Cox regression",
}


def subgroups(request: Request) -> Iterator[str]:
    for groups in request.subgroups:
        by = request.labels.column(groups.by)
        yield f"We estimated the effect in each level of {by}, with weights {SCORES[groups.score]}."
        if groups.by in request.study.missing:
            yield f"Where {by} was missing, each imputation gave the level."
    if request.subgroups:
        yield (
            "We tested for interaction on each measure by a Wald test, with ratios on the log "
            "scale, allowing for any covariance between the levels"
            + request.if_imputed(" and for the variation between imputations")
            + ". P values were not adjusted for multiple testing."
        )


def regression_name(request: Request, fit: Regression) -> str:
    """Such as "logistic regression of Death = Yes"."""
    return (
        f"{_MODELS.get(fit._model, fit._model)} of {request.study.kind.event_words(request.labels)}"
    )


def regressions(request: Request) -> Iterator[str]:
    for fit in request.regressions:
        terms = [request.labels.coefficient(t) for t in fit.draws.indexes["term"] if t != INTERCEPT]
        yield (
            f"With the main weights, we fitted a {regression_name(request, fit)} on these terms: "
            f"{'; '.join(terms) or 'an intercept alone'}."
        )
    if not request.regressions:
        return
    yield from request.study.kind.regression_words(request.prose)
    design = "" if request.study.sampling.is_simple else ", allowed for the sampling design,"
    yield f"The coefficients' standard errors were robust{design} and treated the weights as known."
    if request.study.incomplete:
        yield "The coefficients were pooled by Rubin's rules."
