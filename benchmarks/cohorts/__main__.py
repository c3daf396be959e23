"""How near each way of imputing comes to the full-data estimate. See docs/methods/validation.md.

    python -m benchmarks.cohorts masked --data FOLDER [--cases nhefs ...] [--methods ours ...]

Each replicate is added to results/STUDY.csv, and one that is already there is not run again.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.cohorts.contenders import effect
from benchmarks.cohorts.studies import STUDIES, table

COLUMNS = ["case", "method", "seed", "difference", "error", "covers", "full_covers"]


def replicate(study: str, case: str, method: str, seed: int, folder: Path) -> list[object]:
    """The ``difference`` from the full-data estimate, and the ``error``: that in its SEs."""
    full_data, data, options = STUDIES[study].make(case, seed, folder)
    full, found = effect("ours", full_data, seed, **options), effect(method, data, seed, **options)
    covers = [np.nan, np.nan]
    if study == "resampled":
        truth = effect("ours", table(case, folder), seed, **options)["estimate"]
        covers = [float(row["lower"] <= truth <= row["upper"]) for row in (found, full)]
    difference = found["estimate"] - full["estimate"]
    return [case, method, seed, difference, difference / full["se"], *covers]


def summarise(study: str, results: pd.DataFrame) -> pd.DataFrame:
    groups = results.groupby(["case", "method"], sort=False)
    if study == "resampled":
        return groups[["covers", "full_covers"]].mean().assign(replicates=groups.size())
    if study == "nonlinear":
        return groups["difference"].agg(bias="mean", se="sem", replicates="size")
    rmse = groups["error"].agg(lambda errors: np.sqrt(np.mean(errors**2))).unstack()
    rmse = rmse.reindex([case for case in STUDIES[study].cases if case in rmse.index])
    summary = pd.concat({"bias": groups["error"].mean().unstack(), "RMSE": rmse}, axis=1).loc[
        rmse.index
    ]
    if "mice" in rmse:
        # Each method is set against mice on the masks that both were given.
        squares = results.pivot(index=["case", "seed"], columns="method", values="error") ** 2
        theirs = squares.notna().mul(squares["mice"], axis=0).where(squares.notna())
        logs = 0.5 * np.log(squares.groupby("case").mean() / theirs.groupby("case").mean())
        ratios = np.exp(logs.mean(skipna=False))
        summary.loc["over mice", [("RMSE", m) for m in ratios.index]] = ratios.to_numpy()
    return summary


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--data", type=Path, default=Path(), help="the folder of cohorts' files")
    parser.add_argument("--cases", nargs="+")
    parser.add_argument("--methods", nargs="*", help="with none, the results so far are printed")
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--cores", type=int, default=-1)
    parser.add_argument("--results", type=Path, default=Path(__file__).with_name("results"))
    given = parser.parse_args()
    study, path = STUDIES[given.study], given.results / f"{given.study}.csv"
    if not path.exists():
        given.results.mkdir(exist_ok=True)
        pd.DataFrame(columns=COLUMNS).to_csv(path, index=False)
    done = set(pd.read_csv(path)[COLUMNS[:3]].itertuples(index=False, name=None))
    jobs = (
        delayed(replicate)(given.study, case, method, seed, given.data)
        for method in (study.methods if given.methods is None else given.methods)
        for case in given.cases or study.cases
        for seed in range(given.replicates or study.replicates)
        if (case, method, seed) not in done
    )
    for row in Parallel(given.cores, return_as="generator")(jobs):
        pd.DataFrame([row]).to_csv(path, mode="a", header=False, index=False, float_format="%.5g")
    print(summarise(given.study, pd.read_csv(path)).round(3).to_string())


if __name__ == "__main__":
    main()
