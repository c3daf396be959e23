"""Sensitivity to the priors, by imputing again under others."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_psmi.estimation.options import Options
from bayes_psmi.imputation.model.specification import Specification
from bayes_psmi.imputation.priors.stated import Prior, Priors, hyperprior
from bayes_psmi.imputation.sampler.settings import Settings
from bayes_psmi.messages import Note, announce, listing, remark, say, voiced
from bayes_psmi.messages.errors import InputError, whole_number, within
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.runtime.workers import check_workers
from bayes_psmi.sensitivity.baseline import Baseline
from bayes_psmi.sensitivity.effects import Pooled, stacked
from bayes_psmi.sensitivity.finding import Finding
from bayes_psmi.sensitivity.prior_values import listed_terms
from bayes_psmi.sensitivity.requests import read_seed, require_model, require_unamended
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
from bayes_psmi.sensitivity.shifts import judge, with_shift

_CLASSES = ("coefficients", "interactions", "intercepts", "scales", "shapes")
_ALTERNATIVES: dict[str, tuple[str, dict[str, float], tuple[float, ...], Prior]] = {
    "tight": ("Normal", {}, (1, 0.25, 2.5, 1, 0.2), Prior("HalfNormal", sigma=0.01)),
    "wide": ("Normal", {}, (10, 4, 20, 10, 1), Prior("HalfNormal", sigma=1)),
    "heavy-tailed": ("StudentT", {"nu": 3}, (2.5, 1, 5, 2.5, 0.5), Prior("HalfCauchy", beta=0.2)),
}
"""A distribution, its shape, its ``sigma`` for each of ``_CLASSES``, and learned SDs' prior."""
_TIGHT_INCOMPLETE = Prior("Normal", mu=0, sigma=Prior("HalfNormal", sigma=0.2))
_CLUSTER_SDS = {
    "tight": Prior("HalfNormal", sigma=0.2),
    "wide": Prior("HalfNormal", sigma=2.5),
    "heavy-tailed": Prior("HalfCauchy", beta=0.5),
}


@dataclass(frozen=True, eq=False, repr=False)
class PriorSensitivity(Finding):
    """Made by ``prior_sensitivity``. ``sensitive`` is None where the refits cannot tell."""

    priors: Mapping[str, Priors]
    sensitive: bool | None

    _PRINTED: ClassVar = ("shift", "shift_mcse", "converged")


def prior_sensitivity(
    result: Result,
    priors: Mapping[str, Priors] | None = None,
    *,
    cores: int | None = None,
    scheduler: str | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
) -> PriorSensitivity:
    """Impute again under other priors, with all else unchanged, and compare the effects.

    Parameters
    ----------
    result
        An analysis whose missing values were imputed by this package.
    priors
        ``{label: Priors}``, each used just as it is. By default ``"tight"``, ``"wide"`` and
        ``"heavy-tailed"``, which keep your priors for single terms, and ``"without terms"`` if
        you have any.
    cores
        The number of processes that share the refits; by default one for each core. It does not
        change the results.
    scheduler
        The address of a Dask scheduler, whose workers then do the refits. They are sent the data.
    random_seed
        Makes the random draws reproducible. By default it is derived from the result's seed.
    progressbar
        Whether to show the progress.

    Returns
    -------
    PriorSensitivity
        Print it for the verdict, take its ``summary()``, or pass it to ``plot_sensitivity`` or
        ``report``. The summary is indexed by ``(prior, measure)``. Its ``shift`` is the change in
        the estimate, in standard errors of the main analysis, and ``shift_mcse`` is the Monte Carlo
        error of that. With ``Arms``, a ``Dose`` or ``TimeVarying`` the index has a ``contrast``
        too, and the verdict covers them all.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> options = {"draws": 10, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["age", "income"], **options)
    >>> priors = {"sceptical": bp.Priors(coefficients=bp.Prior("Normal", sigma=0.5))}
    >>> refitted = bp.prior_sensitivity(result, priors, cores=1, progressbar=False)
    >>> refitted.summary().xs("RD", level="measure").index.tolist()
    ['sceptical']
    """
    analysis = analysis_of(result)
    purpose = say("{prior_sensitivity:option}")
    model = as_analysed(require_model(analysis.imputations, purpose), analysis.study)
    remedy = voiced("Use bp.power_scaling", "Use {power_scaling=True}")
    remedy += say(", or add to a new ImputationModel for each set of priors.")
    require_unamended(model, purpose, remedy)
    specification = model.specification
    sets = default_sets(specification) if priors is None else read_sets(priors)
    cores = None if cores is None else whole_number("cores", cores, 1)
    check_workers(cores, scheduler)
    notes = [note for label in sets for note in model_notes(specification, label, sets[label])]
    settings, seed = model.settings, read_seed(analysis.imputations, random_seed)
    baseline = Baseline.of(result)
    base, is_short = baseline.effects, False
    notes += baseline.notes
    if analysis.imputations.idata["sample_stats"].attrs.get("draws") == "auto":
        draws, is_short = refit_length(analysis.imputations, base)
        settings = replace(settings, draws=draws)
    # A loaded result keeps its families, whatever this release would choose.
    families = specification.structure.families
    models: dict[str | None, Specification] = {
        label: replace(specification.under(sets[label]), families=families) for label in sets
    }
    if is_short:
        models[None] = specification
    jobs = {
        label: partial(
            _refit,
            label,
            each,
            replace(settings, random_seed=own_seed(seed, label)),
            baseline.options,
            fitted_draws(analysis.imputations),
            model.max_time,
        )
        for label, each in models.items()
    }
    refits = {
        label: replace(refit, effects=baseline.carried(refit.effects))
        for label, refit in run_refits(jobs, cores, scheduler, progressbar).items()
    }
    if is_short and has_converged(refits[None].sampling_notes):
        base = refits[None].effects.assign(se=base["se"])
        notes.append(longer_reference(analysis.imputations, settings.draws))
    return _compare(result, base, sets, {label: refits[label] for label in sets}, notes)


