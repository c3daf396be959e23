"""One replicate of each case: the full-data analysis, and that of the data with gaps."""

import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_psmi as bp
from bayes_psmi.effects.measures import MEASURES
from bayes_psmi.simulation import SCENARIOS, CustomScenario, sampling, survival

COLUMNS = ["case", "method", "seed", "measure", "difference", "full_se", "covers", "full_covers"]
IMPUTATIONS = 10
_OF_ESTIMATE = ("horizon", "censoring", "augment")
_DESIGN = ("cluster", "sampling_weights")


def subgroups(rng: np.random.Generator, n: int = 1000) -> sampling.Cohort:
    """The MD is 0.5 where ``g`` is 0, and 1 where it is 1. A fifth of ``g`` is missing too."""
    x1, x2 = sampling.confounders(rng, n)
    g = sampling.binary(rng, 0.5 * x2)
    z = sampling.binary(rng, -0.5 + 0.7 * x1 + 0.3 * x2 + 0.4 * g)
    y = rng.normal(z * (0.5 + 0.5 * g) + 0.8 * x1 + 0.4 * x2 + 0.3 * g)
    full, data = sampling.masked(rng, x1=x1, x2=x2, g=g, z=z, y=y)
    return full, data.assign(g=data["g"].mask(rng.random(n) < 0.2))


CASES = {
    name: SCENARIOS[name]
    for name in (*survival.DESIGNS, "rates", "clusters", "survey", "wrong_score")
} | {
    "subgroups": CustomScenario(
        "subgroups",
        generate=subgroups,
        truth={"MD": 0.5},
        analysis={"treatment": "z", "outcome": "y", "confounders": "x1 + x2 + g"},
    )
}
METHODS: dict[str, Callable[[str], bool]] = {
    "ours": lambda case: True,
    "design ignored": lambda case: not CASES[case].analysis.keys().isdisjoint(_DESIGN),
    "mice": lambda case: case in survival.DESIGNS,
    "smcfcs": lambda case: case in survival.DESIGNS,
}
"""Each with the cases to which it applies."""


def replicate(case: str, method: str, seed: int) -> list[list[object]]:
    scenario = CASES[case]
    full_data, data = scenario.generate(np.random.default_rng([seed, len(case)]))
    roles = {key: x for key, x in scenario.analysis.items() if key not in _OF_ESTIMATE}
    options = {key: x for key, x in scenario.analysis.items() if key in _OF_ESTIMATE}
    with warnings.catch_warnings(action="ignore", category=bp.AnalysisWarning):
        full = _effects(case, bp.analyze(full_data, **roles, **options))
        if method == "design ignored":
            roles = {key: x for key, x in roles.items() if key not in _DESIGN}
        study = bp.Study(data, **roles)
        if method in ("mice", "smcfcs"):
            imputations = bp.Imputations.from_frames(study, _from_r(method, data, seed))
        else:
            imputations = bp.ImputationModel(study).sample(
                IMPUTATIONS, chains=1, cores=1, random_seed=seed, progressbar=False
            )
        found = {method: _effects(case, bp.estimate(imputations, **options))}
        if method == "ours" and (dropped := options.keys() & {"censoring", "augment"}):
            plain = bp.estimate(imputations, horizon=options.get("horizon"))
            found[f"without {dropped.pop()}"] = _effects(case, plain)
    return [
        [case, name, seed, *row]
        for name, effects in found.items()
        for row in _compared(effects, full, scenario.truth)
    ]


def _effects(case: str, result: bp.Result) -> pd.DataFrame:
    """By measure. For subgroups, the difference between the two levels."""
    if case == "subgroups":
        return bp.subgroups(result, "g").differences().loc[1]
    return result.summary().loc["MIte"]


def _compared(found: pd.DataFrame, full: pd.DataFrame, truth: dict) -> Iterator[list[object]]:
    for measure, value in truth.items():
        own, reference = found.loc[measure], full.loc[measure]
        scale = np.log if MEASURES[measure].ratio else float
        covers = [int(row["lower"] <= value <= row["upper"]) for row in (own, reference)]
        difference = scale(own["estimate"]) - scale(reference["estimate"])
        yield [measure, difference, reference["se"], *covers]


def _from_r(method: str, data: pd.DataFrame, seed: int) -> list[pd.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        given, taken = Path(folder, "in.csv"), Path(folder, "out.csv")
        data.to_csv(given, index=False)
        arguments = [Path(__file__).with_name("rivals.R"), method, IMPUTATIONS, seed, given, taken]
        subprocess.run(["Rscript", *map(str, arguments)], check=True, capture_output=True)
        return [data.assign(x1=x1) for _, x1 in pd.read_csv(taken).items()]
