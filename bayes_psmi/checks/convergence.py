"""Whether the chains agree, and whether there are enough draws."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.mixing import (
    LEAST_DRAWS,
    Mixing,
    by_quantity,
    can_be_checked,
    mean_names,
    model_mixing,
    monitored_draws,
    rhat_limit,
    split_rhat,
)
from bayes_psmi.imputation.run.stopping import PASSED_CHECK
from bayes_psmi.messages import Message, Note, chained, doubt, mention, remark, say, voiced
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.runtime.late_imports import late_import

_RELIABLE = 50
"""Imputations below which an estimate of the ESS is too noisy to act on."""
_AMPLE = 800
"""Effective draws with which R-hat is seldom above 1.01, the least of its limits."""
_EFFECT_TIME = 1.75
"""The autocorrelation time that a healthy effect's draws may have. A parameter's may have more."""


def arviz_statistic(name: str, draws: Array, **options: Any) -> Array:
    """``ess`` or ``mcse`` of (quantities, chains, draws); NaN where undefined."""
    # Its import inspects the whole call stack, which takes far longer from within another import.
    late_import("arviz_base")
    array_stats = late_import("arviz_stats.base").array_stats
    result = np.full(len(draws), np.nan)
    with np.errstate(all="ignore"):
        usable = np.isfinite(draws).all(axis=(1, 2)) & (np.ptp(draws, axis=(1, 2)) > 0)
        if usable.any() and draws.shape[2] >= LEAST_DRAWS:
            result[usable] = getattr(array_stats, name)(draws[usable], **options)
    return result


@dataclass(frozen=True)
class Convergence:
    """The one account of the chains, which is worked out from the draws and their record.

    ``effect`` covers every measure, and ``ess`` is their smallest. ``model`` covers the parameters
    and each column's mean imputed value. Either is None where there is no R-hat. Each chain has
    ``draws``, and the model's check was made on ``checked``: an automatic run may keep only a part.
    A run ``is_cut_short`` if its time ran out before the chains had passed its stricter check.
    """

    effect: Mixing | None = None
    model: Mixing | None = None
    ess: float = math.nan
    draws: int = 0
    checked: int = 0
    is_cut_short: bool = False

    @classmethod
    def of(cls, imputations: ImputedData, draws: xr.Dataset) -> "Convergence":
        if not imputations.source.has_chains:
            return cls()
        names, effects, varies = effect_draws(draws)
        effect = Mixing.of(list(compress(names, varies)), effects[varies], _EFFECT_TIME)
        ess = _worst(arviz_statistic("ess", effects[varies]), np.min)
        kept, is_cut_short = (
            imputations.shape[1],
            _run(imputations).get("unsettled") == "convergence",
        )
        if (passed := _passed_check(imputations)) is None:
            return cls(effect, model_mixing(imputations), ess, kept, kept, is_cut_short)
        rhats, limit, checked = passed
        model = Mixing(str(rhats.idxmax()), float(rhats.max()), limit, len(rhats))
        return cls(effect, model, ess, kept, checked, is_cut_short)

    @property
    def parts(self) -> list[Mixing]:
        """The largest R-hat first."""
        return sorted(filter(None, (self.effect, self.model)), key=lambda part: -part.rhat)

    @property
    def failed(self) -> list[Mixing]:
        return [part for part in self.parts if not part.passes]

    @property
    def why_two_limits(self) -> str:
        """A clause for wherever both are shown."""
        is_stricter = bool(self.effect and self.model and self.effect.limit < self.model.limit)
        return "; the effect has a stricter limit, because it is what is reported" * is_stricter

    def record(self) -> dict[str, Any] | None:
        """As plain data, for JSON."""
        if not self.parts:
            return None
        parts = {
            key: x and {"quantity": x.name, "r_hat": x.rhat, "limit": x.limit, "draws": n}
            for key, x, n in (
                ("effect", self.effect, self.draws),
                ("model", self.model, self.checked),
            )
        }
        converged = not (self.failed or self.is_cut_short)
        return {"converged": converged, "r_hat": self.parts[0].rhat, "ess": self.ess} | parts

    def line(self) -> Message:
        """For the list of checks: the largest R-hat, and any other that is too large."""
        if not self.parts:
            return say("")
        ess = say(", effective number of draws {n:number|,.0f} for the effect", n=self.ess)
        ess *= self.effect is not None
        if self.model and self.checked > self.draws:
            words = "largest R-hat {x} for the imputation model in {n:number} draws of each chain"
            text = say(words, x=rhat_words(self.model), n=self.checked)
            if self.effect:
                words = " and {x} for the effect in the {n:number} that were kept"
                text += say(words, x=rhat_words(self.effect), n=self.draws)
            return text + ess
        largest, *others = self.parts
        text = say("largest R-hat {x}", x=rhat_words(largest))
        for other in (other for other in others if not other.passes):
            name = "the effect" if other is self.effect else "the imputation model"
            text += say(" and {x}", x=rhat_words(other, say(" for {name}", name=name)))
            text += say("{why}", why=self.why_two_limits)
        unmet = say(" but time ran out before the run's stricter check was passed")
        return text + unmet * (self.is_cut_short and not self.failed) + ess


def _run(imputations: ImputedData) -> Mapping[Any, Any]:
    """What a run of ours has recorded of its end."""
    stats = imputations.idata.children.get("sample_stats")
    return {} if stats is None or imputations.model is None else stats.attrs


def _passed_check(imputations: ImputedData) -> tuple[pd.Series, float, int] | None:
    """The R-hats that let an automatic run stop, the largest's limit, and the draws a chain."""
    if PASSED_CHECK[0] not in (run := _run(imputations)):
        return None
    names, rhats, limit = (run[key] for key in PASSED_CHECK)
    return pd.Series(rhats, names, dtype=float), float(limit), int(run["checked_draws"])


