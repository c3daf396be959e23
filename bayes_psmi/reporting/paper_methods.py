"""The methods section of a paper, in about 250 words. ``methods.py`` has its supplement."""

from collections.abc import Iterator
from dataclasses import replace

from bayes_psmi.messages import joined
from bayes_psmi.reporting import cohort_words
from bayes_psmi.reporting.estimator_words import (
    assumptions,
    balance_measure,
    effects,
    together,
)
from bayes_psmi.reporting.methods import Parts, paragraphs, software
from bayes_psmi.reporting.request import Request
from bayes_psmi.sensitivity.confounding import EValue
from bayes_psmi.sensitivity.delta import DeltaSensitivity

_MOST_WORDS = 30
"""A longer list of confounders is left to the baseline table."""


def paper_text(request: Request) -> list[str]:
    return paragraphs(request, _PARAGRAPHS)


def _question(request: Request) -> Iterator[str]:
    yield cohort_words.aim(request)
    yield from cohort_words.criteria(request)
    yield from cohort_words.other_outcomes(request)


def missing_data(request: Request) -> Iterator[str]:
    """How many had gaps, and what was done about them."""
    study, imputations = request.study, request.analysis.imputations
    if not study.incomplete:
        yield "No values needed imputing."
        return
    yield from cohort_words.incomplete_share(request)
    if (model := imputations.model) is None:
        yield f"We analysed {len(imputations):,} imputations. [Describe the imputation model.]"
        return
    outcome = "outcome" + "s" * bool(study.secondary)
    included = f"included the {outcome}" if model.specification.include_outcome else None
    yield (
        f"Assuming that values were missing at random, we drew {len(imputations):,} imputations "
        f"from a Bayesian joint model that {included or f'left out the {outcome}'}."
    )
    if any(note.code == "not_converged" for note in request.analysis.notes):
        yield "Its chains were not shown to converge."


def _weights(request: Request) -> Iterator[str]:
    study, options, prose = request.study, request.analysis.options, request.prose
    terms = joined([request.labels.noun(name) for name in study.score_variables])
    if len(terms.split()) > _MOST_WORDS:
        terms = f"{len(study.score_variables)} confounders"
    yield f"{prose.we} {options.adjustment.brief(replace(prose, terms=terms))}."
    yield request.words.brief()
    yield f"We assessed balance by {balance_measure(request)}."
    if study.exposure.is_quantity:
        yield from effects(request)
    elif options.augment != "tmle":
        yield study.kind.brief(prose)
    yield options.estimator.brief(study.kind)


def _variance(request: Request) -> Iterator[str]:
    study = request.study
    if request.is_weighted:
        yield "We applied the survey's sampling weights throughout."
    yield request.words.intervals()
    if study.incomplete:
        yield request.words.pooling()


def sensitivity(request: Request) -> Iterator[str]:
    """What was varied, without how."""
    kinds = []
    for finding in request.findings:
        if isinstance(finding, DeltaSensitivity):
            kinds.append(f"values of {request.labels.noun(finding._column)} missing not at random")
        elif isinstance(finding, EValue):
            kinds.append("unmeasured confounding (E-values)")
        else:
            kinds.append("the choice of priors")
    if kinds:
        yield f"Sensitivity analyses addressed {joined(list(dict.fromkeys(kinds)))}."
    yield from cohort_words.alternatives(request)


def _further(request: Request) -> Iterator[str]:
    if by := [request.labels.noun(groups.by) for groups in request.subgroups]:
        yield f"We examined subgroups by {joined(list(dict.fromkeys(by)))}."
    if request.regressions:
        matched = " in the matched" * (request.matched is not None)
        yield f"We also fitted weighted regressions of the outcome{matched}."
    yield from sensitivity(request)
    yield from software(request)
    yield "The supplement has the details."


_PARAGRAPHS: Parts = (
    (_question, missing_data),
    (_weights, _variance, together, assumptions),
    (_further,),
)
