"""The target trial's protocol and the methods text, written from what was run."""

from collections.abc import Iterator
from itertools import groupby

from bayes_psmi.effects.measures import MEASURES, measure_of
from bayes_psmi.formula.history import Lag
from bayes_psmi.imputation.model.specification import Specification
from bayes_psmi.messages import joined
from bayes_psmi.messages.references import cite
from bayes_psmi.reporting import cohort_words, estimator_words, methods, sampling_words
from bayes_psmi.reporting.request import LongRequest, Request

_RULES: dict[tuple[float, ...], str] = {
    (): "in each period in which {}, and {other} in any other",
    (1.0,): "from the first period in which {}, and {other} until then",
    (0.0,): "for as long as {}, and {other} from then on",
    (0.0, 1.0): "throughout if {} in the first period, and otherwise {other}",
}
"""What a condition means, by the treatments that nobody leaves."""


def period(request: LongRequest, position: int) -> str:
    return f"{request.labels.noun(request.study.period)} {request.periods[position]}"


def _strategy(request: LongRequest, name: str) -> str:
    exposure, labels = request.study.exposure, request.labels
    given, states = exposure.settings["strategies"][name], ("untreated", "treated")
    if isinstance(given, str):
        when = _RULES[exposure.absorbing].format(labels.condition(given), other=states[0])
        return f"“{name}”: treated {when}."
    steps = [given] if isinstance(given, int) else given
    runs = [(x, [k for k, _ in run]) for x, run in groupby(enumerate(steps), lambda x: x[1])]
    spans = [
        f"{states[x]} in {period(request, at[0])}"
        + f" to {request.periods[at[-1]]}" * (len(at) > 1)
        for x, at in runs
    ]
    return f"“{name}”: {joined(spans) if runs[1:] else f'{states[steps[0]]} in every period'}."


def _strategies(request: LongRequest) -> Iterator[str]:
    yield from (_strategy(request, name) for name in request.study.exposure.regimes)
    yield f"The treated are those with {request.labels.having(request.study.treatment, 1)}."


def _eligibility(request: LongRequest) -> Iterator[str]:
    if request.study.eligibility is None:
        yield "Everyone in the data. [Add the criteria by which the cohort was formed.]"
    else:
        yield from cohort_words.criteria(request, in_full=True)
        yield "Eligibility was judged in the first period."


def _terms(request: LongRequest, name: str) -> str:
    model = request.estimator.model
    design = (model.terms if model and name == "model" else request.estimator.terms[name]).design
    return joined([request.labels.term(term) for term in design.terms]) or "an intercept alone"


def _assignment(request: LongRequest) -> Iterator[str]:
    yield "The target trial would assign a strategy at random at the start."
    given = f", given {_terms(request, 'treatment')}" * bool(request.study.design.terms)
    yield f"Here treatment was observed, and taken to be as good as random in each period{given}."
    if request.estimator.model is None:
        yield "People counted towards every strategy that their treatments had agreed with so far."


def _follow_up(request: LongRequest) -> Iterator[str]:
    study, last = request.study, request.estimator.periods - 1
    ends = ["the event"] * study.kind.is_censored + ["a competing event"] * bool(
        study.kind.competing
    )
    ends += ["loss to follow-up"] * bool(study.endings.losses)
    ends += ["the end of the study"] * bool(study.endings.unexplained)
    ends += ["a departure from the strategy"] * (request.estimator.model is None)
    sooner = ", ".join(ends[:-1]) + " or " * (len(ends) > 1) + "".join(ends[-1:])
    yield (
        f"From the start of {period(request, 0)} to the end of {period(request, last)}"
        + f", or until {sooner}" * bool(ends)
        + "."
    )
    if request.estimator.model is not None and last < study.panel.periods - 1:
        yield f"The model was fitted to all follow-up, up to {period(request, -1)}."


def _outcome(request: LongRequest) -> Iterator[str]:
    kind, labels = request.study.kind, request.labels
    when = "in any period" if kind.is_censored else "as recorded in each person's last period"
    yield f"The outcome was {kind.event_words(labels)}, {when}."
    if kind.competing:
        name = kind.column.name
        others = joined([labels.levels(name).having(labels.level(name, x)) for x in kind.competing])
        yield f"It could not occur after a competing event ({others})."


