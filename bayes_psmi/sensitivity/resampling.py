"""Imputing again under other priors."""

import math
import warnings
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayes_psmi.estimation.options import Options
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.model.additions import Additions
from bayes_psmi.imputation.model.graph import build_model
from bayes_psmi.imputation.model.specification import Specification
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.run.controls import Controls
from bayes_psmi.imputation.run.extension import first_legs, last_draws
from bayes_psmi.imputation.run.rounds import sample_posterior
from bayes_psmi.imputation.sampler.settings import Settings, resolve_seed
from bayes_psmi.imputation.sources import SampledModel
from bayes_psmi.messages import AnalysisWarning, Note, remark
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.results.judge import EffectJudge
from bayes_psmi.results.pooling import Pooling
from bayes_psmi.runtime.progress import ProgressBar
from bayes_psmi.runtime.workers import ONE_AT_A_TIME, run_jobs
from bayes_psmi.sensitivity.effects import leading
from bayes_psmi.study.data import StudyData

K = TypeVar("K")
T = TypeVar("T")
Origins = list[dict[str, Array]]

_NOISE = 0.025
"""The Monte Carlo error that a refit aims at, in standard errors: a tenth of a material shift."""
_FEWEST, _MOST = 200, 400
"""Imputations of a refit. It may have as many as the result, if that has more."""


def own_seed(seed: int, label: Any) -> int:
    """Each refit has a stream of its own, so that its noise is independent of the result's."""
    return resolve_seed(np.random.SeedSequence([seed, zlib.crc32(ascii(label).encode())]))


def refit_length(imputations: ImputedData, base: pd.DataFrame) -> tuple[int, bool]:
    """The draws of each chain, and whether the result is so short that its noise hides shifts.

    If so, its own priors are refitted too, and the shifts are measured from that.
    """
    count, own = len(imputations), base.loc[leading(base)]
    noise = float(np.nan_to_num(own["mcse"] / own["se"]).max()) / _NOISE
    wanted = min(max(count * noise * noise, _FEWEST), max(_MOST, count))
    return math.ceil(wanted / imputations.shape[0]), noise > 1.5 and wanted >= 2 * count


def longer_reference(imputations: ImputedData, draws: int) -> Note:
    return remark(
        "longer_reference",
        "The main analysis's {m:number} imputations are too few to tell a shift from noise, so the "
        "refits' shifts are from {n:number} new ones under its own priors.",
        m=len(imputations),
        n=draws * imputations.shape[0],
    )


def as_analysed(model: SampledModel, study: StudyData) -> SampledModel:
    """For the contrasts or strategies of ``study``, which ``reestimate`` may have changed."""
    old = model.specification
    if old.study.exposure is study.exposure:
        return model
    new = replace(old, study=study.whole)
    vars(new).update(form=old.form, structure=old.structure)
    return replace(model, specification=new)


def fitted_draws(imputations: ImputedData) -> Origins:
    """The chains' last draws. Earlier releases, which record no doublings, had other models."""
    return last_draws(imputations) if "doublings" in imputations.idata["sample_stats"] else []


def resample(
    model: Specification, settings: Settings, options: Options, origins: Origins, max_time: float
) -> tuple[ImputedData, Pooling]:
    """As in ``analyze``, the run goes on until the chains agree, also about the effect.

    A chain that remembered its origin would understate the shift. So the chains begin at the
    ``origins`` only where a pilot run, from a dispersed point, says when they have reached the new
    posterior.
    """
    source, controls = SampledModel(model, settings, Additions()), Controls(1, False, max_time)
    legs, structure = first_legs(source, settings.draws), model.structure
    has_pilot = settings.tune is None and settings.chains > 1 and not structure.is_huge
    if origins and source.is_fast and has_pilot:
        legs = [replace(leg, origin=_fitting(structure, origins[leg.chain])) for leg in legs]
    build, judge = partial(build_model, structure), EffectJudge(options, controls)
    imputations = sample_posterior(build, source, controls, judge=judge, legs=legs)
    return imputations.focused(options.outcome), judge.final(imputations)[1]


def _fitting(structure: Structure, draw: dict[str, Array]) -> dict[str, Array]:
    """Other priors can bring other variables, such as a learned SD. Those begin near zero."""
    return draw | {
        group.name: np.full(group.positions.shape, 0.1 * group.is_scale)
        for group in structure.groups
        if group.name not in draw or draw[group.name].shape != group.positions.shape
    }


def has_converged(notes: tuple[Note, ...]) -> bool:
    """From a refit's notes on its sampling. A call for more draws casts no doubt on these."""
    return not any(note.warning and note.code != "too_few_draws" for note in notes)


def run_refits(
    jobs: Mapping[K, Callable[[], T]], cores: int | None, scheduler: str | None, progressbar: bool
) -> dict[K, T]:
    """What each job returns, in the order given."""
    done = {}
    with ProgressBar("Refitting", len(jobs), visible=progressbar) as bar:
        for key, found in run_jobs([partial(_run, *job) for job in jobs.items()], cores, scheduler):
            done[key] = found
            bar.advance()
    return {key: done[key] for key in jobs}


def _run(key: K, job: Callable[[], T]) -> tuple[K, T]:
    # The result has already warned of the model's doubts.
    with ONE_AT_A_TIME, warnings.catch_warnings(action="ignore", category=AnalysisWarning):
        return key, job()
