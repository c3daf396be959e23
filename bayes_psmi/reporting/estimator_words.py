"""The sample, the weights, the estimator and its variance, in the words of a methods section."""

import math
from collections.abc import Iterator

from bayes_psmi.messages import counted, joined
from bayes_psmi.messages.references import cite
from bayes_psmi.reporting.request import Request
from bayes_psmi.results.longitudinal import how_estimated, long_estimator
from bayes_psmi.results.matched_pooling import pooling_sentence


def approach(request: Request) -> str:
    """The method in a few words."""
    if over_time := long_estimator(request.analysis):
        return how_estimated(over_time)
    options = request.analysis.options
    return options.adjustment.approach + options.estimator.approach


def sample(request: Request) -> Iterator[str]:
    sampling, name = request.study.sampling, request.labels.noun
    groupings = ((sampling.clusters, "clusters"), (sampling.strata, "strata"))
    if groups := [f"{g.count:,} {noun} ({name(g.name)})" for g, noun in groupings if g is not None]:
        who = "Participants were in" if request.study.counted.all() else "The whole sample had"
        yield f"{who} {' within '.join(groups)}."
    if sampling.weighted_by is not None:
        yield (
            f"We used sampling weights ({name(sampling.weighted_by)}), so the estimates refer to "
            "the population that these participants represent."
        )
    if request.study.eligibility is not None:
        if not sampling.counted.all():
            yield "Those who were excluded stayed in the sampling design, with a weight of 0."
    elif outside := request.study.rows - request.study.size:
        rows = "Other rows" if request.small.any(outside) else f"Another {counted(outside, 'row')}"
        kept = "the sampling design" + request.if_imputed(" and the imputation model")
        yield f"{rows} had a sampling weight of 0, and entered only {kept}."


def weights(request: Request) -> Iterator[str]:
    study, labels, adjustment = request.study, request.labels, request.analysis.options.adjustment
    yield from adjustment.methods(request.prose)
    dropped = [labels.noun(n) for n in study.confounders if n not in study.score_variables]
    dropped += [labels.coefficients[n] for term in study.design.terms for n in sorted(term.dropped)]
    if dropped:
        yield f"We left out {joined(dropped)} as constant or redundant."
    yield from adjustment.weight_words(request.prose)
    yield request.words.scaling()


def balance_measure(request: Request, *, in_full: bool = False) -> str:
    """What follows "We assessed balance by"."""
    if not (pairs := request.study.exposure.pairs):
        return "the weighted correlation of each term with the dose"
    distances = in_full and "ks_distance" in request.analysis.draws
    return (
        f"standardised differences{' and Kolmogorov-Smirnov distances' * distances}"
        f"{' between every pair of arms' * (len(pairs) > 1)} {cite('balance')}"
    )


def balance(request: Request) -> Iterator[str]:
    others = request.labels.design.terms[len(request.study.design.terms) :]
    also = ", also in squares and products of the terms" * any(not t.is_plain for t in others)
    yield f"We assessed balance by {balance_measure(request, in_full=True)}{also}."


def effects(request: Request) -> Iterator[str]:
    return request.analysis.options.estimator.methods(request.study.kind, request.prose)


def variance(request: Request) -> Iterator[str]:
    sampling = request.study.sampling
    yield request.words.variance()
    if math.isfinite(sampling.design_df):
        units = "participants" if sampling.clusters is None else "clusters"
        within = "" if sampling.strata is None else " within strata"
        if request.words.is_linearised:
            yield (
                f"They were design-based, by linearisation, with the {units} as sampling units "
                f"drawn with replacement{within}."
            )
        yield (
            f"The design had {sampling.design_df:,.0f} degrees of "
            f"freedom ({units} minus {'one' if sampling.strata is None else 'strata'}"
            f"{', counting those with participants' * (not sampling.counted.all())})."
        )


def pooling(request: Request) -> Iterator[str]:
    study, kind, rules = request.study, request.study.kind, cite("Rubin's rules")
    designed = math.isfinite(study.sampling.design_df)
    if own := pooling_sentence(request.analysis.options, request.analysis.draws):
        yield own
    elif study.incomplete:
        yield (
            f"We pooled the {len(request.analysis.imputations):,} estimates of the effect by "
            f"Rubin's rules {rules}, an approach known as MIte {cite('MIte')}. The "
            f"{request.interval}s used small-sample degrees of freedom "
            f"{cite('degrees of freedom')}{', starting from those of the design' * designed}."
        )
    else:
        distribution = "t distribution with those" if designed else "normal distribution"
        yield f"The {request.interval}s used the {distribution}{' degrees of freedom' * designed}."
    for sentence in kind.scales(request.prose):
        yield sentence.replace("ach arm's", f"ach {request.treatment.regime}'s")


def joint_null(request: Request) -> str:
    """What the joint test is of, or nothing if the only contrast's own test is the same."""
    if request.study.exposure.is_quantity:
        return "that the curve is flat"
    regimes = "strategies" if long_estimator(request.analysis) else "arms"
    return f"that all the {regimes} are alike" * (len(request.study.exposure.regimes) > 2)


def together(request: Request) -> Iterator[str]:
    if null := joint_null(request):
        between = request.if_imputed(" that allowed for the variation between imputations")
        yield f"We tested {null} by a Wald test{between}."
    if len(request.study.exposure.contrasts) > 1:
        yield (
            "Simultaneous intervals and adjusted p values, for all the contrasts of a measure, "
            "came from the distribution of the largest of their correlated test statistics."
        )


def assumptions(request: Request) -> Iterator[str]:
    study, options = request.study, request.analysis.options
    model = options.estimator.relies_on(options.adjustment.model, options.estimand)
    models = [*["the imputation model"] * bool(study.incomplete), model]
    models += ["the dose-response curve"] * study.exposure.is_quantity
    models[:0] = ["the model of censoring"] * (options.censoring is not None)
    yield (
        "A causal reading assumes no unmeasured confounding, positivity, consistency and correct "
        f"specification of {joined(models)}."
    )
    if study.kind.is_censored:
        given = ", given the terms of its model" * (options.censoring is not None)
        where = "at each dose" if study.exposure.is_quantity else "in each arm"
        yield f"It also assumes that censoring was independent of the outcome {where}{given}."
