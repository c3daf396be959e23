"""The methods section of a paper, written from what was run."""

import math
from collections.abc import Iterable, Iterator, Sequence

from bayes_psmi.arrays import Array
from bayes_psmi.data.design import observed_rows
from bayes_psmi.data.study import Study
from bayes_psmi.imputation.imputations import Imputations
from bayes_psmi.imputation.specification import Specification
from bayes_psmi.pooling.result import Result
from bayes_psmi.reporting.numbers import percent
from bayes_psmi.weighting.estimands import ESTIMANDS
from bayes_psmi.weighting.iptw import VARIANCES

WEIGHTS = {
    "ATE": ("1/e", "1/(1-e)"),
    "ATT": ("1", "e/(1-e)"),
    "ATC": ("(1-e)/e", "1"),
    "ATO": ("1-e", "e"),
    "ATM": ("min(e, 1-e)/e", "min(e, 1-e)/(1-e)"),
}
"""Each estimand's weights for the treated and for controls, as a paper states them."""

_ELSEWHERE = {
    "frames": "We analysed {m:,} completed data sets that were imputed outside bayes-psmi.",
    "idata": "We analysed {m:,} imputations, the draws of {chains} from a model of our own.",
}


def methods_text(result: Result, sensitivity: Sequence[str] = ()) -> list[str]:
    """A paragraph on the question and the imputation, and one on the weighting."""
    parts = (_question(result), _imputation(result), _weighting(result), _end(result, sensitivity))
    paragraphs = [" ".join(sentences) for sentences in parts]
    return [" ".join(paragraphs[:2]), " ".join(paragraphs[2:])]


def _joined(items: Iterable[str]) -> str:
    *most, last = items
    return f"{', '.join(most)} and {last}" if most else last


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _with_gaps(study: Study, name: str) -> str:
    gaps = study.missing.get(name)
    return f"{name} ({gaps:,} missing, {percent(100 * gaps / len(study.data))}%)" if gaps else name


def _question(result: Result) -> Iterator[str]:
    study, rows = result.study, len(result.study.data)
    subject = f"the risk of {study.outcome} = {study.event}"
    if study.event is None:
        subject = f"the mean of {study.outcome}"
    yield (
        f"In a cohort of {rows:,}, we estimated the average effect of {study.treatment} = "
        f"{study.treated}, compared with {study.treatment} = {study.control}, on {subject} in "
        f"{ESTIMANDS[result.estimand].population} ({result.estimand}), by propensity-score "
        "weighting."
    )
    if not study._incomplete:
        yield "The treatment, the outcome and the score's confounders had no missing values."
        return
    gaps = (_with_gaps(study, name) for name in study._incomplete)
    complete = int(observed_rows(frozenset(study._incomplete), study._columns).sum())
    yield (
        f"Data were incomplete for {_joined(gaps)}, which left "
        f"{_counted(complete, 'complete case')} ({percent(100 * complete / rows)}%)."
    )


def _imputation(result: Result) -> Iterator[str]:
    imputations = result.imputations
    if imputations._source == "complete":
        unused = ", and the auxiliary variables were not used" * bool(result.study.auxiliary)
        yield f"Nothing was imputed{unused}."
        return
    if imputations._source == "model":
        assert imputations._specification is not None
        yield from _model(imputations._specification)
        yield from _priors(imputations._specification)
        yield _sampling(imputations)
    else:
        chains = _counted(imputations._shape[0], "chain")
        yield _ELSEWHERE[imputations._source].format(m=len(imputations), chains=chains)
        yield "[Describe the imputation model here, and say whether it included the outcome.]"
    rhat, ess = (result._table.attrs[name] for name in ("rhat", "ess"))
    if not (math.isnan(rhat) or math.isnan(ess)):
        yield (
            f"Over the effect measures and arm means, the largest R-hat was {rhat:.2f} and the "
            f"smallest effective sample size {ess:,.0f}."
        )


