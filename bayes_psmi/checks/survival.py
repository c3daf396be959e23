"""Doubts about a time to an event: hazards that are not proportional, and selective censoring."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.checks.weights import mean_over_draws
from bayes_psmi.effects.rubin import SAMPLE, pooled_table
from bayes_psmi.estimation.completed import each_completed
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.messages import Note, listing, number, old_doubt, old_note, percent
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.hazards.cox import Cox
from bayes_psmi.outcomes.time_to_event import TimeToEvent
from bayes_psmi.study.data import StudyData

_FAR, _FAR_LEVEL = 1.5, 0.01
"""The factor by which the hazard ratio must change, and the level at which that must be shown."""
_CLEAR, _CLEAR_LEVEL = 0.15, 0.005
"""The log hazard ratio of censoring, for one SD of a term, and the level shared among the terms."""
_FEW_CENSORED = 20
_EFFICIENCY = 0.25
_SELDOM, _SELDOM_SHARE = 0.02, 0.05
"""A chance of being followed to the horizon, and the share of an arm that may have less."""


def period_ratios(study: StudyData, draws: xr.Dataset) -> pd.DataFrame:
    """The pooled log hazard ratios ``early`` and ``late`` in follow-up, and their ``change``."""
    return pooled_table(draws["check_estimate"], draws["check_variance"], study.complete_df, 0.95)


def survival_notes(
    imputations: ImputedData, estimator: Estimator, draws: xr.Dataset
) -> Iterator[Note]:
    study, kind = imputations.study, imputations.study.kind
    if not isinstance(kind, TimeToEvent):
        return
    periods = period_ratios(study, draws)
    early, late, change = periods["estimate"]
    if abs(change) > math.log(_FAR) and periods["p_value"]["change"] < _FAR_LEVEL:
        yield old_doubt(
            f"The hazards are far from proportional: the hazard ratio is {math.exp(early):.2f} up "
            f"to {kind.time.name!r} = {number(kind.median_event_time)}, and {math.exp(late):.2f} "
            "after it. The overall hazard ratio is an average that depends on the length of "
            "follow-up. Report the risks and the restricted mean, which do not assume proportional "
            "hazards."
        )
    if estimator.censoring is None:
        yield from _censoring_doubts(imputations, kind)
    elif not kind.censoring_sets.ends.any():
        yield old_note("Nobody is censored before the last event, so censoring= changes nothing.")
    elif (efficiency := mean_over_draws(draws, "censoring_efficiency")).min() < _EFFICIENCY:
        yield old_doubt(
            "The censoring weights are extreme: at the horizon they leave "
            f"{percent(efficiency.min())} of the effective sample size of the "
            f"{('treated', 'control')[efficiency.argmin()]} arm, because some kinds of people are "
            "almost never followed so long. Choose an earlier horizon."
        )
    elif (shares := _seldom_followed(imputations, estimator, kind)).max() > _SELDOM_SHARE:
        yield old_doubt(
            f"According to the model for censoring, {percent(shares.max())} of the "
            f"{('treated', 'control')[shares.argmax()]} arm have almost no chance of being "
            "followed to the horizon, as when they entered the study too late. Censoring weights "
            "cannot make up for their absence, so the risks can be biased. Choose an earlier "
            "horizon."
        )


def _seldom_followed(imputations: ImputedData, estimator: Estimator, kind: TimeToEvent) -> Array:
    """For each arm. Where nobody of a kind is left, the weights of the others look harmless."""
    study, horizon, shares = imputations.study, estimator.options.horizon, []
    assert horizon is not None
    for values in imputations.each_values(imputations.spaced(5)):
        arms = kind.arms(estimator.sample(values), study.sampling.weights)
        shares.append([arm.incidence.seldom_followed(horizon, _SELDOM) for arm in arms])
    return np.mean(shares, axis=0)


def _censoring_doubts(imputations: ImputedData, kind: TimeToEvent) -> Iterator[Note]:
    study = imputations.study
    if kind.censoring_sets.ends.sum() < _FEW_CENSORED or len(study.design.names) == 1:
        return
    found = np.array(
        [
            _censoring_slopes(study, kind, data.matrix[1:], data.values[study.treatment])
            for data in each_completed(imputations, study.design, imputations.spaced(10))
        ]
    )
    slope, variance = (xr.DataArray(x[None], dims=(*SAMPLE, "term")) for x in found.swapaxes(0, 1))
    table = pooled_table(slope, variance, study.complete_df, 0.95)
    clear = (table["estimate"].abs() > _CLEAR) & (table["p_value"] < _CLEAR_LEVEL / len(table))
    terms = [term for term in study.design.terms for _ in term.names]
    strongest = table[clear]["estimate"].abs().sort_values(ascending=False).index
    if names := list(dict.fromkeys(n for j in strongest for n in sorted(terms[j].variables))):
        yield old_doubt(
            f"Censoring clearly depends on {listing(names)}. That biases the result if the same "
            f"confounders predict the outcome. Weight for it with censoring={names!r}."
        )


def _censoring_slopes(study: StudyData, kind: TimeToEvent, x: Array, z: Array) -> Array:
    """Each term's log hazard ratio of censoring within the arms, and its variance.

    They are the first Newton step from 0, and so their ratio is the score test. The variance is the
    larger of the robust one and the model's, since the first is far too small for a rare level in
    which nobody happens to be censored.
    """
    residuals, information = np.empty(x.shape), np.zeros(len(x))
    for arm in (z == 1, z == 0):
        weights = study.sampling.weights[arm]
        model = Cox(kind.censoring_sets.take(arm), x[:, arm], weights, np.zeros(len(x)))
        residuals[:, arm] = model.score_residuals()
        information += np.diag(model.information)
    modelled = 1 / np.where(information > 1e-9, information, np.inf)
    influence = residuals * modelled[:, None]
    robust = np.square(study.sampling.deviations(influence)).sum(axis=1)
    return np.array([influence.sum(axis=1), np.maximum(robust, modelled)])
