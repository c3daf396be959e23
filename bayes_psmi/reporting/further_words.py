"""Subgroup analyses and regressions, in the words of a methods section."""

from collections.abc import Iterator

from bayes_psmi.estimation.regressions import FINE_GRAY
from bayes_psmi.formula.design import INTERCEPT
from bayes_psmi.messages import joined
from bayes_psmi.messages.references import cite
from bayes_psmi.reporting.request import Request
from bayes_psmi.results.regression import Regression

_MODELS = {
    "Binomial regression (logit link)": "logistic regression",
    "Gaussian regression (identity link)": "linear regression",
    "Cause-specific Cox regression": "cause-specific Cox regression",
}


def subgroups(request: Request) -> Iterator[str]:
    for groups in request.subgroups:
        by = request.labels.noun(groups.by)
        yield f"We estimated the effect in each level of {by}, with {groups._adjusted_by}."
        if groups.by in request.study.lacking:
            yield f"Where {by} was missing, each imputation gave the level."
    if request.subgroups:
        if request.study.incomplete and request.words.caveat:
            yield f"The levels' effects were pooled by Rubin's rules{request.words.caveat}."
        yield (
            "We tested for interaction on each measure by a Wald test, with ratios on the log "
            "scale, allowing for any covariance between the levels"
            + request.if_imputed(" and for the variation between imputations")
            + ". P values were not adjusted for multiple testing."
        )


def regression_name(request: Request, fit: Regression) -> str:
    """Such as "logistic regression of death"."""
    name = _MODELS.get(fit._model, fit._model)
    name += f" of {request.study.kind.event_words(request.labels)}"
    strata = [request.labels.noun(column) for column in fit._strata]
    return f"{name}, stratified by {joined(strata)}" if strata else name


def regressions(request: Request) -> Iterator[str]:
    for fit in request.regressions:
        terms = [request.labels.coefficient(t) for t in fit.draws.indexes["term"] if t != INTERCEPT]
        yield (
            f"{request.words.regressed}, we fitted a {regression_name(request, fit)}"
            f"{',' * bool(fit._strata)} on these terms: {'; '.join(terms) or 'an intercept alone'}."
        )
    if not request.regressions:
        return
    if any(fit._model != FINE_GRAY for fit in request.regressions):
        yield from request.study.kind.regression_words(request.prose)
    if any(fit._model == FINE_GRAY for fit in request.regressions):
        yield from _fine_gray(request)
    yield from request.words.regression_errors()
    if request.study.incomplete:
        yield f"The coefficients were pooled by Rubin's rules{request.words.caveat}."


def _fine_gray(request: Request) -> Iterator[str]:
    prose, is_delayed = request.prose, request.study.kind.entered is not None
    time = request.study.kind.follow_up
    assert time is not None
    since = "" if prose.start is None else f" after {prose.names.time(time.name, prose.start)}"
    yield (
        f"Fine-Gray regression of the subdistribution hazard {cite('Fine-Gray')} used all "
        f"follow-up{since}, with {prose.ties.title()}'s method for ties."
    )
    chance = f"having entered and being uncensored {cite('Geskus')}" if is_delayed else None
    pooled = "both arms" if request.treatment.is_two_sided else "all participants"
    within = any(fit._strata for fit in request.regressions if fit._model == FINE_GRAY)
    yield (
        "Participants stayed in its risk sets after a competing event, weighted by the "
        f"product-limit estimate of {chance or 'being uncensored'}, from {pooled} together"
        f"{' within any strata' * within}."
    )
