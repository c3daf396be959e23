"""Sensitivity to the strength of the priors, which are raised to a power."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.estimation.options import Options
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.sampler.settings import Settings
from bayes_psmi.imputation.sources import SampledModel
from bayes_psmi.messages import Message, chained, listing, refusal, say, voiced, whole_number
from bayes_psmi.messages.notes import Note, announce, doubt, remark
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.sensitivity.baseline import Baseline
from bayes_psmi.sensitivity.effects import leading, stacked
from bayes_psmi.sensitivity.finding import Finding
from bayes_psmi.sensitivity.powered import powered_model
from bayes_psmi.sensitivity.prior_values import dominant_terms, listed_terms, log_prior
from bayes_psmi.sensitivity.requests import read_numbers, require_model
from bayes_psmi.sensitivity.resampling import (
    Origins,
    as_analysed,
    fitted_draws,
    has_converged,
    longer_reference,
    own_seed,
    refit_length,
    resample,
    run_refits,
)
from bayes_psmi.sensitivity.reweighting import (
    LEAST_ESS,
    importance_weights,
    pareto_limit,
    reweighted,
)
from bayes_psmi.sensitivity.shifts import MATERIAL, is_decided, judge, with_shift

ALPHAS = (0.5, 0.8, 1.25, 2)
_LEAST_DRAWS = 50
"""For a Pareto tail to be fitted to the weights."""
_EVEN = 0.75
"""The share of the draws that even weights are worth, at least."""
_LONGER = 4
"""Refits that leave the verdict in doubt are made once more, so many times as long."""


@dataclass(frozen=True, eq=False, repr=False)
class PowerScaling(Finding):
    """Made by ``power_scaling``. ``sensitive`` is None where it cannot tell."""

    sensitive: bool | None

    _PRINTED: ClassVar = ("shift", "shift_mcse", "pareto_k", "refitted", "reliable")


@dataclass(frozen=True)
class _Powered:
    """The effects under one power, and the importance weights behind them."""

    effects: pd.DataFrame
    pareto_k: float
    ess: float
    reliable: bool
    refitted: bool

    def table(self, baseline: Baseline, base: pd.DataFrame) -> pd.DataFrame:
        mcse = np.hypot(self.effects["mcse"], base["mcse"] if self.refitted else 0)
        return with_shift(baseline.carried(self.effects), base, mcse).assign(
            pareto_k=self.pareto_k, ess=self.ess, reliable=self.reliable, refitted=self.refitted
        )


def power_scaling(
    result: Result,
    alphas: Sequence[float] = ALPHAS,
    *,
    cores: int | None = None,
    progressbar: bool = True,
) -> PowerScaling:
    """Check whether the effect depends on the strength of the priors.

    The imputation model's priors are raised to each power, by Pareto-smoothed reweighting of the
    imputations. Where that is unreliable, or too noisy for a verdict, the model is fitted again
    under the raised priors.

    Parameters
    ----------
    result
        An analysis whose missing values were imputed by this package.
    alphas
        The powers. One below 1 weakens the priors, and one above 1 strengthens them: a normal's
        ``sigma`` becomes ``sigma / sqrt(alpha)``.
    cores
        The number of processes that share any refits; by default one for each core. It does not
        change the results.
    progressbar
        Whether to show the progress of any refits.

    Returns
    -------
    PowerScaling
        Print it for the verdict, take its ``summary()``, or pass it to ``plot_sensitivity`` or
        ``report``. The summary is indexed by ``(alpha, measure)``, with ``shift`` and
        ``shift_mcse`` as in ``prior_sensitivity``. ``refitted`` says how a row was found, and
        ``pareto_k`` and ``ess`` describe its weights. Do not use a row that is not ``reliable``.
        With ``Arms``, a ``Dose`` or ``TimeVarying`` the index has a ``contrast`` too.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> options = {"draws": 50, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["age", "income"], **options)
    >>> bp.power_scaling(result, [0.9, 1.1], progressbar=False).title
    'Sensitivity to the strength of the priors'
    """
    analysis = analysis_of(result)
    imputations = analysis.imputations
    model = as_analysed(require_model(imputations, say("{power_scaling:option}")), analysis.study)
    powers, baseline, notes = read_powers(alphas), Baseline.of(result), list[Note]()
    base = baseline.effects
    cores = None if cores is None else whole_number("cores", cores, 1)
    tables, density = {}, log_prior(imputations, model.structure)
    if (count := len(imputations)) >= _LEAST_DRAWS:
        for alpha in powers:
            ratios = (alpha - 1) * density
            powered = _weighted(imputations, baseline.draws, ratios, analysis.options)
            tables[alpha] = powered.table(baseline, base)
    elif model.additions.densities:
        raise refusal(
            "{power_scaling:option} needs at least {least:number} imputations to reweight, and the "
            "analysis has {count:number}. It cannot refit additions to a model. Raise {draws=}.",
            least=_LEAST_DRAWS,
            count=count,
        )
    if added := model.additions.densities:
        pymc = voiced("model.pymc", reader="the PyMC model")
        unscaled = "{added:text}, which you added to {model}, is not scaled."
        notes.append(remark("unscaled_additions", unscaled, added=listing(added), model=pymc))
    else:
        refit = partial(_refits, baseline, model, cores, progressbar)
        wanting = [
            a
            for a in powers
            if a not in tables
            or any(_needs_refit(tables[a].loc[x], base.loc[x], count) for x in leading(base))
        ]
        draws, is_short = refit_length(imputations, base)
        refits, notes = refit(wanting, draws, is_short)
        tables |= refits
        if undecided := _undecided(tables):
            refits, notes = refit(sorted({*wanting, *undecided}), _LONGER * draws, True)
            tables |= refits
    sensitive, verdict, doubts = _conclude(tables, base, dominant_terms(imputations))
    title, table = say("Sensitivity to the strength of the priors"), stacked(tables, "alpha")
    return PowerScaling(
        title, verdict, table, announce([*doubts, *baseline.notes, *notes]), result, sensitive
    )


def read_powers(alphas: Any) -> list[float]:
    powers = read_numbers("alphas", alphas, "[0.5, 2]")
    if powers[0] <= 0 or powers == [1]:
        raise refusal(
            "{alphas=} must be above 0, and not only 1, such as [0.5, 2]; not {x!r}.", x=powers
        )
    return powers


def _weighted(
    imputations: ImputedData,
    draws: xr.Dataset,
    log_ratios: Array,
    options: Options,
    refitted: bool = False,
) -> _Powered:
    weights, k = importance_weights(log_ratios)
    effects = reweighted(imputations, draws, weights, options, paired=not refitted)
    ess = 1 / (weights @ weights)
    reliable = bool(k <= pareto_limit(weights.size) and round(ess) >= LEAST_ESS)
    return _Powered(effects, k, ess, reliable, refitted)


def _needs_refit(row: Any, own: Any, count: int) -> bool:
    """Whether reweighting failed, may understate a shift that matters, or is too noisy.

    Uneven weights with an unbounded tail lack the draws that would count most. Against exact
    shifts, those that passed as reliable found as little as half.
    """
    is_uneven = row["pareto_k"] > 0 and row["ess"] < _EVEN * count
    could_matter = abs(row["shift"]) + 2 * row["shift_mcse"] > MATERIAL / 2
    is_noisier = row["shift_mcse"] > math.sqrt(2) * own["mcse"] / own["se"]
    is_unsure = (is_uneven and could_matter) or (is_noisier and not is_decided(row))
    return bool(is_unsure or not row["reliable"])


def _undecided(tables: dict[float, pd.DataFrame]) -> list[float]:
    """The powers whose noise is all that stands in the way of a verdict."""
    rows = {
        (alpha, label): row
        for alpha, table in tables.items()
        for label, row in table.loc[leading(table)].iterrows()
        if alpha != 1
    }
    if not all(row["reliable"] and math.isfinite(row["shift"]) for row in rows.values()):
        return []
    if any(is_decided(row) and abs(row["shift"]) > MATERIAL for row in rows.values()):
        return []
    return sorted({alpha for (alpha, _), row in rows.items() if not is_decided(row)})


def _refits(
    baseline: Baseline,
    model: SampledModel,
    cores: int | None,
    progressbar: bool,
    powers: list[float],
    draws: int,
    is_short: bool,
) -> tuple[dict[float, pd.DataFrame], list[Note]]:
    """If the result ``is_short``, the shifts are from a refit under the power 1."""
    if not powers:
        return {}, []
    settings = replace(model.settings, draws=draws, tune=None, thin=None)
    analysis, base = analysis_of(baseline.result), baseline.effects
    origins = fitted_draws(analysis.imputations)
    jobs = {
        alpha: partial(_refit, model, settings, baseline.options, origins, alpha)
        for alpha in [*powers, *([1.0] if is_short else [])]
    }
    refits, notes = run_refits(jobs, cores, None, progressbar), []
    if is_short and refits[1].reliable:
        base = baseline.carried(refits[1].effects).assign(se=base["se"])
        notes.append(longer_reference(analysis.imputations, draws))
    return {alpha: refits[alpha].table(baseline, base) for alpha in powers}, notes


def _refit(
    model: SampledModel, settings: Settings, options: Options, origins: Origins, alpha: float
) -> _Powered:
    """Importance weights make up for any prior that could not be raised to the power exactly."""
    powered = powered_model(model.specification, alpha)
    seed = own_seed(settings.random_seed, (alpha, settings.draws))
    settings = replace(settings, random_seed=seed)
    imputations, mite = resample(powered, settings, options, origins, model.max_time)
    ratios = alpha * log_prior(imputations, model.structure)
    ratios -= log_prior(imputations, powered.structure)
    found = _weighted(imputations, mite.draws, ratios, options, refitted=True)
    return replace(found, reliable=found.reliable and has_converged(mite.sampling_notes))


def _conclude(
    tables: dict[float, pd.DataFrame], base: pd.DataFrame, dominant: list[tuple[str, str]]
) -> tuple[bool | None, Message, list[Note]]:
    """Small shifts are no reassurance where a power failed, or a prior overrules the data."""
    failed = [alpha for alpha, table in tables.items() if not table["reliable"].all()]
    good = {f"the power {a:g}": table for a, table in tables.items() if a not in (*failed, 1)}
    sensitive, text = judge(good, base) if good else (None, "")
    verdict, reasons, notes = say("{text:text}", text=text), [], []
    if failed:
        listed, s = ", ".join(f"{alpha:g}" for alpha in failed), "s" * (len(failed) > 1)
        powers = voiced("alpha = {x:number}", reader="the power{s} {x:number}", x=listed, s=s)
        reasons.append(say("the result is unreliable at {powers}", powers=powers))
        cause = "A few imputations dominate the reweighting"
        if any(tables[alpha]["refitted"].all() for alpha in failed):
            cause = "The refit's chains did not converge, or a few of its imputations dominate"
        unreliable = "Do not use the rows for {powers}. {cause}."
        notes.append(doubt("unreliable_reweighting", unreliable, powers=powers, cause=cause))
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