def rhat_words(part: Mixing, subject: Message | str = "") -> Message:
    """An R-hat and its limit, with as many decimals as it takes to tell them apart."""
    figures = ([f"{x:.{places}f}" for x in (part.rhat, part.limit)] for places in range(2, 17))
    rhat, limit = next((pair for pair in figures if pair[0] != pair[1]), [f"{part.rhat:.2f}"] * 2)
    return say(
        "{rhat:number}{subject} ({side} {limit:number})",
        rhat=rhat.replace("inf", "infinite"),
        subject=subject,
        side="limit" if part.passes else "above the limit of",
        limit=limit,
    )


def effect_draws(draws: xr.Dataset) -> tuple[list[str], Array, Array]:
    """Each measure's name and draws, and whether it varies between the imputations.

    Imputing nothing that matters leaves only rounding error, whose R-hat means nothing. The chance
    in matching would hide a disagreement between chains, so weighted estimates stand for matched
    ones.
    """
    kind = "weighted_" * ("weighted_estimate" in draws)
    effects, within = (by_quantity(draws.variables[kind + x]) for x in ("estimate", "variance"))
    with np.errstate(invalid="ignore"):
        varies = effects.var(axis=(1, 2)) > 1e-12 * within.mean(axis=(1, 2))
    return [f"effect[{measure}]" for measure in draws.indexes["measure"]], effects, varies


def diagnostics_table(imputations: ImputedData, draws: xr.Dataset) -> pd.DataFrame:
    """A row for each quantity that ``Convergence`` covers."""
    names, effects, varies = effect_draws(draws)
    others, monitored = monitored_draws(imputations)
    values = np.concatenate([effects, monitored])
    rhats = split_rhat(values)
    rhats[np.flatnonzero(~varies)] = np.nan
    reported = np.concatenate([by_quantity(draws.variables["estimate"]), monitored])
    columns = {
        "mean": reported.mean(axis=(1, 2)),
        "sd": reported.std(axis=(1, 2), ddof=min(1, len(imputations) - 1)),
        "mcse_mean": arviz_statistic("mcse", reported),
        "ess_bulk": arviz_statistic("ess", values),
        "ess_tail": arviz_statistic("ess", values, method="tail", prob=(0.05, 0.95)),
        "r_hat": rhats,
    }
    if passed := _passed_check(imputations):
        recorded, _, checked = passed
        rhats[len(names) :] = recorded.reindex(others)
        columns["r_hat_draws"] = np.repeat([values.shape[2], checked], [len(names), len(others)])
    return pd.DataFrame(columns, index=pd.Index(names + others, name="quantity"))


def _worst(values: Array, pick: Any) -> float:
    return float(pick(values[~np.isnan(values)])) if not np.isnan(values).all() else math.nan


def monte_carlo_error(
    imputations: ImputedData, estimate: xr.DataArray, pooled: xr.Dataset
) -> Array:
    """Of each pooled estimate. With enough draws of a chain, it allows for their correlation."""
    mcse = np.sqrt(pooled["between"].values / len(imputations))
    if not imputations.source.has_chains or len(imputations) < _RELIABLE:
        return mcse
    correlated = arviz_statistic("mcse", by_quantity(estimate.variable))
    return np.where(np.isnan(correlated), mcse, correlated)


def sampling_notes(
    imputations: ImputedData, convergence: Convergence, pooled: xr.Dataset
) -> tuple[Note, ...]:
    m, between, total = len(imputations), pooled["between"].values, pooled["variance"].values
    notes = list(_mixing_notes(imputations, convergence)) if imputations.source.has_chains else []
    if m > 1:
        varies = between > 1e-12 * total
        share = (1 + 1 / m) * between[varies] / total[varies]
        notes += _size_notes(imputations, _worst(share, np.max), convergence.ess)
    return tuple(notes)


