"""Imputing again under other priors."""

import warnings
import zlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np

from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.model.additions import Additions
from bayes_psmi.imputation.model.graph import build_model
from bayes_psmi.imputation.model.specification import Specification
from bayes_psmi.imputation.run.controls import Controls
from bayes_psmi.imputation.run.rounds import sample_posterior
from bayes_psmi.imputation.sampler.settings import Settings, resolve_seed
from bayes_psmi.imputation.sources import SampledModel
from bayes_psmi.messages import AnalysisWarning, Note
from bayes_psmi.runtime.progress import ProgressBar
from bayes_psmi.runtime.workers import ONE_AT_A_TIME, run_jobs

K = TypeVar("K")
T = TypeVar("T")


def own_seed(seed: int, label: Any) -> int:
    """Each refit has a stream of its own, so that its noise is independent of the result's."""
    return resolve_seed(np.random.SeedSequence([seed, zlib.crc32(ascii(label).encode())]))


def resample(model: Specification, settings: Settings) -> ImputedData:
    source = SampledModel(model, settings, Additions())
    return sample_posterior(partial(build_model, model.structure), source, Controls(1, False))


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
