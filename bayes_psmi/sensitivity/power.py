"""Sensitivity to the priors without refitting: raise them to a power, and reweight the draws."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_psmi.checks.convergence import arviz_statistic
from bayes_psmi.effects.measures import LOG
from bayes_psmi.effects.rubin import degrees_of_freedom
from bayes_psmi.effects.scaled import arm_values, from_scale, to_scale
from bayes_psmi.imputation.mixing import by_quantity
from bayes_psmi.messages import Message, chained, listing, refusal, say, voiced
from bayes_psmi.messages.notes import Note, announce, doubt, remark
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.sensitivity.effects import effect_table, effects_of, stacked
from bayes_psmi.sensitivity.finding import Finding
from bayes_psmi.sensitivity.prior_values import dominant_terms, listed_terms, log_prior
from bayes_psmi.sensitivity.requests import read_numbers, require_model
from bayes_psmi.sensitivity.shifts import judge, with_shift

ALPHAS = (0.5, 0.8, 1.25, 2)
_LEAST_DRAWS = 50
"""For a Pareto tail to be fitted to the weights."""
_LEAST_ESS = 20


@dataclass(frozen=True, eq=False, repr=False)
class PowerScaling(Finding):
    """Made by ``power_scaling``. ``sensitive`` is None where reweighting cannot tell."""

    sensitive: bool | None

    _PRINTED: ClassVar = ("shift", "shift_mcse", "pareto_k", "reliable")


def power_scaling(result: Result, alphas: Sequence[float] = ALPHAS) -> PowerScaling:
    """Check whether the effect depends on the strength of the priors, without imputing again.

    The imputation model's priors are raised to each power, by Pareto-smoothed reweighting of the
    imputations.

    Parameters
    ----------
    result
        An analysis whose missing values were imputed by this package.
    alphas
        The powers. One below 1 weakens the priors, and one above 1 strengthens them: a normal's
        ``sigma`` becomes ``sigma / sqrt(alpha)``.

    Returns
    -------
    PowerScaling
        Print it for the verdict, take its ``summary()``, or pass it to ``plot_sensitivity`` or
        ``report``. The summary is indexed by ``(alpha, measure)``, with ``shift`` and
        ``shift_mcse`` as in ``prior_sensitivity``. Where ``reliable`` is False, a few imputations
        dominate the reweighting, so use ``prior_sensitivity`` instead.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> options = {"draws": 50, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["age", "income"], **options)
    >>> bp.power_scaling(result, [0.8, 1.25]).title
    'Sensitivity to the strength of the priors'
    """
    imputations = analysis_of(result).imputations
    added = require_model(imputations, say("{power_scaling:option}")).additions.densities
    count = len(result.imputations)
    powers = read_powers(alphas, count)
    density, base, tables = log_prior(imputations), effects_of(result), {}
    limit = pareto_limit(count)
    for alpha in powers:
        weights, k = importance_weights(density, alpha)
        effects, ess = reweighted(result, weights), 1 / (weights @ weights)
        reliable = bool(k <= limit and ess >= _LEAST_ESS)
        shifted = with_shift(effects, base, effects["mcse"])
        tables[alpha] = shifted.assign(pareto_k=k, ess=ess, reliable=reliable)
    sensitive, verdict, notes = _conclude(tables, base, limit, dominant_terms(imputations))
    if added:
        model = voiced("model.pymc", reader="the PyMC model")
        unscaled = "{added:text}, which you added to {model}, is not scaled."
        notes.append(remark("unscaled_additions", unscaled, added=listing(added), model=model))
    title, table = say("Sensitivity to the strength of the priors"), stacked(tables, "alpha")
    return PowerScaling(title, verdict, table, announce(notes), result, sensitive)


def read_powers(alphas: Any, count: int) -> list[float]:
    """The powers, if so many imputations can be reweighted by them."""
    powers = read_numbers("alphas", alphas, "[0.5, 2]")
    if powers[0] <= 0 or powers == [1]:
        raise refusal(
            "{alphas=} must be above 0, and not only 1, such as [0.5, 2]; not {x!r}.", x=powers
        )
    if count < _LEAST_DRAWS:
        raise refusal(
            "{power_scaling:option} needs at least {least:number} imputations to reweight, and the "
            "analysis has {count:number}. Raise {draws=}, or use {refits}.",
            least=_LEAST_DRAWS,
            count=count,
            refits=voiced("bp.prior_sensitivity", "{prior_sensitivity=True}"),
        )
    return powers


def pareto_limit(draws: int) -> float:
    """The largest Pareto k at which so many draws give a usable estimate, as in ArviZ."""
    return min(1 - 1 / math.log10(draws), 0.7)


def importance_weights(density: Array, alpha: float) -> tuple[Array, float]:
    """ArviZ's smoothed, normalised ``prior ** (alpha - 1)``, and the Pareto k of its upper tail."""
    from arviz_stats.base import array_stats

    raw = (alpha - 1) * (density - density.mean())
    if np.ptp(raw) < 1e-9:
        return np.full(density.size, 1 / density.size), -math.inf
    ratios = np.exp(raw - raw.max())
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            weights = np.exp(array_stats.power_scale_lw(density, alpha=alpha))
            k = float(array_stats.pareto_khat(ratios[None], r_eff=1, tail="right"))
        except ValueError:  # stuck chains leave no tail to fit
            weights, k = ratios, math.inf
    return weights / weights.sum(), math.inf if math.isnan(k) else k