def _model(specification: Specification) -> Iterator[str]:
    study, structure = specification.study, specification.structure
    families = (f"{name}: {plan.parts[-1].description}" for name, plan in structure.plans.items())
    yield (
        "We imputed the missing values from a Bayesian joint model, assuming that they were "
        "missing at random. It was a sequence of regressions, each on the complete confounders "
        f"and the variables before it ({'; '.join(families)})."
    )
    if specification.include_outcome:
        yield "The outcome's regression had interactions of the treatment with every other term."
    else:
        yield "The outcome was left out of the imputation model, which biases the estimate."
    auxiliary = [_with_gaps(study, name) for name in study.auxiliary if name in structure.plans]
    if auxiliary:
        yield f"As auxiliary variables, {_joined(auxiliary)} entered the imputation model only."
    imputed = frozenset(structure.imputed)
    if any(term.variables & imputed and not term.is_plain for term in study._design.terms):
        yield "Transformations and products were computed from the imputed values."


def _priors(specification: Specification) -> Iterator[str]:
    priors = specification.priors
    classes = [f"{priors.intercepts} for intercepts", f"{priors.coefficients} for coefficients"]
    if specification.include_outcome:
        classes.append(f"{priors.interactions} for interactions with the treatment")
    if any(group.is_scale for group in specification.structure.groups):
        classes.append(f"{priors.scales} for scale parameters")
    yield f"Priors, on the standardised scale, were {_joined(classes)}."
    if priors.terms:
        own = (
            f"{prior} for {term} in the regression of {submodel}"
            for (submodel, term), prior in priors.terms.items()
        )
        yield f"The exceptions, in the data's units, were {_joined(own)}."


def _sampling(imputations: Imputations) -> str:
    settings, specification = imputations._settings, imputations._specification
    assert settings is not None
    assert specification is not None
    fast = [submodel.is_fast for submodel in specification.structure.submodels]
    sampler, stats = "PyMC's own samplers", imputations.idata["sample_stats"]
    if settings.sampler == "auto":
        sampler = f"a blocked Gibbs sampler{'' if all(fast) else ' and NUTS'} in PyMC"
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


def _score(study: Study) -> Iterator[str]:
    terms = [term.label for term in study._design.terms] or ["an intercept alone"]
    opening = "In each completed data set, we" if study._incomplete else "We"
    yield (
        f"{opening} estimated the propensity score e by maximum-likelihood logistic regression of "
        f"{study.treatment} on {_joined(terms)}."
    )
    dropped = [name for name in study.confounders if name not in study._score_variables]
    dropped += [name for term in study._design.terms for name in sorted(term.dropped)]
    if dropped:
        yield f"We left out {_joined(dropped)} as constant or redundant."


def _weighting(result: Result) -> Iterator[str]:
    study, options = result.study, result._options
    yield from _score(study)
    treated, control = WEIGHTS[options.estimand]
    yield f"Weights were {treated} for the treated and {control} for controls."
    if options.truncate is None:
        yield "They were not truncated, and were normalised within each arm."
    else:
        yield (
            f"They were capped at their {options.truncate:g} quantile over both arms, with the "
            "cap treated as fixed, and then normalised within each arm."
        )
    yield f"Variances came from {VARIANCES[options.variance]}."
    level, binary = f"{100 * options.ci_prob:g}% confidence intervals", study.event is not None
    if study._incomplete:
        yield (
            f"We pooled the {len(result.imputations):,} estimates by Rubin's rules (the MIte "
            f"method of Leyrat et al.), with Barnard and Rubin's degrees of freedom for {level}."
        )
    else:
        yield f"The {level} used the normal distribution."
    if binary:
        yield "Risk ratios and odds ratios were analysed on the log scale."


def _end(result: Result, sensitivity: Sequence[str]) -> Iterator[str]:
    yield "We assessed balance by standardised differences."
    if sensitivity:
        yield f"Sensitivity analyses were: {'; '.join(dict.fromkeys(sensitivity))}."
    models = "score and imputation models" if result.study._incomplete else "score model"
    yield (
        "A causal reading assumes no unmeasured confounding, positivity, consistency and correct "
        f"specification of the {models}."
    )
    versions = result._versions
    pymc = result.imputations._source == "model" and "pymc" in versions
    also = f" and PyMC {versions['pymc']}" if pymc else ""
    yield f"We used bayes-psmi {versions['bayes-psmi']}{also}."
