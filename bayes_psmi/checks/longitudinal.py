"""What the weights of a treatment that varies over time give reason to doubt."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from bayes_psmi.checks.weights import dominant_share
from bayes_psmi.columns.suspects import plain
from bayes_psmi.effects.measures import contrast_name, measure_name
from bayes_psmi.effects.rubin import mean_over_draws
from bayes_psmi.estimation.longitudinal.horizon import FEW_FOLLOWERS, position_of
from bayes_psmi.estimation.options import Options
from bayes_psmi.messages import Message, Note, doubt, remark, say
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.study.longitudinal.data import LongData

IMBALANCE = 10.0
"""In percent, the usual limit for a standardised difference."""
_SURE = 4.0
"""Standard errors by which it must also differ from 0, among so many terms and periods."""
_LEAST_JUDGED = 10
"""The effective size of an arm below which its standardised differences are far from normal."""
_MISFIT_P, _MISFIT_LOG_ODDS = 1e-4, 0.1
_APART = 2.5
_FEW_EVENTS = 5
_LEAST_EFFECTIVE = 20
_MEAN_WEIGHT = (0.8, 1.25)
"""Stabilised weights have an expected mean of 1 if their models are right."""


def periods_used(study: LongData, options: Options) -> int:
    """How many the estimates rest on. A marginal structural model is fitted to them all."""
    if options.horizon is None or study.exposure.given.model is not None:
        return study.panel.periods
    return periods_reported(study, options)


def periods_reported(study: LongData, options: Options) -> int:
    if options.horizon is None:
        return study.panel.periods
    return position_of(study, options.horizon, "horizon") + 1


def in_period(study: LongData, position: int) -> Message:
    return say("{name:column} {x:number}", name=study.period, x=plain(study.periods[position]))


def sequential_notes(study: LongData, draws: xr.Dataset, options: Options) -> Iterator[Note]:
    used = periods_used(study, options)
    yield from _follower_doubts(study, draws, periods_reported(study, options))
    yield from _period_doubts(study, draws, used)
    yield from _balance_doubts(study, draws, used)
    if study.exposure.given.model is not None:
        yield from _model_weight_doubts(study, draws)
    if (separated := mean_over_draws(draws, "separated")[:used]).sum() >= 0.5:
        yield doubt(
            "treatment_determined",
            "The treatment's model predicts it perfectly in {n:count|row}, first in {when}. Such "
            "people could not have followed every strategy, and nobody's weight stands in for "
            "them. Use fewer terms, or strategies that everyone could follow.",
            n=separated.sum(),
            when=in_period(study, int((separated > 0).argmax())),
        )
    if (lost := mean_over_draws(draws, "separated_dropouts")[: used - 1].sum()) >= FEW_FOLLOWERS:
        yield doubt(
            "dropout_determined",
            "The terms in {censoring=} predict dropout perfectly for {n:count} of the people, so "
            "nobody's weight stands in for them. Use fewer terms, or leave such people out.",
            n=lost,
        )
    for name, what in (("coefficient", "the treatment's model"), ("model_coefficient", "{model=}")):
        if name in draws:
            lacking = np.isnan(draws[name].values).any(axis=(0, 1))
            if lacking.any() and not lacking.all():
                yield remark(
                    "redundant_over_time",
                    "In the rows to which {what} is fitted, {names:columns} is constant or follows "
                    "from the other terms, so it is left out.",
                    what=say(what),
                    names=draws.indexes[draws[name].dims[-1]][lacking],
                )
    if capped := mean_over_draws(draws, "capped")[:used].sum():
        yield remark(
            "truncated_by_period",
            "The weights are capped at their {q:number|g} quantile in each period{among}, which "
            "changes {n:count|row}. That trades some bias for precision.",
            q=options.truncate,
            among=" among each strategy's followers" * (study.exposure.given.model is None),
            n=capped,
        )


def _follower_doubts(study: LongData, draws: xr.Dataset, periods: int) -> Iterator[Note]:
    is_modelled = study.exposure.given.model is not None
    remedy = say("an earlier {horizon=}, ") * study.kind.is_censored
    for k, name in enumerate(study.exposure.regimes):
        count, effective, share = (
            np.nan_to_num(draws[x].values[:, :, k, :periods]).mean(axis=(0, 1))
            for x in ("followers", "effective_size", "largest_weight_share")
        )
        # A final outcome takes its weights from the last period alone.
        is_used = study.kind.is_censored | (np.arange(periods) == periods - 1)
        is_thin = (effective < _LEAST_EFFECTIVE) | (share > [dominant_share(x or 1) for x in count])
        if (few := count < FEW_FOLLOWERS).any():
            yield doubt(
                "followers_run_out",
                "The strategy {name!r} runs out of followers: it has {n:count} in {when}. {then} "
                "Consider {remedy}longer periods, or a strategy that more people follow.",
                name=name,
                n=count[few.argmax()],
                when=in_period(study, int(few.argmax())),
                then="From there on its estimate rests on the form of the model."
                if is_modelled
                else "Its estimate and interval cannot be trusted.",
                remedy=remedy,
            )
        elif is_modelled:
            continue
        elif (is_thin & is_used).any():
            worst = int(np.where(is_thin & is_used, effective, np.inf).argmin())
            yield doubt(
                "few_effective_followers",
                "In {when}, the {n:count} followers of {name!r} have an effective sample size of "
                "{size:figure|,.0f}, and one of them has {share:figure|.0%} of the weight. The "
                "interval may be too narrow. Consider {remedy}or {truncate=0.99}.",
                when=in_period(study, worst),
                n=count[worst],
                name=name,
                size=effective[worst],
                share=share[worst],
                remedy=remedy + say("fewer terms, "),
            )
        if "follower_events" in draws and not is_modelled:
            events = mean_over_draws(draws, "follower_events")[k, :periods].sum()
            if events < _FEW_EVENTS:
                yield doubt(
                    "few_follower_events",
                    "The followers of {name!r} have {n:count|event}, which is too few for its "
                    "interval to be trusted.",
                    name=name,
                    n=events,
                )


def _model_weight_doubts(study: LongData, draws: xr.Dataset) -> Iterator[Note]:
    at_risk, effective, mean = (
        mean_over_draws(draws, x) for x in ("at_risk", "weight_effective_size", "mean_weight")
    )
    is_large = at_risk >= 5 * _LEAST_EFFECTIVE
    if (few := is_large & (effective < np.maximum(_LEAST_EFFECTIVE, at_risk / 50))).any():
        yield doubt(
            "uneven_weights",
            "In {when}, the weights leave an effective sample size of {size:figure|,.0f} of "
            "{n:count} people, so the interval may be too narrow. Consider a fuller {numerator=}, "
            "or {truncate=0.99}.",
            when=in_period(study, first := int(few.argmax())),
            size=effective[first],
            n=at_risk[first],
        )
    # The mean of n weights has a relative standard error of sqrt(1 / ESS - 1 / n).
    with np.errstate(divide="ignore", invalid="ignore"):
        is_sure = np.abs(np.log(mean)) > _SURE * np.sqrt(1 / effective - 1 / at_risk)
    off = is_large & is_sure & ((mean < _MEAN_WEIGHT[0]) | (mean > _MEAN_WEIGHT[1]))
    if study.exposure.given.numerator is not None and off.any():
        yield doubt(
            "mean_weight",
            "The stabilised weights should have a mean of about 1, and in {when} it is "
            "{mean:figure|.2f}. Either a model lacks a term, such as the period, or some people "
            "could not have had either treatment.",
            when=in_period(study, first := int(off.argmax())),
            mean=mean[first],
        )


def _period_doubts(study: LongData, draws: xr.Dataset, periods: int) -> Iterator[Note]:
    """By a score test of a term for each period, where the counts are large enough for one."""
    excess, variance = (mean_over_draws(draws, f"excess_treated{x}") for x in ("", "_variance"))
    is_tested = (variance >= _FEW_EVENTS) & (np.arange(excess.size) < periods)
    squares = is_tested * excess**2 / np.maximum(variance, _FEW_EVENTS)
    total, df = squares.sum(), is_tested.sum()
    # An excess over its variance is about the shift in the period's log odds.
    if total - df > _MISFIT_LOG_ODDS**2 * (variance @ is_tested) and chdtrc(df, total) < _MISFIT_P:
        treated = mean_over_draws(draws, "deciding")[worst := int(squares.argmax()), 0]
        yield doubt(
            "treatment_depends_on_period",
            "The treatment depends on the period in a way that its model lacks: in {when} the "
            "model expects {expected:figure|,.0f} treated, and finds {n:count}. Add {term:text} or "
            "a curve in the period to the confounders, or use {pooled=False}.",
            when=in_period(study, worst),
            expected=treated - excess[worst],
            n=treated,
            term=f"C({study.period if study.period.isidentifier() else f'`{study.period}`'})",
        )


def _balance_doubts(study: LongData, draws: xr.Dataset, periods: int) -> Iterator[Note]:
    """In each period, and then over them all, which can be judged even if few start in each."""

    def stacked(by_period: str, overall: str) -> Array:
        own = mean_over_draws(draws, by_period)[:periods]
        return np.vstack([own, mean_over_draws(draws, overall)])

    sizes, terms = np.abs(stacked("imbalance", "overall_imbalance")), draws.indexes["balance_term"]
    arms = stacked("deciding_effective_size", "overall_effective_size")
    noise = 100 * np.sqrt((1 / np.maximum(arms, 1)).sum(axis=1))
    limits = np.maximum(IMBALANCE, _SURE * noise)[:, None]
    excess = np.where(arms.min(axis=1)[:, None] < _LEAST_JUDGED, 0, np.nan_to_num(sizes / limits))
    if excess.max(initial=0) <= 1:
        return
    period, term = np.unravel_index(excess.argmax(), excess.shape)
    remedy = say("Add it to the confounders")
    if terms[term] in study.design.names:
        remedy = say("Add a curve in it")
        remedy += say(", or its product with the last treatment") * (not study.exposure.absorbing)
        remedy += (
            say(", or let its coefficient change with the period, as {pooled=False} does")
            * study.exposure.given.pooled
        )
    when = say("in {x}", x=in_period(study, int(period))) if period < periods else say("overall")
    yield doubt(
        "imbalance_over_time",
        "After weighting, {term:column} still differs between the treated and the untreated by "
        "{size:figure|.0f}% of an SD {when}. {remedy}.",
        term=terms[term],
        size=sizes[period, term],
        when=when,
        remedy=remedy,
    )


def disagreement_notes(study: LongData, table: xr.Dataset) -> Iterator[Note]:
    """Whether the g-formula lies further from a weighted effect than chance would put it.

    It is the more precise, so their difference varies at most as much as the weighted estimate.
    """
    labels = [x for x in study.targets if measure_name(x) == study.kind.measures[0]]
    both = table.sel({"method": ["MIte", "g-formula"], "measure": labels})
    difference, variance = (
        np.subtract(*both["estimate"].values),
        both["variance"].values.max(axis=0),
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        apart = np.nan_to_num(np.abs(difference) / np.sqrt(variance))
    if apart.max() > _APART:
        yield doubt(
            "g_formula_disagrees",
            "For {contrast:text}, the g-formula and weighting are {z:figure|.1f} standard errors "
            "apart. Weighting rests on the models for treatment and dropout, and the g-formula on "
            "those for the confounders and the outcome, so at least one of them is wrong. Check "
            "the balance, the followers and the imputations. If those are sound, report the "
            "weighted estimate, and say that the two differ.",
            contrast=contrast_name(labels[apart.argmax()]),
            z=apart.max(),
        )
