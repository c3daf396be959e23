"""The methods section of a paper, written from what was run."""

import math
from collections.abc import Callable, Iterator

from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.model.specification import Specification
from bayes_psmi.imputation.sources import NothingImputed, SampledModel
from bayes_psmi.messages import counted, joined
from bayes_psmi.messages.numbers import percent
from bayes_psmi.messages.references import cite
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.reporting import estimator_words, further_words, model_words
from bayes_psmi.reporting.finding_words import SENTENCES
from bayes_psmi.reporting.prior_words import class_priors, term_priors
from bayes_psmi.reporting.request import Request

_ELSEWHERE = {
    "frames": "We analysed {m:,} completed data sets that were imputed outside bayes-psmi.",
    "idata": "We analysed {m:,} imputations, the draws of {chains} from a model of our own.",
}


def methods_text(request: Request) -> list[str]:
    """The paragraphs that have something to say."""
    paragraphs = (" ".join(s for part in parts for s in part(request)) for parts in _PARAGRAPHS)
    return [text for text in paragraphs if text]


def aim(request: Request) -> str:
    """The question, in one sentence."""
    study, labels, estimand = request.study, request.labels, request.analysis.options.estimand
    treated, control = (labels.equals(study.treatment, code) for code in (1, 0))
    return (
        f"In a cohort of {study.size:,}, we estimated the average effect of {treated}, compared "
        f"with {control}, on {labels.subject} in {ESTIMANDS[estimand].population} ({estimand}), "
        f"by {estimator_words.approach(request)}."
    )


def _question(request: Request) -> Iterator[str]:
    yield aim(request)
    labels = request.labels
    for name, condition in request.study.conditions.items():
        yield (
            f"We took {labels.column(name)} to apply only where "
            f"{labels.within(condition.text).replace(' == ', ' = ')}, and to be "
            f"{labels.code(name, condition.blank)} elsewhere."
        )


def _with_gaps(request: Request, name: str) -> str:
    study, label = request.study, request.labels.column(name)
    if not (gaps := study.lacking.get(name)):
        return label
    if request.hides_missing(name):
        return f"{label} (number withheld)"
    return f"{label} ({gaps:,} missing, {percent(100 * gaps / study.size)}%)"


def _missing_values(request: Request) -> Iterator[str]:
    study, complete = request.study, int(request.complete.sum())
    # The table was filled when the study was made, so only its notes tell.
    filled = (note for note in request.analysis.notes if note.code == "cluster_level_column")
    for name in sorted({name for note in filled for name in note.message.about("column")}):
        yield (
            f"Where {request.labels.column(name)} was recorded for only some members of a "
            "cluster, the others took that value, and are not counted as missing it."
        )
    if not (names := [name for name in study.incomplete if name in study.lacking]):
        yield "The treatment, the outcome and the confounders used had no missing values."
        return
    left = f", which left {counted(complete, 'complete case')}"
    left += f" ({percent(100 * complete / study.size)}%)"
    gaps = [_with_gaps(request, name) for name in names]
    yield f"Data were incomplete for {joined(gaps)}{'' if request.hides_complete else left}."


def _limits(request: Request) -> Iterator[str]:
    study, labels = request.study, request.labels
    for name in study.detection_limits:
        if (censored := study.described(name).censored) is not None and censored.any():
            hidden = request.small.any(censored.sum(), (~censored).sum())
            yield (
                f"Of the missing values of {labels.column(name)}, "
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
            yield f"Imputed values of {labels.column(name)} were {joined(ends)}."


def _imputation(request: Request) -> Iterator[str]:
    imputations = request.analysis.imputations
    if isinstance(imputations.source, NothingImputed):
        unused = ", and the auxiliary variables were not used" * bool(request.study.auxiliary)
        yield f"Nothing was imputed{unused}."
    elif (model := imputations.model) is not None:
        specification = model.specification
        yield from model_words.joint_model(request, specification)
        yield from _auxiliary(request, specification)
        yield from _limits(request)
        priors = specification.priors
        yield f"Priors, on the standardised scale, were {class_priors(specification, priors)}."
        yield from term_priors(priors, request.labels)
        if added := model.additions.densities:
            yield f"[Describe what you added to the PyMC model: {joined(list(added))}.]"
        yield _sampling(imputations, model)
    else:
        chains = counted(imputations.shape[0], "chain")
        yield _ELSEWHERE[imputations.source.name].format(m=len(imputations), chains=chains)
        yield "[Describe the imputation model here, and say whether it included the outcome.]"


def _convergence(request: Request) -> Iterator[str]:
    rhat, ess = (request.analysis.table.attrs[name] for name in ("rhat", "ess"))
    if not (math.isnan(rhat) or math.isnan(ess)):
        yield (
            f"Over the estimated quantities, the largest R-hat was {rhat:.2f} and the smallest "
            f"effective sample size was {ess:,.0f} {cite('R-hat')}."
        )


def _auxiliary(request: Request, specification: Specification) -> Iterator[str]:
    study, structure = specification.study, specification.structure
    auxiliary = [_with_gaps(request, name) for name in study.auxiliary if name in structure.fitted]
    if auxiliary:
        yield f"As auxiliary variables, {joined(auxiliary)} entered the imputation model only."


def _sampling(imputations: ImputedData, model: SampledModel) -> str:
    settings, stats = model.settings, imputations.idata["sample_stats"]
    sampler = "PyMC's own samplers"
    if settings.sampler == "auto" and model.delegation.kept(model.structure):
        others = "PyMC's own steps" if model.additions.densities else "the No-U-Turn sampler"
        sampler = f"a blocked Gibbs sampler{f' and {others}' * (not model.is_fast)} in PyMC"
    tune, thin = (_span(stats.variables[name].values) for name in ("tuning_sweeps", "sweeps"))
    varies = ", as set for each chain" if "to" in tune + thin else ""
    pilot = ""
    if "pilot_sweeps" in stats:
        sweeps = _span(stats.variables["pilot_sweeps"].values)
        pilot = f" The sampler had first been tuned in a pilot run of {sweeps} iterations."
    return (
        f"We drew {len(imputations):,} imputations with {sampler}: "
        f"{counted(settings.chains, 'chain')} of {counted(settings.draws, 'draw')}, with a "
        f"warm-up of {tune} and a thinning interval of {thin} iterations{varies}.{pilot}"
    )


def _span(values: Array) -> str:
    low, high = int(values.min()), int(values.max())
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def _sensitivity(request: Request) -> Iterator[str]:
    described = (" ".join(SENTENCES[type(each)](each, request)) for each in request.findings)
    return iter(dict.fromkeys(described))


def _disclosure(request: Request) -> Iterator[str]:
    if request.small:
        yield (
            f"Counts below {request.small.least}, other than zero, are withheld, as are figures "
            "from which they could be worked out."
        )


def _software(request: Request) -> Iterator[str]:
    versions = request.analysis.versions
    pymc = request.analysis.imputations.model is not None and "pymc" in versions
    also = f" and PyMC {versions['pymc']} {cite('pymc')}" if pymc else ""
    yield f"We used bayes-psmi {versions['bayes-psmi']}{also}."


_PARAGRAPHS: tuple[tuple[Callable[[Request], Iterator[str]], ...], ...] = (
    (_question, estimator_words.sample, _missing_values),
    (_imputation, _convergence),
    (estimator_words.weights, estimator_words.balance),
    (estimator_words.effects, estimator_words.variance, estimator_words.pooling),
    (further_words.subgroups, further_words.regressions),
    (_sensitivity,),
    (estimator_words.assumptions, _disclosure, _software),
)
