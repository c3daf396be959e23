"""What the user must know of a weighted regression."""

from collections.abc import Iterator

import numpy as np

from bayes_psmi.adjustment.matching_words import MatchingWords
from bayes_psmi.estimation.regressions import FINE_GRAY
from bayes_psmi.formula.design import Design
from bayes_psmi.formula.terms import Factor, main_effect
from bayes_psmi.messages import Note, doubt, remark, say
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.treatments.dose import DoseResponse


def model_notes(analysis: Analysis, design: Design, model: str) -> Iterator[Note]:
    study, start = analysis.study, analysis.options.start
    yield from _compatibility(analysis, design)
    clusters = study.sampling.clusters
    if clusters is not None and design.columns_using([clusters.name]).any():
        yield doubt(
            "cluster_as_term",
            "The formula includes the cluster variable, {name:column}. A coefficient that "
            "belongs to one cluster gets a standard error that is far too small: interpret "
            "only the other coefficients.",
            name=clusters.name,
        )
    if analysis.options.estimator.has_outcome_model:
        yield remark(
            "not_augmented", "The regression uses the result's weights, and is not augmented."
        )
    if model == FINE_GRAY:
        yield remark(
            "subdistribution",
            "A subdistribution hazard ratio gives the direction of an effect on the cumulative "
            "incidence{since}, and is not a ratio of risks or of rates. It assumes that {what} on "
            "neither the treatment nor the other terms, apart from any in strata().",
            since="" if start is None else say(" from {start:number} onwards", start=start),
            what="censoring depends"
            if study.kind.entered is None
            else "entry and censoring depend",
        )


def fit_notes(names: list[str], estimate: Array, variance: Array, trouble: Array) -> Iterator[Note]:
    """From arrays whose first axis is the imputation."""
    undefined = np.isnan(estimate)
    if undefined.any():
        yield doubt(
            "coefficient_undefined",
            "There is no finite estimate for {names:columns}{where}. That happens when an arm or a "
            "level has no events or nothing but events, or when a term does not vary among those "
            "at risk together. Merge rare levels, or leave the term out.",
            names=np.array(names)[undefined.any(axis=0)].tolist(),
            where=" in some of the imputations" * (not undefined.any(axis=1).all()),
        )
    if (exact := np.isnan(variance).any(axis=0) & ~undefined.any(axis=0)).any():
        yield doubt(
            "coefficient_without_error",
            "The robust standard error of {names:columns} would be 0, so none is given. That "
            "happens when the outcome does not vary in an arm or a level, as with no events, or "
            "when a level lies within one cluster.",
            names=np.array(names)[exact].tolist(),
        )
    if trouble.any():
        yield doubt(
            "regression_unstable",
            "In {some:figure} of {count:number} imputations the regression did not converge "
            "or fitted some outcomes perfectly. Its largest coefficients mean little: use "
            "fewer terms, or merge rare levels.",
            some=trouble.sum(),
            count=trouble.size,
        )


def variance_note(analysis: Analysis) -> Note:
    study, adjustment = analysis.study, analysis.options.adjustment
    if isinstance(adjustment, MatchingWords):
        return remark(
            "regression_variance",
            "The regression is of the matched rows. Its variances came from {how:text}.{pooled}",
            how=adjustment.variance_words(has_clusters=study.sampling.clusters is not None),
            pooled=" They are pooled by Rubin's rules, which are conservative after matching."
            * (len(analysis.imputations) > 1),
        )
    return remark(
        "regression_variance",
        "Standard errors are robust (HC0){design} and treat the weights as known. They ignore the "
        "estimation of the propensity score, which is usually conservative for the ATE but need "
        "not be for other estimands.",
        design=", allow for the sampling design," * (not study.sampling.is_simple),
    )


def _compatibility(analysis: Analysis, design: Design) -> Iterator[Note]:
    """Imputations pull towards zero the terms that their outcome submodel does not have."""
    study, imputed = analysis.study, set(analysis.imputations.cells)
    if analysis.imputations.model is None:
        return

    def meaning(factor: Factor) -> object:
        """All functions of a column with two values are one and the same term."""
        column = study.columns.get(min(factor.variables)) if len(factor.variables) == 1 else None
        has_two = (
            column is not None and column.few_values is not None and column.few_values.size == 2
        )
        return factor.variables if has_two else factor.label

    known = [set(map(meaning, term.factors)) for term in study.design.terms]
    absent = [
        term.label
        for term in design.terms
        if (term.variables & imputed or study.outcome in imputed)
        and (labels := {meaning(f) for f in term.factors if f.variables != {study.treatment}})
        and labels not in known
        and not term.variables <= set(study.auxiliary)
    ]
    if absent:
        yield doubt(
            "term_not_imputed",
            "The imputation model has no term like {terms:columns}, so the imputations bias "
            "its coefficient towards zero. Add it to the study's confounders.",
            terms=absent,
        )
    if isinstance(dose := study.exposure, DoseResponse) and imputed & {
        study.treatment,
        study.outcome,
    }:
        held = {f.label for term in dose.curve.terms for f in term.factors}
        held |= {f.label for f in main_effect(dose.column).factors}
        own = (f for term in design.terms for f in term.factors if study.treatment in f.variables)
        if shapes := list(dict.fromkeys(f.label for f in own if f.label not in held)):
            yield doubt(
                "term_not_imputed",
                "The imputation model's curve in the dose has no term like {terms:columns}, so the "
                "imputations can flatten it. Add it to {curve=}.",
                terms=shapes,
            )
