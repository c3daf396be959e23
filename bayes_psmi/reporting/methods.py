"""The methods section of a paper, written from what was run."""

import math
from collections.abc import Iterable, Iterator, Sequence

from bayes_psmi.arrays import Array
from bayes_psmi.estimation.variances import VARIANCES
from bayes_psmi.formula.design import observed_rows
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.model.specification import Specification
from bayes_psmi.imputation.sources import NothingImputed, SampledModel
from bayes_psmi.outcomes.measures import MEASURES
from bayes_psmi.reporting.numbers import percent
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.study.data import StudyData
from bayes_psmi.weighting import WEIGHTINGS
from bayes_psmi.weighting.estimands import ESTIMANDS

_ELSEWHERE = {
    "frames": "We analysed {m:,} completed data sets that were imputed outside bayes-psmi.",
    "idata": "We analysed {m:,} imputations, the draws of {chains} from a model of our own.",
}


def methods_text(analysis: Analysis, sensitivity: Sequence[str] = ()) -> list[str]:
    """A paragraph on the question and the imputation, and one on the weighting."""
    parts = (
        _question(analysis),
        _imputation(analysis),
        _weighting(analysis),
        _end(analysis, sensitivity),
    )
    paragraphs = [" ".join(sentences) for sentences in parts]
    return [" ".join(paragraphs[:2]), " ".join(paragraphs[2:])]


def _joined(items: Iterable[str]) -> str:
    *most, last = items
    return f"{', '.join(most)} and {last}" if most else last


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _with_gaps(study: StudyData, name: str) -> str:
    gaps = study.missing.get(name)
    return f"{name} ({gaps:,} missing, {percent(100 * gaps / study.rows)}%)" if gaps else name


def _question(analysis: Analysis) -> Iterator[str]:
    study, rows = analysis.study, analysis.study.rows
    subject, estimand = study.kind.subject(str), analysis.options.estimand
    yield (
        f"In a cohort of {rows:,}, we estimated the average effect of {study.treatment} = "
        f"{study.treated}, compared with {study.treatment} = {study.control}, on {subject} in "
        f"{ESTIMANDS[estimand].population} ({estimand}), by propensity-score weighting."
    )
    for name, condition in study.conditions.items():
        blank = study.columns[name].label(condition.blank)
        yield f"We took {name} to apply only where {condition.text}, and to be {blank} elsewhere."
    if not study.incomplete:
        yield "The treatment, the outcome and the score's confounders had no missing values."
        return
    gaps = (_with_gaps(study, name) for name in study.incomplete)
    complete = int(observed_rows(frozenset(study.incomplete), study.columns).sum())
    yield (
        f"Data were incomplete for {_joined(gaps)}, which left "
        f"{_counted(complete, 'complete case')} ({percent(100 * complete / rows)}%)."
    )


def _limits(study: StudyData) -> Iterator[str]:
    for name in study.detection_limits:
        if (censored := study.columns[name].censored) is not None and censored.any():
            yield (
                f"Of the gaps in {name}, {censored.sum():,} were beyond a detection limit, "
                "and were imputed as censored."
            )
    for name, pair in study.bounds.items():
        ends = [
            f"{word} {x:g}"
            for word, x in zip(("at least", "at most"), pair, strict=True)
            if x is not None
        ]
        if ends and name in study.missing:
            yield f"Imputed values of {name} were {_joined(ends)}."


def _imputation(analysis: Analysis) -> Iterator[str]:
    imputations = analysis.imputations
    if isinstance(imputations.source, NothingImputed):
        unused = ", and the auxiliary variables were not used" * bool(analysis.study.auxiliary)
        yield f"Nothing was imputed{unused}."
        return
    if (model := imputations.model) is not None:
        yield from _model(model.specification)
        yield from _limits(analysis.study)
        yield from _priors(model.specification)
        if added := model.additions.densities:
            yield f"[Describe what you added to the PyMC model: {_joined(added)}.]"
        yield _sampling(imputations, model)
    else:
        chains = _counted(imputations.shape[0], "chain")
        yield _ELSEWHERE[imputations.source.name].format(m=len(imputations), chains=chains)
        yield "[Describe the imputation model here, and say whether it included the outcome.]"
    rhat, ess = (analysis.table.attrs[name] for name in ("rhat", "ess"))
    if not (math.isnan(rhat) or math.isnan(ess)):
        yield (
            f"Over the effect measures and arm means, the largest R-hat was {rhat:.2f} and the "
            f"smallest effective sample size {ess:,.0f}."
        )


def _model(specification: Specification) -> Iterator[str]:
    study, structure = specification.study, specification.structure
    families = (
        f"{name}: {fitted.parts[-1].description}" for name, fitted in structure.fitted.items()
    )
    yield (
        "We imputed the missing values from a Bayesian joint model, assuming that they were "
        "missing at random. It was a sequence of regressions, each on the complete confounders "
        f"and the variables before it ({'; '.join(families)})."
    )
    if specification.include_outcome:
        yield "The outcome's regression had interactions of the treatment with the score's terms."
    else:
        yield "The outcome was left out of the imputation model, which biases the estimate."
    if "curves" in specification.prior_classes:
        yield "The regressions also had restricted cubic splines in the numeric confounders."
    if "shapes" in specification.prior_classes:
        yield (
            "Empirical and sinh-arcsinh regressions had residuals with their own skewness and tail "
            "weight, and a log standard deviation that was linear in the predictors."
        )
    auxiliary = [_with_gaps(study, name) for name in study.auxiliary if name in structure.fitted]
    if auxiliary:
        yield f"As auxiliary variables, {_joined(auxiliary)} entered the imputation model only."
    imputed = frozenset(structure.imputed)
    if any(term.variables & imputed and not term.is_plain for term in study.design.terms):
        yield "Transformations and products were computed from the imputed values."


