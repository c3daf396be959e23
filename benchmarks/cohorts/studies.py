"""The studies. Each makes a cohort, before and after masking, from a case's name and a seed."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_psmi.simulation import nonlinear
from benchmarks.cohorts import outcomes
from benchmarks.cohorts.catalogue import COHORTS, HELD_OUT

_ALL = COHORTS | HELD_OUT
Replicate = tuple[pd.DataFrame, pd.DataFrame, dict[str, str]]
"""The full data, the masked data, and the options of ``contenders.effect``."""


@dataclass(frozen=True)
class Study:
    make: Callable[[str, int, Path], Replicate]
    cases: Iterable[str]
    methods: tuple[str, ...]
    replicates: int


@cache
def table(name: str, folder: Path) -> pd.DataFrame:
    return _ALL[name].table(folder)


def masked(name: str, seed: int, folder: Path) -> Replicate:
    full = table(name, folder)
    return full, _ALL[name].mask(full, seed), {"estimand": _ALL[name].estimand}


def resampled(name: str, seed: int, folder: Path) -> Replicate:
    """The cohort stands for a population, so that its own estimate is the truth."""
    rows = np.random.default_rng([seed, 1]).integers(
        len(table(name, folder)), size=len(table(name, folder))
    )
    full = table(name, folder).iloc[rows].reset_index(drop=True)
    return full, COHORTS[name].mask(full, seed), {"estimand": COHORTS[name].estimand}


_NONLINEAR = {
    "modification": {"outcome_model": "y ~ z * v_x1 + v_x2"},
    "curvature": {
        "formula": "x1 + I(x1**2) + x2",
        "outcome_model": "y ~ z + v_x1 + I(v_x1^2) + v_x2",
    },
}

STUDIES = {
    "masked": Study(masked, COHORTS, ("ours", "mice"), 40),
    "held_out": Study(masked, HELD_OUT, ("ours", "mice"), 20),
    "resampled": Study(resampled, ("nhefs", "lalonde", "gbsg"), ("ours",), 100),
    "outcomes": Study(
        lambda name, seed, _: (*outcomes.cohort(name, seed), {}),
        outcomes.OUTCOMES,
        ("ours", "rigid"),
        40,
    ),
    "nonlinear": Study(
        lambda name, seed, _: (
            *getattr(nonlinear, name)(np.random.default_rng(seed)),
            _NONLINEAR[name],
        ),
        _NONLINEAR,
        ("ours", "mice", "by_arm", "cart", "smcfcs"),
        20,
    ),
}
