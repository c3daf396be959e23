"""Bias and coverage of other outcomes, designs and subgroups. See docs/methods/validation.md.

    python -m benchmarks.designs [--cases clusters ...] [--methods ours ...] [--replicates 1000]

Each replicate is added to --work, and one that is already there is not run again. The summary of
all that is there is printed, and written to summary.csv beside this file.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.designs.replicates import CASES, COLUMNS, METHODS, replicate


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """``bias`` is against the full-data estimate, with ratios as logarithms."""
    rows = rows.assign(in_se=rows["difference"] / rows["full_se"])
    groups = rows.groupby(["case", "method", "measure"], sort=False)
    table = groups.agg(
        replicates=("seed", "size"),
        bias=("difference", "mean"),
        bias_mcse=("difference", "sem"),
        bias_in_se=("in_se", "mean"),
        rmse_in_se=("in_se", lambda errors: np.sqrt(np.mean(errors**2))),
        coverage=("covers", "mean"),
        full_coverage=("full_covers", "mean"),
    )
    return table.loc[[case for case in CASES if case in table.index]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--methods", nargs="*", choices=METHODS, default=["ours"])
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--cores", type=int, default=-1)
    parser.add_argument("--work", type=Path, default=Path("design-replicates.csv"))
    given = parser.parse_args()
    if not given.work.exists():
        pd.DataFrame(columns=COLUMNS).to_csv(given.work, index=False)
    done = set(pd.read_csv(given.work)[COLUMNS[:3]].itertuples(index=False, name=None))
    jobs = (
        delayed(replicate)(case, method, seed)
        for seed in range(given.replicates)
        for method in given.methods
        for case in given.cases
        if (case, method, seed) not in done and METHODS[method](case)
    )
    for rows in Parallel(given.cores, return_as="generator")(jobs):
        table = pd.DataFrame(rows)
        table.to_csv(given.work, mode="a", header=False, index=False, float_format="%.6g")
    summary = summarise(pd.read_csv(given.work))
    summary.to_csv(Path(__file__).with_name("summary.csv"), float_format="%.4g")
    print(summary.round(4).to_string())


if __name__ == "__main__":
    main()