def _priors(specification: Specification) -> Iterator[str]:
    priors = specification.priors
    classes = [f"{priors.intercepts} for intercepts", f"{priors.coefficients} for coefficients"]
    if specification.include_outcome:
        classes.append(f"{priors.interactions} for interactions with the treatment")
    wording = {
        "curves": "splines",
        "spreads": "slopes of log standard deviations",
        "shapes": "skewness and tail weight",
    }
    classes += [
        f"{getattr(priors, kind)} for {text}"
        for kind, text in wording.items()
        if kind in specification.prior_classes
    ]
    if any(submodel.likelihood.scales for submodel in specification.structure.submodels):
        classes.append(f"{priors.scales} for scale parameters")
    yield f"Priors, on the standardised scale, were {_joined(classes)}."
    if priors.terms:
        own = (
            f"{prior} for {term} in the regression of {submodel}"
            for (submodel, term), prior in priors.terms.items()
        )
        yield f"The exceptions, in the data's units, were {_joined(own)}."


def _sampling(imputations: ImputedData, model: SampledModel) -> str:
    settings, stats = model.settings, imputations.idata["sample_stats"]
    sampler = "PyMC's own samplers"
    if settings.sampler == "auto" and model.delegation.kept(model.structure):
        others = " and PyMC's own steps" if model.additions.densities else " and NUTS"
        sampler = f"a blocked Gibbs sampler{others * (not model.is_fast)} in PyMC"
    tune, thin = (_span(stats.variables[name].values) for name in ("tuning_sweeps", "sweeps"))
    varies = ", as set for each chain" if "to" in tune + thin else ""
    return (
        f"We drew {len(imputations):,} imputations with {sampler}: "
        f"{_counted(settings.chains, 'chain')} of {_counted(settings.draws, 'draw')}, with a "
        f"warm-up of {tune} and a thinning interval of {thin} iterations{varies}."
    )


def _span(values: Array) -> str:
    low, high = int(values.min()), int(values.max())
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def _score(study: StudyData, weighting: str) -> Iterator[str]:
    terms = [term.label for term in study.design.terms] or ["an intercept alone"]
    opening = "In each completed data set, we" if study.incomplete else "We"
    yield (
        f"{opening} estimated the propensity score e by {WEIGHTINGS[weighting].method} of "
        f"{study.treatment} on {_joined(terms)}."
    )
    dropped = [name for name in study.confounders if name not in study.score_variables]
    dropped += [name for term in study.design.terms for name in sorted(term.dropped)]
    if dropped:
        yield f"We left out {_joined(dropped)} as constant or redundant."


def _weighting(analysis: Analysis) -> Iterator[str]:
    study, options = analysis.study, analysis.options
    yield from _score(study, options.weighting)
    treated, control = ESTIMANDS[options.estimand].formulas
    yield f"Weights were {treated} for the treated and {control} for controls."
    if options.truncate is None:
        yield "They were not truncated, and were normalised within each arm."
    else:
        yield (
            f"They were capped at their {options.truncate:g} quantile over both arms, with the "
            "cap treated as fixed, and then normalised within each arm."
        )
    yield f"Variances came from {VARIANCES[options.variance].description}."
    level = f"{100 * options.ci_prob:g}% confidence intervals"
    if study.incomplete:
        yield (
            f"We pooled the {len(analysis.imputations):,} estimates by Rubin's rules (the MIte "
            f"method of Leyrat et al.), with Barnard and Rubin's degrees of freedom for {level}."
        )
    else:
        yield f"The {level} used the normal distribution."
    if ratios := [f"{MEASURES[m].title}s" for m in study.kind.measures if MEASURES[m].ratio]:
        yield f"{_joined(ratios).capitalize()} were analysed on the log scale."


def _end(analysis: Analysis, sensitivity: Sequence[str]) -> Iterator[str]:
    yield (
        "We assessed balance by standardised differences"
        + " and Kolmogorov-Smirnov distances" * ("ks_distance" in analysis.draws)
        + "."
    )
    if sensitivity:
        yield f"Sensitivity analyses were: {'; '.join(dict.fromkeys(sensitivity))}."
    models = "score and imputation models" if analysis.study.incomplete else "score model"
    yield (
        "A causal reading assumes no unmeasured confounding, positivity, consistency and correct "
        f"specification of the {models}."
    )
    versions = analysis.versions
    pymc = analysis.imputations.model is not None and "pymc" in versions
    also = f" and PyMC {versions['pymc']}" if pymc else ""
    yield f"We used bayes-psmi {versions['bayes-psmi']}{also}."
