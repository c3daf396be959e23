"""The imputation model, in the words of a methods section."""

from collections.abc import Iterator

from bayes_psmi.imputation.model.context import context_of
from bayes_psmi.imputation.model.layout import Layout
from bayes_psmi.imputation.model.specification import Specification
from bayes_psmi.messages import joined
from bayes_psmi.reporting.request import Request


def joint_model(request: Request, specification: Specification) -> Iterator[str]:
    study, structure, layout = specification.study, specification.structure, specification.layout
    families = (
        f"{request.labels.noun(name)}: {fitted.parts[-1].regression}"
        for name, fitted in structure.fitted.items()
    )
    yield (
        "We imputed the missing values from a Bayesian joint model, assuming that they were "
        "missing at random. It was a sequence of regressions, each on the complete confounders "
        f"and the variables before it ({'; '.join(families)})."
    )
    if specification.include_outcome:
        whose = "Each outcome's" if study.secondary else "The outcome's"
        curve = "the same curve in the dose, and " * study.exposure.is_quantity
        yield f"{whose} regression had {curve}interactions of the treatment with the score's terms."
    else:
        yield "The outcome was left out of the imputation model, which biases the estimate."
    yield from _follow_up(layout)
    if specification.has("curve"):
        yield "The regressions also had restricted cubic splines in the numeric confounders."
    if specification.has("product"):
        yield "They had products of pairs of the strongest confounders too."
    if "shapes" in specification.prior_classes:
        yield (
            "Regressions on normal scores or with sinh-arcsinh errors had residuals with their own "
            "skewness and tail weight, and a log standard deviation that was linear in the "
            "predictors."
        )
    yield from _design(request, specification, layout)
    imputed = frozenset(structure.imputed)
    if any(term.variables & imputed and not term.is_plain for term in study.design.terms):
        yield "Transformations and products were computed from the imputed values."


def _follow_up(layout: Layout) -> Iterator[str]:
    kinds, model = list(layout.multi_state.kinds), layout.follow_up
    if kinds[1:]:
        yield (
            "The times to an event formed one multi-state model, in which each hazard could change "
            "after another event."
        )
    if any(kind.competing for kind in kinds):
        yield "Competing events had cause-specific hazards of their own."
    if any(family == "hazard" for family, _ in model.families.values()):
        baseline = (
            "one baseline" if layout.study.exposure.is_quantity else "a baseline for each arm"
        )
        yield (
            f"Each hazard depended on the confounders, and had {baseline} that was "
            "piecewise constant on the scale of the Nelson-Aalen cumulative hazard."
        )
    if any(kind.entered is not None for kind in kinds):
        yield (
            "Hazards ran from each participant's entry, and every regression allowed for its time."
        )
    if model.predictors and layout.auxiliary:
        stand_ins = joined([f"the {name}" for name in model.predictors])
        yield f"In the regressions of auxiliary variables, {stand_ins} stood for the follow-up."


def _design(request: Request, specification: Specification, layout: Layout) -> Iterator[str]:
    context, sampling = context_of(layout), layout.study.sampling
    name, submodels = request.labels.noun, specification.structure.submodels
    if context.weight:
        yield "The log of the sampling weight was a predictor, and the likelihood was not weighted."
    if specification.has("stratum"):
        yield "Each stratum had a coefficient, and these were shrunk towards each other."
    if random := list(dict.fromkeys(name(sub.column) for sub in submodels if sub.intercepts)):
        group = "cluster" if context.grouping is sampling.clusters else "stratum"
        yield f"The regressions of {joined(random)} had a normal random intercept for each {group}."
    if shared := [name(column) for column in layout.order if column in layout.cluster_level]:
        means = " and the cluster means of the complete terms" * specification.has("cluster_mean")
        yield (
            f"Being constant within clusters, {joined(shared)} {'were' if shared[1:] else 'was'} "
            "instead modelled with one observation for each cluster, on what else was constant "
            f"within clusters{means}. A cluster without a value was given one for all its members."
        )
