"""What the printed result says of a treatment that varies over time, and the strategies' curves."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.checks.longitudinal import in_period, periods_reported
from bayes_psmi.effects.rubin import SAMPLE, mean_over_draws
from bayes_psmi.effects.scaled import scaled_inference, scaled_rubin
from bayes_psmi.estimation.longitudinal.comparisons import complete_people
from bayes_psmi.estimation.longitudinal.estimator import LongEstimator
from bayes_psmi.estimation.longitudinal.horizon import position_of
from bayes_psmi.messages import Message, chained, printable, refusal, say
from bayes_psmi.messages.prose import Names
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.tables import ordered_index


def long_estimator(analysis: Analysis) -> LongEstimator | None:
    """None unless the treatment varies over time."""
    return analysis.estimator if isinstance(analysis.estimator, LongEstimator) else None


def how_estimated(estimator: LongEstimator) -> str:
    """What follows "was estimated by"."""
    weights = (
        "treatment and censoring"
        if "dropout" in estimator.terms and estimator.study.endings.losses
        else "treatment"
    )
    if estimator.model is not None:
        return f"a marginal structural model with {weights} weights"
    return f"{weights} weights among each strategy's followers"


def assumptions(estimator: LongEstimator) -> list[str]:
    study, assumed = estimator.study, ["no unmeasured confounding in any period"]
    if study.endings.losses:
        given = "the terms of its model" if "dropout" in estimator.terms else "the treatment"
        assumed.append(f"dropout that depends only on {given}")
    return assumed + ["a structural model of the right form"] * (estimator.model is not None)


def complete_count(estimator: LongEstimator) -> int:
    return int(complete_people(estimator)[estimator.study.panel.firsts].sum())


def sequential_lines(
    estimator: LongEstimator, draws: xr.Dataset, names: Names
) -> dict[str, Message]:
    """The figures of the checks of balance and of followers, by their headings."""
    study, options, lines = estimator.study, estimator.options, {}
    overall = np.abs(mean_over_draws(draws, "overall_imbalance"))
    if np.isfinite(overall).any():
        lines["Balance"] = say(
            "largest standardised difference after weighting, with the periods pooled, "
            "{size:figure|.1f}% ({term:text})",
            size=np.nanmax(overall),
            term=printable(names.coefficient(draws.indexes["balance_term"][np.nanargmax(overall)])),
        )
    last = periods_reported(study, options) - 1
    counts, sizes = (mean_over_draws(draws, x)[:, last] for x in ("followers", "effective_size"))
    each = (
        say(
            "{name!r} {n:count} (effective sample size {size:figure|,.0f})",
            name=name,
            n=n,
            size=size,
        )
        for name, n, size in zip(study.exposure.regimes, counts, sizes, strict=True)
    )
    lines["Followers"] = say("in {when}, ", when=in_period(study, last)) + chained(each, ", ")
    return lines


def strategy_curves(analysis: Analysis, estimator: LongEstimator, times: Any) -> pd.DataFrame:
    """As ``survival_curves``."""
    study, draws = estimator.study, analysis.draws
    at = list(range(estimator.periods))
    if times is not None:
        given = (
            list(times) if isinstance(times, Iterable) and not isinstance(times, str) else [times]
        )
        if not given or not all(isinstance(x, int | float | np.number) for x in given):
            raise refusal("times must be periods, such as [2, 4]; not {times!r}.", times=times)
        at = sorted({position_of(study, x, "Each of times") for x in given})
        if at[-1] >= estimator.periods:
            raise refusal("The curves end at the horizon. Estimate again with a later {horizon=}.")
    shape, scale = (*analysis.imputations.shape, -1), study.kind.arm_scale
    risk, variance = (
        xr.DataArray(draws[name].values[..., at].reshape(shape), dims=(*SAMPLE, "point"))
        for name in ("risk", "risk_variance")
    )
    every = np.ones(risk.shape[-1], dtype=bool)
    pooled = scaled_rubin(risk, variance, study.complete_df, scale, every)
    mean, total, df = (pooled[name].values for name in ("estimate", "variance", "df"))
    columns = scaled_inference(mean, total, df, analysis.options.ci_prob, scale, every)
    table = {"risk": mean} | {name: columns[name] for name in ("se", "lower", "upper")}
    if not study.kind.competing:
        pairs = {"survival": "risk", "survival_lower": "upper", "survival_upper": "lower"}
        table |= {name: 1 - table[other] for name, other in pairs.items()}
    for name, own in (("at_risk", "followers"), ("effective_size", "effective_size")):
        table[name] = mean_over_draws(draws, own)[:, at].ravel()
    index = ordered_index(arm=study.exposure.regimes, time=study.periods[at].tolist())
    return pd.DataFrame(table, index=index)
