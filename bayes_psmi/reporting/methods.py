"""The methods in full, for a paper's supplement, written from what was run."""

from collections.abc import Callable, Iterator
from typing import Any

from bayes_psmi.imputation.model.specification import Specification
from bayes_psmi.imputation.sources import NothingImputed
from bayes_psmi.messages import counted, joined
from bayes_psmi.messages.numbers import percent
from bayes_psmi.messages.references import cite
from bayes_psmi.reporting import (
    cohort_words,
    estimator_words,
    further_words,
    model_words,
    sampling_words,
)
from bayes_psmi.reporting.finding_words import SENTENCES
from bayes_psmi.reporting.prior_words import class_priors, term_priors
from bayes_psmi.reporting.request import Request

_ELSEWHERE = {
    "frames": "We analysed {m:,} completed data sets that were imputed outside bayes-psmi.",
    "idata": "We analysed {m:,} imputations, the draws of {chains} from a model of our own.",
}


Parts = tuple[tuple[Callable[[Any], Iterator[str]], ...], ...]
"""For each paragraph, the functions that give its sentences."""


def paragraphs(request: Request, parts: Parts) -> list[str]:
    """Those that have something to say."""
    texts = (" ".join(s for part in each for s in part(request) if s) for each in parts)
    return [text for text in texts if text]


def methods_text(request: Request) -> list[str]:
    return paragraphs(request, _PARAGRAPHS)


def _question(request: Request) -> Iterator[str]:
    yield cohort_words.aim(request)
    yield from cohort_words.criteria(request, in_full=True)
    yield from cohort_words.other_outcomes(request)
    labels = request.labels
    for name, condition in request.study.conditions.items():
        yield (
            f"We took {labels.noun(name)} to apply only where "
            f"{labels.condition(condition.text)}, and to be "
            f"{labels.code(name, condition.blank)} elsewhere."
        )


def with_gaps(request: Request, name: str) -> str:
    study, label = request.study, request.labels.noun(name)
    if not (gaps := study.lacking.get(name)):
        return label
    if request.hides_missing(name):
        return f"{label} (number withheld)"
    return f"{label} ({gaps:,} missing, {percent(100 * gaps / request.rows_of(name).sum())}%)"


def _missing_values(request: Request) -> Iterator[str]:
    study, complete = request.study, int(request.complete.sum())
    # The table was filled when the study was made, so only its notes tell.
    filled = (note for note in request.analysis.notes if note.code == "cluster_level_column")
    for name in sorted({name for note in filled for name in note.message.about("column")}):
        yield (
            f"Where {request.labels.noun(name)} was recorded for only some members of a "
            "cluster, the others took that value, and are not counted as missing it."
        )
    gaps = {name: with_gaps(request, name) for name in study.incomplete if name in study.lacking}
    if own := [text for name, text in gaps.items() if name in study.needed]:
        left = f", which left {counted(complete, 'complete case')}"
        left += f" ({percent(100 * complete / study.size)}%)"
        yield f"Data were incomplete for {joined(own)}{'' if request.hides_complete else left}."
    else:
        yield "The treatment, the outcome and the confounders used had no missing values."
    if others := [text for name, text in gaps.items() if name not in study.needed]:
        yield f"Of the other outcomes, data were incomplete for {joined(others)}."
    yield cohort_words.possibly_eligible(request) * bool(gaps)


def _limits(request: Request) -> Iterator[str]:
    study, labels = request.study, request.labels
    for name in study.detection_limits:
        if (censored := study.described(name).censored) is not None and censored.any():
            hidden = request.small.any(censored.sum(), (~censored).sum())
            yield (
                f"Of the missing values of {labels.noun(name)}, "
                f"{'some' if hidden else format(censored.sum(), ',')} were beyond a detection "
                "limit, and were imputed as censored."
            )
    for name, pair in study.bounds.items():
        ends = [
            f"{word} {x:g}"
            for word, x in zip(("at least", "at most"), pair, strict=True)
            if x is not None
        ]
        if ends and name in study.lacking:
            yield f"Imputed values of {labels.noun(name)} were {joined(ends)}."


def imputation(
    request: Request,
    describe: Callable[[Request, Specification], Iterator[str]] = model_words.joint_model,
) -> Iterator[str]:
    imputations = request.analysis.imputations
    if isinstance(imputations.source, NothingImputed):
        unused = ", and the auxiliary variables were not used" * bool(request.study.auxiliary)
        yield f"Nothing was imputed{unused}."
    elif (model := imputations.model) is not None:
        specification = model.specification
        yield from describe(request, specification)
        yield from _auxiliary(request, specification)
        yield from _limits(request)
        priors = specification.priors
        yield f"Priors, on the standardised scale, were {class_priors(specification, priors)}."
        yield from term_priors(priors, request.labels)
        if added := model.additions.densities:
            yield f"[Describe what you added to the PyMC model: {joined(list(added))}.]"
        yield from sampling_words.run(imputations, model)
    else:
        chains = counted(imputations.shape[0], "chain")
        yield _ELSEWHERE[imputations.source.name].format(m=len(imputations), chains=chains)
        yield "[Describe the imputation model here, and say whether it included the outcome.]"


def _auxiliary(request: Request, specification: Specification) -> Iterator[str]:
    study, structure = specification.study, specification.structure
    auxiliary = [with_gaps(request, name) for name in study.auxiliary if name in structure.fitted]
    if auxiliary:
        yield f"As auxiliary variables, {joined(auxiliary)} entered the imputation model only."


def sensitivity(request: Request) -> Iterator[str]:
    described = (" ".join(SENTENCES[type(each)](each, request)) for each in request.findings)
    return iter(dict.fromkeys(described))


def disclosure(request: Request) -> Iterator[str]:
    if request.small:
        yield (
            f"Counts below {request.small.least}, other than zero, are withheld, as are figures "
            "from which they could be worked out."
        )


def software(request: Request) -> Iterator[str]:
    versions = request.analysis.versions
    pymc = request.analysis.imputations.model is not None and "pymc" in versions
    also = f" and PyMC {versions['pymc']} {cite('pymc')}" if pymc else ""
    yield f"We used bayes-psmi {versions['bayes-psmi']}{also}."


_PARAGRAPHS: tuple[tuple[Callable[[Request], Iterator[str]], ...], ...] = (
    (_question, estimator_words.sample, _missing_values),
    (imputation, sampling_words.convergence),
    (estimator_words.weights, estimator_words.balance),
    (
        estimator_words.effects,
        estimator_words.variance,
        estimator_words.pooling,
        estimator_words.together,
    ),
    (further_words.subgroups, further_words.regressions),
    (sensitivity, cohort_words.alternatives),
    (estimator_words.assumptions, disclosure, software),
)