def reweighted(result: Result, weights: Array) -> pd.DataFrame:
    """Rubin's rules with weighted means, and ``1 / sum(w^2)`` for the number of imputations.

    ``mcse`` is that of the change from the result. Both use the same draws, so it is the error of
    the mean of ``M w (q - weighted mean) - (q - mean)``.
    """
    draws, imputations = result.draws, analysis_of(result).imputations
    m: Any = 1 / (weights @ weights)
    q, u = (by_quantity(draws[name]).reshape(-1, weights.size) for name in ("estimate", "variance"))
    kind = imputations.study.kind
    scale, scaled = kind.arm_scale or LOG, arm_values(kind.measures) & (kind.arm_scale is not None)
    scaled &= scale.covers(q).all(axis=1)
    q, u = to_scale(scale, scaled[:, None], q, u)
    mean = q @ weights
    deviations = q - mean[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        added = (m + 1) / (m - 1) * (deviations**2 @ weights)
        variance = u @ weights + added
        df = degrees_of_freedom(added / variance, m, imputations.study.complete_df)
    errors = weights.size * weights * deviations - (q - q.mean(axis=1, keepdims=True))
    mcse = arviz_statistic("mcse", errors.reshape(len(q), *imputations.shape))
    mcse = np.where(np.isnan(mcse), errors.std(axis=1) / math.sqrt(weights.size), mcse)
    mean, factor = from_scale(scale, scaled, mean)
    pooled = {"estimate": mean, "variance": variance * factor, "df": df}
    return effect_table(kind, pooled, mcse * np.sqrt(factor), result.ci_prob)


def _conclude(
    tables: dict[float, pd.DataFrame],
    base: pd.DataFrame,
    limit: float,
    dominant: list[tuple[str, str]],
) -> tuple[bool | None, Message, list[Note]]:
    """Small shifts are no reassurance where a power failed, or a prior overrules the data."""
    failed = [alpha for alpha, table in tables.items() if not table["reliable"].all()]
    good = {f"the power {a:g}": table for a, table in tables.items() if a not in (*failed, 1)}
    sensitive, text = judge(good, base) if good else (None, "")
    verdict, reasons, notes = say("{text:text}", text=text), [], []
    if failed:
        listed, s = ", ".join(f"{alpha:g}" for alpha in failed), "s" * (len(failed) > 1)
        powers = voiced("alpha = {x:number}", reader="the power{s} {x:number}", x=listed, s=s)
        reasons.append(say("reweighting is unreliable at {powers}", powers=powers))
        notes.append(
            doubt(
                "unreliable_reweighting",
                "Do not use the rows for {powers}. A few imputations dominate the reweighting: the "
                "weights have a Pareto k above {limit:number|.2f}, or an effective sample size of "
                "fewer than {least:number} draws.",
                powers=powers,
                limit=limit,
                least=_LEAST_ESS,
            )
        )
    if dominant:
        reasons.append(
            say(
                "your prior for {terms} outweighs the data, which a modest power does not undo",
                terms=listed_terms(dominant),
            )
        )
    if not reasons:
        return sensitive, verdict, notes
    refit = voiced(
        "Refit with bp.prior_sensitivity",
        "Refit with {prior_sensitivity=True}",
        "Impute again under other priors",
    )
    advice = say(" {refit}: {why}.", refit=refit, why=chained(reasons, ", and "))
    if sensitive:
        return True, verdict + advice, notes
    return None, say("Power-scaling cannot tell whether the priors matter.") + advice, notes