def default_sets(model: Specification) -> dict[str, Priors]:
    sets, own = {}, model.priors
    for label, (name, shape, sigmas, sd) in _ALTERNATIVES.items():
        classes: dict[str, Any] = {
            kind: Prior("Half" * (kind == "scales") + name, sigma=sigma, **shape)
            for kind, sigma in zip(_CLASSES, sigmas, strict=True)
        }
        learned = ["curves", "products", "spreads"]
        learned += [kind for kind in _CLASSES if hyperprior(getattr(own, kind))]
        classes |= dict.fromkeys(learned, Prior("Normal", mu=0, sigma=sd))
        classes["clusters"] = Prior("Normal", mu=0, sigma=_CLUSTER_SDS[label])
        # The other sets give the incomplete confounders their prior for all coefficients.
        is_apart = model.shrunken_terms and label == "tight"
        classes["incomplete"] = _TIGHT_INCOMPLETE if is_apart else Priors().incomplete
        sets[label] = replace(own, **classes)
    # A wrong prior for one term is in all of those sets, so only leaving it out can expose it.
    return sets | ({"without terms": replace(own, terms={})} if own.terms else {})


def read_sets(priors: Any) -> dict[str, Priors]:
    usable = isinstance(priors, Mapping) and all(
        isinstance(label, str) and isinstance(each, Priors) for label, each in priors.items()
    )
    if not usable or not priors:
        raise InputError(
            "priors must map one or more labels to bp.Priors, as in "
            '{"sceptical": bp.Priors(coefficients=bp.Prior("Normal", sigma=0.5))}.'
        )
    return dict(priors)


def model_notes(specification: Specification, label: str, priors: Priors) -> list[Note]:
    """What is new about the model under ``priors``. Refuses those that do not fit it."""
    with within("In priors[{x!r}]: {why}", x=label):
        notes = list(specification.under(priors).notes())
    known = set(specification.notes())
    if dropped := [key for key in specification.priors.terms if key not in priors.terms]:
        terms = listed_terms(dropped)
        notes.append(remark("dropped_priors", "The result's priors for {x} are left out.", x=terms))
    return [_under(label, note) for note in notes if note not in known]


def _under(label: str, note: Note) -> Note:
    return replace(note, message=say("Under {label!r}: ", label=label) + note.message)


def _refit(
    label: str | None,
    model: Specification,
    settings: Settings,
    options: Options,
    origins: Origins,
    max_time: float,
) -> Pooled:
    with within("Under priors[{x!r}]: {why}", x=label):
        mite = resample(model, settings, options, origins, max_time)[1]
        return Pooled.of(model.study.focused(options.outcome), mite, options.ci_prob)


def _compare(
    result: Result,
    base: pd.DataFrame,
    sets: dict[str, Priors],
    refits: dict[str, Pooled],
    notes: list[Note],
) -> PriorSensitivity:
    tables = {}
    for label, refit in refits.items():
        mcse = np.hypot(refit.effects["mcse"], base["mcse"])
        converged = has_converged(refit.sampling_notes)
        tables[label] = with_shift(refit.effects, base, mcse).assign(converged=converged)
        notes += [_under(label, note) for note in refit.sampling_notes]
    good = {repr(label): table for label, table in tables.items() if table["converged"].all()}
    failed = [label for label in tables if repr(label) not in good]
    sensitive, verdict = judge(good, base) if good else (None, "")
    if failed:
        sensitive = sensitive or None
        others = f" Among the others: {verdict}" if good else ""
        verdict = (
            f"The chains were not shown to converge under {listing(failed)}, so nothing can be "
            f"said of those priors.{others}"
        )
    title, said = say("Sensitivity to other priors"), say("{x:text}", x=verdict)
    table = stacked(tables, "prior")
    return PriorSensitivity(title, said, table, announce(notes), result, sets, sensitive)