def _contrast(request: LongRequest) -> Iterator[str]:
    study = request.study
    measures = [study.kind.title(x) for x in study.kind.measures if MEASURES[x].is_effect]
    yield (
        f"The per-protocol effect on {request.labels.subject}, had everyone followed each strategy"
        f"{' and nobody been lost to follow-up' * bool(study.endings.losses)}: the "
        f"{joined(measures)}, against “{study.exposure.regimes[0]}”."
    )
    if study.kind.competing:
        yield "It is a total effect, which includes any that acts through the competing events."


def _analysis(request: LongRequest) -> Iterator[str]:
    each = request.if_imputed(
        f", and pooled over {len(request.analysis.imputations):,} imputations"
    )
    yield f"The effect was estimated by {estimator_words.approach(request)}{each}."


PROTOCOL = {
    "Eligibility": _eligibility,
    "Treatment strategies": _strategies,
    "Assignment": _assignment,
    "Follow-up": _follow_up,
    "Outcome": _outcome,
    "Causal contrast": _contrast,
    "Analysis": _analysis,
}


def _question(request: LongRequest) -> Iterator[str]:
    yield cohort_words.aim(request)
    yield (
        f"We specified the analysis as the emulation of a target trial {cite('target trial')}, in "
        f"data with {len(request.periods)} periods."
    )
    yield from cohort_words.criteria(request, in_full=True)
    yield "The strategies were these."
    yield from _strategies(request)
    yield "In each period, we took the confounders to come first, then treatment, then outcome."


def missing_data(request: LongRequest) -> Iterator[str]:
    if gaps := [methods.with_gaps(request, name) for name in request.study.lacking]:
        yield f"Values were missing for {joined(gaps)}."
        yield "A column that was measured in each period is counted in person-periods."
        if request.study.incomplete and not request.hides_complete:
            yield (
                f"Of {request.study.size:,} people, {request.complete.sum():,} had all that the "
                "analysis needed."
            )
        yield cohort_words.possibly_eligible(request)


def _joint_model(request: Request, specification: Specification) -> Iterator[str]:
    families = (
        f"{request.labels.noun(name)}: {fitted.parts[-1].regression}"
        for name, fitted in specification.structure.fitted.items()
        if name in request.study.columns
    )
    yield (
        "We imputed the missing values from a Bayesian joint model, assuming that they were "
        f"missing at random. It was a sequence of regressions in time order ({'; '.join(families)})"
        ", with coefficients shared over the periods. So each gap was informed by the person's "
        "earlier and later data."
    )
    if specification.include_outcome:
        has_dropout = specification.structure.fitted.keys() - request.study.columns.keys()
        yield f"The model included the outcome{' and loss to follow-up' * bool(has_dropout)}."
    else:
        yield "The outcome was left out of the imputation model, which biases the estimate."
    yield "Lags and sums followed the imputed values. Nothing was imputed after follow-up ended."


def _weights(request: LongRequest) -> Iterator[str]:
    study, terms = request.study, request.estimator.terms
    fits = "logistic regression, pooled over the periods,"
    if not study.exposure.given.pooled:
        fits = "a logistic regression for each period, without any terms that were redundant in it,"
    among = {
        (1.0,): " Nobody stopped treatment, so it was fitted only until they started.",
        (0.0,): " Nobody started treatment later, so it was fitted only until they stopped.",
        (0.0, 1.0): " Nobody changed treatment, so it was fitted to the first period alone.",
    }.get(study.exposure.absorbing, "")
    yield (
        f"{request.prose.we} modelled the treatment by {fits} on "
        f"{_terms(request, 'treatment')}.{among}"
    )
    if is_modelled := "dropout" in terms and bool(study.endings.losses):
        yield f"We modelled loss to follow-up in the same way, on {_terms(request, 'dropout')}."
    elif study.endings.losses:
        yield "Loss to follow-up was not modelled."
    yield (
        "A person's weight in a period was the inverse of the probability of their treatments"
        f"{' and of staying in follow-up' * is_modelled} so far "
        f"{cite('marginal structural model')}."
    )
    if any(isinstance(x, Lag) for each in terms.values() for x in each.histories.each.values()):
        yield "A lag from before the first period was taken as 0."
    if (name := "treatment's numerator") in terms:
        yield (
            f"The weights were stabilised by the same probabilities given {_terms(request, name)}"
            f"{' and, for follow-up, the present treatment' * is_modelled}."
        )
    else:
        yield "The weights were not stabilised."
    if (quantile := request.analysis.options.truncate) is None:
        yield "They were not truncated."
    else:
        among = ", among each strategy's followers" * (request.estimator.model is None)
        yield f"They were capped at their {quantile:g} quantile in each period{among}."
    yield f"We assessed balance in each period by standardised differences {cite('balance')}."