def _mixing_notes(imputations: ImputedData, convergence: Convergence) -> Iterator[Note]:
    chains, draws = imputations.shape
    if not can_be_checked(chains, draws):
        yield doubt(
            "convergence_unchecked",
            "With only {n:number} draw{s} in each chain, convergence cannot be checked. {remedy}.",
            n=draws,
            s="s" * (draws != 1),
            remedy=voiced("Raise draws", reader="Draw more imputations"),
        )
        return
    measures = convergence.effect.quantities if convergence.effect else 1
    if rhat_limit(chains, convergence.checked, measures, _EFFECT_TIME) > 1.1:
        yield remark(
            "weak_convergence_check",
            "With only {n:number} draws in each chain, the convergence check is weak: it would "
            "miss a mild disagreement between the chains.",
            n=convergence.checked,
        )
    yield from disagreement(imputations, convergence)
    stats = imputations.idata.children.get("sample_stats")
    if stats is not None and "diverging" in stats and (count := int(stats["diverging"].sum())):
        yield doubt(
            "divergences",
            "The No-U-Turn sampler (NUTS) diverged in {n:number} of {m:number} draws, so it may "
            "have missed part of the posterior. {remedy}, or use tighter priors.",
            n=count,
            m=len(imputations),
            remedy=voiced("Raise tune", reader="Lengthen the warm-up"),
        )


def disagreement(imputations: ImputedData, convergence: Convergence) -> Iterator[Note]:
    """The warning, if the chains have not converged."""
    found, columns = [], mean_names(imputations.cells)
    for part in convergence.failed:
        name = voiced(
            " for {name!r}", reader=" for a parameter of the imputation model", name=part.name
        )
        if part is convergence.effect:
            name = say(" for the effect")
        elif part.name in columns:
            name = say(" for the mean imputed value of {n:column}", n=columns[part.name])
        found.append(rhat_words(part, name))
    if found:
        yield doubt(
            "not_converged",
            "The chains have not converged: R-hat is {found}{why}. {remedy}",
            found=chained(found, " and "),
            why=convergence.why_two_limits * (len(found) > 1),
            remedy=_remedy(imputations, convergence),
        )


def _remedy(imputations: ImputedData, convergence: Convergence) -> Message:
    if (model := imputations.model) is None:
        return say("Sample your model for longer before you use the result.")
    stats, settings = imputations.idata["sample_stats"], model.settings
    if "unsettled" in stats.attrs:
        advice = say("the run was stopped by {x}", x=voiced("{max_time=}", reader="its time limit"))
    elif given := [name for name in ("tune", "thin") if getattr(settings, name) is not None]:
        tune, thin = (int(stats[name].max()) for name in ("tuning_sweeps", "sweeps"))
        advice = voiced(
            "run again without {given}, so that the run goes on until they have, or with "
            "{tune=a}, {thin=b}",
            reader="run again, and let the sampler go on until they have",
            given=chained(map(mention, given), " and "),
            a=max(4 * tune, 200),
            b=4 * thin,
        )
    elif model.additions.names:
        wanted = len(imputations) * max(4, _AMPLE / np.fmin(convergence.ess, _AMPLE))
        advice = say("sample again with {x}", x=_draws_words(imputations, wanted))
    else:
        # These were sampled with no effect in view, or extended, or saved by an earlier release.
        advice = say(
            "run {x}, which goes on until the chains agree",
            x=voiced("again with bp.analyze", "the analysis again", "the analysis again"),
        )
    return say("Do not use this result: {advice}.", advice=advice)


def _draws_words(imputations: ImputedData, wanted: float) -> Message:
    """The ``draws`` that give so many imputations."""
    chains = imputations.shape[0]
    each = math.ceil(wanted / chains)
    return say(
        "{draws} for each chain, which makes {m:number|,} imputations",
        draws=voiced("{draws=n}", reader="{n:number|,} draws", n=each),
        m=each * chains,
    )


def _size_notes(imputations: ImputedData, share: float, ess: float) -> Iterator[Note]:
    """White, Royston and Wood's rule: at least 100 times the fraction of missing information."""
    m = len(imputations)
    effective = min(m, ess) if m >= _RELIABLE and not math.isnan(ess) else m
    if effective < 100 * share:
        wanted = 10 * math.ceil(20 * share * m / effective)
        remedy = say("Use at least {n:number} imputations.", n=wanted)
        if imputations.model is not None:
            remedy = say("Run again with at least {x}.", x=_draws_words(imputations, wanted))
        yield doubt(
            "too_few_draws",
            "Too few draws: {m:number} imputations{worth} are not enough with up to "
            "{share:number|.0%} missing information in an effect or an arm's mean, so another "
            "random seed could move the result noticeably. {remedy}",
            m=m,
            worth=say(" (equivalent to {n:number|.0f} independent ones)", n=effective)
            * (effective < m),
            share=share,
            remedy=remedy,
        )
