"""Each way of imputing a masked cohort, followed by the same weighting and pooling."""

import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_psmi as bp

IMPUTATIONS = 20
_FLAT = bp.Prior("Normal", mu=0, sigma=bp.Prior("HalfNormal", sigma=2.5))
OURS = {
    "ours": {},
    "both_shrunk": {"priors": bp.Priors(incomplete=_FLAT)},
    "unshrunk": {"priors": bp.Priors(coefficients=bp.Prior("Normal", mu=0, sigma=2.5))},
    "additive": {"flexible": "additive"},
    "rigid": {"flexible": False},
}
RIVALS = ("mice", "by_arm", "cart")


def effect(
    method: str,
    data: pd.DataFrame,
    seed: int,
    estimand: str = "ATE",
    formula: str = "",
    outcome_model: str = "",
) -> pd.Series:
    """MIte's risk or mean difference. ``outcome_model`` is for smcfcs, with R's column names."""
    roles = {
        "treatment": "z",
        "outcome": "y",
        "confounders": formula or list(data.columns.drop(["z", "y"])),
    }
    with warnings.catch_warnings(action="ignore", category=bp.AnalysisWarning):
        study = bp.Study(data, **roles)
        if method in OURS:
            imputations = bp.ImputationModel(study, **OURS[method]).sample(
                IMPUTATIONS // 2, chains=2, cores=1, random_seed=seed, progressbar=False
            )
        else:
            imputations = bp.Imputations.from_frames(
                study, _from_r(method, data, seed, outcome_model)
            )
        return bp.estimate(imputations, estimand=estimand).summary().loc["MIte"].iloc[0]


def _from_r(method: str, data: pd.DataFrame, seed: int, outcome_model: str) -> list[pd.DataFrame]:
    """Categories go to R as their codes, under names that say which columns are factors."""
    categories = list(data.select_dtypes("category"))
    coded = data.assign(**{n: data[n].cat.codes.where(data[n].notna()) for n in categories})
    names = {n: f"{'f' if n in categories else 'v'}_{n}" for n in data.columns.drop(["z", "y"])}
    with tempfile.TemporaryDirectory() as folder:
        given, taken = Path(folder, "in.csv"), Path(folder, "out.csv")
        coded.rename(columns=names).to_csv(given, index=False)
        script = Path(__file__).with_name("rivals.R")
        arguments = [script, method, IMPUTATIONS, seed, given, taken, outcome_model]
        subprocess.run(["Rscript", *map(str, arguments)], check=True, capture_output=True)
        long = pd.read_csv(taken).set_axis(data.columns, axis=1)
    for name in categories:
        long[name] = pd.Categorical.from_codes(
            long[name].fillna(-1).astype(int), dtype=data[name].dtype
        )
    return [
        long.iloc[rows].set_axis(data.index) for rows in np.split(np.arange(len(long)), IMPUTATIONS)
    ]