def model_name(request: LongRequest) -> str:
    kind = request.study.kind
    if kind.is_censored:
        return "pooled logistic regression"
    return "logistic regression" if kind.regression_family == "binomial" else "linear regression"


def _effects(request: LongRequest) -> Iterator[str]:
    kind, estimator = request.study.kind, request.estimator
    if estimator.model is not None:
        yield (
            f"The marginal structural model was a weighted {model_name(request)} of "
            f"{kind.event_words(request.labels)} on {_terms(request, 'model')}."
        )
        yield "Competing events had a regression on the same terms." * bool(kind.competing)
        yield f"Each strategy's {kind.noun} was the average of its predictions over the cohort."
    elif kind.is_censored and estimator.is_product_limit:
        name = "Aalen-Johansen" if kind.competing else "Kaplan-Meier"
        yield f"Each strategy's risk was the weighted {name} estimate among its followers."
    else:
        until = " to the end, or until an event" * kind.is_censored
        yield f"Each strategy's {kind.noun} was the weighted one of those who followed it{until}."
    how = "that treats the weights as known"
    if request.analysis.options.variance == "sandwich":
        how = f"that stacks every model of the weights {cite('M-estimation')}"
    yield f"Variances came from the sandwich {how}, with the person as the cluster."
    yield from estimator_words.pooling(request)
    yield "Each strategy's risk was analysed on the complementary log-log scale." * kind.is_censored
    yield from estimator_words.together(request)


def compared(request: LongRequest) -> set[str]:
    """The methods that have an estimate to show."""
    estimates = request.analysis.summary()["estimate"].dropna().index
    found = {method for method, x in estimates if measure_of(x).is_effect}
    found -= set(request.hidden_methods)
    return found if request.study.incomplete else found - {"LOCF", "CC"}


def _comparisons(request: LongRequest) -> Iterator[str]:
    names = {
        "LOCF": "the last value carried forward",
        "CC": "the complete cases",
        "crude": "no adjustment",
    }
    shown = compared(request)
    if used := [text for name, text in names.items() if name in shown]:
        yield f"For comparison, we repeated the analysis with {joined(used)}."
    yield request.if_imputed(
        "Imputation would be biased if values went unrecorded because they had not changed "
        f"{cite('gaps over time')}."
    )
    if "g-formula" in shown:
        yield (
            f"We also applied the g-formula {cite('g-formula')} to the posterior of the imputation "
            f"model {cite('Bayesian g-formula')}. Under each draw, we simulated each strategy "
            "forward from the people's first period, without loss to follow-up, and averaged by a "
            "Bayesian bootstrap of the people."
        )


def _assumptions(request: LongRequest) -> Iterator[str]:
    study, estimator = request.study, request.estimator
    models = ["the imputation model"] * bool(study.incomplete) + ["the models of the weights"]
    models += ["the marginal structural model"] * (estimator.model is not None)
    yield (
        "A causal reading assumes no unmeasured confounding and positivity in every period, "
        f"consistency, and correct specification of {joined(models)}."
    )
    if study.endings.losses:
        given = "the terms of its model" if "dropout" in estimator.terms else "the treatment"
        yield f"It also assumes that loss to follow-up depended only on {given}."


def methods_text(request: LongRequest) -> list[str]:
    parts: methods.Parts = (
        (_question,),
        (missing_data, lambda request: methods.imputation(request, _joint_model)),
        (sampling_words.convergence,),
        (_weights,),
        (_effects,),
        (_comparisons, methods.sensitivity, cohort_words.alternatives),
        (_assumptions, methods.disclosure, methods.software),
    )
    return methods.paragraphs(request, parts)
