"""The sample, the weights, the estimator and its variance, in the words of a methods section."""

import math
from collections.abc import Iterator

from bayes_psmi.adjustment import WEIGHTINGS
from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.effects.measures import MEASURES
from bayes_psmi.estimation.variances import VARIANCES
from bayes_psmi.messages import joined, number
from bayes_psmi.messages.numbers import sentence_case
from bayes_psmi.outcomes.rate import Rate
from bayes_psmi.outcomes.time_to_event import TimeToEvent
from bayes_psmi.reporting.references import cite
from bayes_psmi.reporting.request import Request

_VARIANCE_SOURCES = {"sandwich": "sandwich", "paper": "Williamson"}
_REWEIGHTED = {"ATE": "each arm", "ATT": "the controls", "ATC": "the treated"}


def approach(request: Request) -> str:
    """The method in a few words."""
    options = request.analysis.options
    weighting = WEIGHTINGS[options.weighting]
    name = "propensity-score weighting" if weighting.uses_score else weighting.name
    return name + " augmented by outcome regression" * options.augment


def units_footnote(request: Request) -> str:
    """For a table of effects: the times that they are at, and their units."""
    kind, horizon = request.study.kind, request.analysis.options.horizon
    if kind.follow_up is None:
        return ""
    time = request.labels.column(kind.follow_up.name)
    if horizon is None:
        return f"Rates and their difference are per unit of {time}."
    return (
        f"Risks and restricted means are up to the horizon, {time} = {number(horizon)}, and the "
        "restricted means are in those units. The hazard ratio is over all follow-up."
    )


def sample(request: Request) -> Iterator[str]:
    sampling, name = request.study.sampling, request.labels.column
    groupings = ((sampling.clusters, "clusters"), (sampling.strata, "strata"))
    if groups := [f"{g.count:,} {noun} ({name(g.name)})" for g, noun in groupings if g is not None]:
        yield f"Participants were in {' within '.join(groups)}."
    if sampling.weighted_by is not None:
        yield (
            f"We used sampling weights ({name(sampling.weighted_by)}), so the estimates refer to "
            "the population that these participants represent."
        )


def weights(request: Request) -> Iterator[str]:
    study, labels, options = request.study, request.labels, request.analysis.options
    weighting = WEIGHTINGS[options.weighting]
    terms = joined([labels.term(term) for term in study.design.terms])
    opening = "In each completed data set, we" if study.incomplete else "We"
    if weighting.uses_score:
        yield (
            f"{opening} estimated the propensity score e by {weighting.method} of "
            f"{labels.column(study.treatment)} on {terms or 'an intercept alone'}"
            f"{', fitted with the sampling weights' * request.is_weighted}."
        )
    else:
        start = "the sampling weights" if request.is_weighted else "equal weights"
        yield (
            f"{opening} weighted {_REWEIGHTED[options.estimand]} by entropy balancing "
            f"{cite('entropy')}. Of all weights that reproduce the means of {terms or 'no term'} "
            f"in {ESTIMANDS[options.estimand].population}, these are the closest to {start}."
        )
    if weighting.uses_score and weighting.balances:
        yield (
            "Its coefficients were those that gave the arms the same weighted mean of every term, "
            f"which is the just-identified covariate balancing propensity score {cite('cbps')}."
        )
    dropped = [labels.column(n) for n in study.confounders if n not in study.score_variables]
    dropped += [labels.coefficients[n] for term in study.design.terms for n in sorted(term.dropped)]
    if dropped:
        yield f"We left out {joined(dropped)} as constant or redundant."
    if weighting.uses_score:
        treated, control = ESTIMANDS[options.estimand].formulas
        yield (
            f"Weights were {treated} for the treated and {control} for controls {cite('weights')}, "
            f"unstabilised{', and multiplied by the sampling weights' * request.is_weighted}."
        )
    yield _truncation(request)


def _truncation(request: Request) -> str:
    truncate, hazards = request.analysis.options.truncate, request.analysis.options.horizon
    normalised = "normalised within each arm" + " except for the hazard ratio" * bool(hazards)
    if truncate is None:
        return f"They were not truncated, and were {normalised}."
    if request.is_weighted:
        return (
            "The factor by which they multiply the sampling weights was capped at its weighted "
            f"{truncate:g} quantile over both arms, with the cap treated as fixed. They were then "
            f"{normalised}."
        )
    return (
        f"They were capped at their {truncate:g} quantile over both arms, with the cap treated as "
        f"fixed, and then {normalised}."
    )


def balance(request: Request) -> Iterator[str]:
    distances = " and Kolmogorov-Smirnov distances" * ("ks_distance" in request.analysis.draws)
    others = request.labels.design.terms[len(request.study.design.terms) :]
    also = ", also in squares and products of the terms" * any(not t.is_plain for t in others)
    yield f"We assessed balance by standardised differences{distances} {cite('balance')}{also}."


def effects(request: Request) -> Iterator[str]:
    kind, options = request.study.kind, request.analysis.options
    if isinstance(kind, TimeToEvent):
        yield from _time_to_event(request, kind)
    elif isinstance(kind, Rate):
        yield "Each arm's rate was its weighted number of events over its weighted person-time."
    elif options.augment:
        model, mean = ("linear", "mean") if kind.event is None else ("logistic", "risk")
        fitted = "with the sampling weights alone" if request.is_weighted else "without weights"
        yield (
            f"For an augmented (doubly robust) estimate, we fitted a {model} regression of the "
            f"outcome on the same terms in each arm, {fitted}. Each arm's {mean} was the mean of "
            f"its regression's predictions in {ESTIMANDS[options.estimand].population}, plus the "
            "weighted mean of its residuals."
        )


