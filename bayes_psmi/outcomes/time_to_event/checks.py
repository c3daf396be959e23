"""Doubts about a time to an event: hazards that are not proportional, and selective censoring."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.effects.measures import Measure, contrast_name, linearised, measure_name
from bayes_psmi.effects.rubin import SAMPLE, mean_over_draws, pooled_table
from bayes_psmi.messages import Message, Note, doubt, percent, printable, remark, say, voiced
from bayes_psmi.messages.numbers import p_value_text
from bayes_psmi.messages.phrases import short
from bayes_psmi.messages.prose import Names
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.hazards.cox import Cox
from bayes_psmi.numerics.hazards.risk_sets import ratio
from bayes_psmi.outcomes.base import Evidence, Sample
from bayes_psmi.outcomes.time_to_event.arms import FollowedRows

_EARLY, _LATE = "early log hazard ratio", "late log hazard ratio"
PERIODS = {
    "early": Measure("log hazard ratio up to the median event time", of={_EARLY: 1}),
    "late": Measure("log hazard ratio after it", of={_LATE: 1}),
    "change": Measure("their difference", of={_EARLY: -1, _LATE: 1}),
}
_FAR, _FAR_LEVEL = 1.5, 0.01
"""The factor by which the hazard ratio must change, and the level at which that must be shown."""
_CLEAR, _CLEAR_LEVEL = 0.15, 0.005
"""The log hazard ratio of censoring, for one SD of a term, and the level shared among the terms."""
_TIES_MATTER, _TIES_SHIFT = 0.25, 0.01
"""A change in the log hazard ratio, in standard errors and as it stands."""
_BRIDGE, _DRIFT = 2.2, 0.075
"""A Brownian bridge passes the first once in 8,000. The second is a score, for a unit of
information, that a change of 0.3 in the log hazard ratio for one SD gives half way through."""
_FEW_CENSORED = 20
_EFFICIENCY = 0.25
_SELDOM, _SELDOM_SHARE = 0.02, 0.05
"""A chance of being followed to the horizon, and the share of an arm that may have less."""


def _most_changed(periods: pd.DataFrame) -> tuple[Array, float, Message]:
    """For the contrast whose change is clearest: its ``PERIODS``, the p-value with Bonferroni's
    correction for the number of contrasts, and the words that name it.
    """
    estimates, p = (
        periods[x].to_numpy().reshape(-1, len(PERIODS)) for x in ("estimate", "p_value")
    )
    k = int(np.nan_to_num(p[:, -1], nan=2).argmin())
    contrast = contrast_name(periods.index[k * len(PERIODS)])
    words = say(" of {x:text}", x=contrast) * bool(contrast)
    return estimates[k], float(np.minimum(len(p) * p[k, -1], 1)), words


def hazard_line(kind: FollowedRows, periods: pd.DataFrame, names: Names) -> dict[str, Message]:
    estimates, p, contrast = _most_changed(periods)
    early, late, _ = np.exp(estimates)
    line = say(
        "hazard ratio{of} {early:figure} up to {time:figure}, and {late:figure} "
        "after it ({p:figure})",
        of=contrast,
        early=names.ratio(early),
        late=names.ratio(late),
        time=printable(names.time(kind.time.name, kind.median_event_time)),
        p=p_value_text(p)
        + ", adjusted for the number of contrasts" * (len(periods) > len(PERIODS)),
    )
    return {} if math.isnan(p) else {"Hazards": line}


def hazard_doubts(kind: FollowedRows, evidence: Evidence) -> Iterator[Note]:
    (early, late, change), p, contrast = _most_changed(evidence.checks)
    if abs(change) > math.log(_FAR) and p < _FAR_LEVEL:
        yield doubt(
            "non_proportional_hazards",
            "The hazards are far from proportional: the hazard ratio{of} is {early:figure|.2f} up "
            "to the median time of the events, {split:figure}, and {late:figure|.2f} after it. The "
            "overall hazard ratio is an average that depends on the length of follow-up. {remedy}.",
            of=contrast,
            remedy="Report the risks and the restricted mean, which do not assume proportional "
            "hazards"
            if next(evidence.samples(1))[0].curve is None
            else "The risks at each dose assume proportional hazards too, so censor everyone at "
            "the horizon, or compare groups of doses as arms",
            early=math.exp(early),
            late=math.exp(late),
            split=short(kind.median_event_time),
        )


def tie_doubts(kind: FollowedRows, evidence: Evidence) -> Iterator[Note]:
    events = kind.times.exits[kind.had_event & kind.counted]
    if np.unique(events).size == events.size:
        return
    sample, _, weights = next(evidence.samples(1))
    if sample.ties != "breslow" or sample.curve is not None:
        return
    both = [kind.estimate(replace(sample, ties=ties), weights) for ties in ("efron", "breslow")]
    ratios = {x: own for x, own in evidence.targets.items() if measure_name(x) == "HR"}
    efron, breslow = (linearised(x.names, x.parameters, ratios.values())[0] for x in both)
    shift = (efron - breslow)[k := int(np.nan_to_num(np.abs(efron - breslow)).argmax())]
    pooled = evidence.draws[["estimate", "variance"]].sel(measure=list(ratios)[k]).mean(SAMPLE)
    if abs(shift) > max(_TIES_SHIFT, _TIES_MATTER * math.sqrt(pooled["variance"])):
        yield doubt(
            "heavy_ties",
            "So many event times are tied that Breslow's method pulls the hazard ratio towards 1: "
            "it is {breslow:figure|.3g}, and about {efron:figure|.3g} by Efron's. The risks are "
            "not affected. {remedy}.",
            breslow=math.exp(pooled["estimate"]),
            efron=math.exp(pooled["estimate"] + shift),
            remedy=voiced('Use {ties="efron"}', reader="Consider Efron's method"),
        )


def censoring_doubts(kind: FollowedRows, evidence: Evidence) -> Iterator[Note]:
    draws, arms = evidence.draws, evidence.draws.indexes["arm"]
    if not evidence.has_censoring_model:
        yield from _dependence_doubts(kind, evidence)
    elif not kind.losses.ends.any():
        yield remark(
            "nothing_censored",
            "Nobody is censored before the last event, so {option} changes nothing.",
            option=voiced("{censoring=}", reader="weighting for censoring"),
        )
    elif (efficiency := mean_over_draws(draws, "censoring_efficiency")).min() < _EFFICIENCY:
        yield doubt(
            "seldom_followed",
            "The censoring weights are extreme: at the horizon they leave {share:figure} of the "
            "effective sample size of the {arm:arm} arm, because some kinds of people are almost "
            "never followed so long. Choose an earlier horizon.",
            share=percent(efficiency.min()),
            arm=arms[efficiency.argmin()],
        )
    elif (shares := _seldom_followed(kind, evidence)).max() > _SELDOM_SHARE:
        yield doubt(
            "seldom_followed",
            "According to the model for censoring, {share:figure} of the {arm:arm} arm have almost "
            "no chance of being followed to the horizon, as when they entered the study too late. "
            "Censoring weights cannot make up for their absence, so the risks can be biased. "
            "Choose an earlier horizon.",
            share=percent(shares.max()),
            arm=arms[shares.argmax()],
        )
    elif arm := _misfitted_arm(kind, evidence):
        yield doubt(
            "censoring_misfit",
            "In the {arm:arm} arm, who is censored changes with time in a way that the model for "
            "censoring cannot describe, as when the study closes earlier for some people. Its "
            "weights, and so the risks, can be biased. Choose a horizon to which every kind of "
            "person can be followed, and censor everyone there before the analysis.",
            arm=arm,
        )


def _misfitted_arm(kind: FollowedRows, evidence: Evidence) -> str | None:
    """By the largest cumulative score before the horizon (Therneau, Grambsch and Fleming 1990)."""
    sample = next(evidence.samples(1))[0]
    for arm in kind.arms(sample, sample.base):
        if arm.incidence.censoring is None:
            continue
        model = arm.incidence.censoring.model
        early = model.risk_sets.times < sample.horizon
        largest = np.abs(model.score_path()[:, early]).max(axis=1, initial=0)
        residuals = np.zeros((len(model.x), sample.base.size))
        residuals[:, arm.rows] = model.score_residuals()
        information = np.diag(model.information)
        variance = np.maximum(np.square(evidence.deviations(residuals)).sum(axis=1), information)
        is_clear = largest > np.maximum(_BRIDGE * np.sqrt(variance), _DRIFT * information)
        if (is_clear & (information > 1e-6)).any():
            return arm.regime
    return None


def _seldom_followed(kind: FollowedRows, evidence: Evidence) -> Array:
    """For each arm. Where nobody of a kind is left, the weights of the others look harmless."""
    shares = []
    for sample, _, _ in evidence.samples(5):
        assert sample.horizon is not None
        arms = kind.arms(sample, sample.base)
        shares.append([arm.incidence.seldom_followed(sample.horizon, _SELDOM) for arm in arms])
    return np.mean(shares, axis=0)


def _dependence_doubts(kind: FollowedRows, evidence: Evidence) -> Iterator[Note]:
    if kind.losses.ends.sum() < _FEW_CENSORED or len(evidence.design.names) == 1:
        return
    found = np.array(
        [_slopes(kind, evidence, sample, x[1:]) for sample, x, _ in evidence.samples(10)]
    )
    slope, variance = (xr.DataArray(x[None], dims=(*SAMPLE, "term")) for x in found.swapaxes(0, 1))
    table = pooled_table(slope, variance, evidence.df, 0.95)
    clear = (table["estimate"].abs() > _CLEAR) & (table["p_value"] < _CLEAR_LEVEL / len(table))
    terms = [term for term in evidence.design.terms for _ in term.names]
    strongest = table[clear]["estimate"].abs().sort_values(ascending=False).index
    if names := list(dict.fromkeys(n for j in strongest for n in sorted(terms[j].variables))):
        yield doubt(
            "dependent_censoring",
            "Censoring clearly depends on {names:columns}. That biases the result if the same "
            "confounders predict the outcome. {remedy}.",
            names=names,
            remedy=voiced(
                "Weight for it with {censoring=names}",
                reader="Consider weighting for censoring",
                names=names,
            )
            if next(evidence.samples(1))[0].curve is None
            else "To weight for it, compare groups of doses as arms",
        )


def _slopes(kind: FollowedRows, evidence: Evidence, sample: Sample, x: Array) -> Array:
    """Each term's log hazard ratio of censoring within the arms, and its variance.

    They are the first Newton step from 0, and so their ratio is the score test. The variance is the
    larger of the robust one and the model's, since the first is far too small for a rare level in
    which nobody happens to be censored.
    """
    if kind.entered is not None:
        # When the study closes for a row follows from its entry, by design.
        entry = kind.entered - np.average(kind.entered, weights=sample.base)
        x = x - np.outer(ratio(x @ (sample.base * entry), sample.base @ entry**2), entry)
    residuals, information = np.empty(x.shape), np.zeros(len(x))
    for arm in sample.followers > 0:
        model = Cox(kind.losses.take(arm), x[:, arm], sample.base[arm], np.zeros(len(x)))
        residuals[:, arm] = model.score_residuals()
        information += np.diag(model.information)
    modelled = 1 / np.where(information > 1e-9, information, np.inf)
    influence = residuals * modelled[:, None]
    robust = np.square(evidence.deviations(influence)).sum(axis=1)
    return np.array([influence.sum(axis=1), np.maximum(robust, modelled)])
