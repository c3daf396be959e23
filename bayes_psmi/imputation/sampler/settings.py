"""The options of a run of the sampler, checked and completed."""

import multiprocessing
import secrets
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.messages import InputError, check_choice, refusal, say, whole_number
from bayes_psmi.runtime.limits import check_limit, check_memory

SAMPLERS = ("auto", "pymc")


@dataclass(frozen=True)
class Settings:
    """All that decides the draws. ``tune`` and ``thin`` are None where the sampler chooses."""

    draws: int
    chains: int
    tune: int | None
    thin: int | None
    sampler: str
    random_seed: int


def resolve_seed(random_seed: Any) -> int:
    """A seed that can be written down, so that any run can be repeated."""
    if random_seed is None:
        return secrets.randbits(31)
    if isinstance(random_seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(random_seed).integers(2**53))
    return whole_number("random_seed", random_seed, 0)


def read_settings(
    draws: int, chains: int, tune: int | None, thin: int | None, sampler: str, random_seed: Any
) -> Settings:
    check_choice("sampler", sampler, SAMPLERS)
    if isinstance(draws, str) and draws == "auto":
        raise refusal(
            '{draws="auto"} follows the Monte Carlo error of the effect, so only bp.analyze takes '
            "it. Give a number here."
        )
    draws, chains = whole_number("draws", draws, 1), whole_number("chains", chains, 1)
    if draws * chains < 2:
        raise InputError("Rubin's rules need at least 2 imputations. Raise draws.")
    check_limit("imputations", draws * chains, "The run", "Lower draws or chains.")
    tune = None if tune is None else whole_number("tune", tune, 0)
    thin = None if thin is None else whole_number("thin", thin, 1)
    return Settings(draws, chains, tune, thin, sampler, resolve_seed(random_seed))


def check_room(structure: Structure, settings: Settings, cores: int) -> None:
    """Refuse a run whose draws and working copies cannot fit in memory."""
    count = settings.draws * settings.chains
    cells = sum(structure.columns[name].gaps.size for name in structure.imputed)
    kept = count * (cells + sum(sub.size + sub.gaps.size for sub in structure.submodels))
    predictors = sum(submodel.shape[0] for submodel in structure.submodels)
    working = (1 + cores) * structure.rows * (len(structure.design.names) + 4 * predictors)
    subject = say("{m:number|,} imputations of {n:count} missing cells", m=count, n=cells)
    subject += say(" in {n:count} rows", n=structure.rows)
    check_memory(kept + working, subject, "Lower draws, chains or cores.")


def sweep_seconds(structure: Structure) -> float:
    """Roughly, from timed runs. It is the same on every machine."""
    per_row = sum(5e-8 + 3e-9 * submodel.shared_size for submodel in structure.submodels)
    return 2e-4 * len(structure.submodels) + structure.rows * per_row


def choose_cores(structure: Structure, settings: Settings, cores: int | None) -> int:
    """By default, use several processes only for a run long enough to repay starting them."""
    if multiprocessing.current_process().daemon:
        return 1
    if cores is not None:
        return min(cores, settings.chains)
    from joblib import cpu_count

    seconds = sweep_seconds(structure) * settings.chains * (50 + 3 * settings.draws)
    # A forked worker starts at once, and a spawned one imports PyMC.
    method = multiprocessing.get_start_method(allow_none=True)
    forks_by_default = sys.platform == "linux" and sys.version_info < (3, 14)
    forks = forks_by_default if method is None else method == "fork"
    worthwhile = seconds > (1 if forks else 20) or settings.sampler == "pymc"
    return min(settings.chains, cpu_count()) if worthwhile else 1