def _time_to_event(request: Request, kind: TimeToEvent) -> Iterator[str]:
    labels, horizon = request.labels, request.analysis.options.horizon
    assert horizon is not None
    at = f"the horizon, {labels.column(kind.time.name)} = {number(horizon)},"
    if kind.competing:
        others = joined([labels.level(kind.column.name, x) for x in kind.competing], "or")
        yield (
            f"We took {labels.column(kind.column.name)} = {others} as a competing event. Each "
            f"arm's risk by {at} was its cumulative incidence from the weighted Aalen-Johansen "
            "estimator, and its restricted mean time lost was the area under that curve."
        )
    else:
        yield (
            f"Each arm's risk by {at} came from the weighted Kaplan-Meier estimator, and its "
            "restricted mean survival was the area under the survival curve up to that time."
        )
    if any(note.text.startswith("No horizon was given") for note in request.analysis.notes):
        yield "The horizon was not set in advance, but chosen from the numbers still at risk."
    yield (
        f"The {kind.title('HR')} came from a weighted Cox model with the treatment as its only "
        "term, over all follow-up and not only up to the horizon, with Breslow's method for ties."
    )
    if (design := request.analysis.estimator.censoring) is not None:
        yield (
            "We also weighted by the inverse probability of remaining uncensored "
            f"{cite('censoring')}, from a Cox model of censoring on "
            f"{joined([labels.term(term) for term in design.terms])}, fitted in each arm"
            f"{request.if_imputed(' of each completed data set')}"
            f"{' with the sampling weights' * request.is_weighted}. These weights changed with "
            "time and were not truncated. For the hazard ratio they were stabilised, so that each "
            "arm kept its total weight at risk."
        )


def variance(request: Request) -> Iterator[str]:
    options, sampling = request.analysis.options, request.study.sampling
    weighting, description = WEIGHTINGS[options.weighting], VARIANCES[options.variance].description
    if not weighting.uses_score:
        description = description.replace("the score", "the weights")
    if options.censoring is not None:
        fixed = options.variance == "fixed"
        description += ", including those for censoring" if fixed else " and the model of censoring"
    description += " and the outcome regressions" * options.augment
    # The sources derive the variance of a weighted mean under a maximum-likelihood score.
    plain = not weighting.balances and request.study.kind.follow_up is None
    source = _VARIANCE_SOURCES.get(options.variance) if plain else None
    yield f"Variances came from {description}{f' {cite(source)}' if source else ''}."
    if math.isfinite(sampling.design_df):
        units = "participants" if sampling.clusters is None else "clusters"
        within = "" if sampling.strata is None else " within strata"
        yield (
            f"They were design-based, by linearisation, with the {units} as sampling units drawn "
            f"with replacement{within}. The design had {sampling.design_df:,.0f} degrees of "
            f"freedom ({units} minus {'one' if sampling.strata is None else 'strata'})."
        )


def pooling(request: Request) -> Iterator[str]:
    study, kind, rules = request.study, request.study.kind, cite("Rubin's rules")
    designed = math.isfinite(study.sampling.design_df)
    if study.incomplete:
        yield (
            f"We pooled the {len(request.analysis.imputations):,} estimates of the effect by "
            f"Rubin's rules {rules}, an approach known as MIte {cite('MIte')}. The "
            f"{request.interval}s used small-sample degrees of freedom "
            f"{cite('degrees of freedom')}{', starting from those of the design' * designed}."
        )
    else:
        distribution = "t distribution with those" if designed else "normal distribution"
        yield f"The {request.interval}s used the {distribution}{' degrees of freedom' * designed}."
    logged = [f"{kind.title(m)}s" for m in kind.measures if MEASURES[m].ratio]
    logged += ["each arm's rate"] * isinstance(kind, Rate)
    if logged:
        yield f"{sentence_case(joined(logged))} were analysed on the log scale."
    if isinstance(kind, TimeToEvent):
        source = request.if_imputed(f" {cite('pooled risks')}")
        yield (
            f"Each arm's risk was {request.if_imputed('pooled and ')}given its interval on the "
            f"complementary log-log scale{source}, unless it was 0 or 1."
        )


def assumptions(request: Request) -> Iterator[str]:
    study, options = request.study, request.analysis.options
    uses_score = WEIGHTINGS[options.weighting].uses_score
    model = "the score model" if uses_score else "the terms that were balanced"
    if options.augment and options.estimand in _REWEIGHTED:
        model = f"either {model} or the outcome regressions"
    models = [*["the imputation model"] * bool(study.incomplete), model]
    models[:0] = ["the model of censoring"] * (options.censoring is not None)
    yield (
        "A causal reading assumes no unmeasured confounding, positivity, consistency and correct "
        f"specification of {joined(models)}."
    )
    if isinstance(study.kind, TimeToEvent):
        given = ", given the terms of its model" * (options.censoring is not None)
        yield f"It also assumes that censoring was independent of the outcome in each arm{given}."
