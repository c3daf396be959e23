"""The time to fit the score and match, beside R's MatchIt, in one run.

    python -m benchmarks.matching_speed [--rscript PATH]

Use MatchIt 4.7 or later, such as conda-forge's. Both get one thread and the same data: ten normal
confounders, and a quarter treated. "Score and match" is the work of ``matchit``. "Whole analysis"
is ``bp.analyze``, which also checks the data, and gives the estimates and the balance.
"""

import argparse
import os
import subprocess
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_psmi as bp
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.estimation.options import Options
from bayes_psmi.numerics.arrays import one_blas_thread
from bayes_psmi.study.study import data_of

TERMS = [f"x{j}" for j in range(10)]
REPEATS = 3
MATCHIT = f"""
library(MatchIt)
d <- read.csv(commandArgs(TRUE)[1])
f <- z ~ {" + ".join(TERMS)}
cat(min(replicate({REPEATS}, system.time(matchit(f, d, link = "linear.logit", caliper =
0.2))[[3]])))
"""


def cohort(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, len(TERMS))), columns=TERMS)
    risk = data.sum(axis=1) / 4
    data["z"] = 1 * (rng.logistic(size=rows) < risk - 1.25)
    return data.assign(y=risk + data.z + rng.normal(size=rows))


def least_time(work: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def score_and_match(data: pd.DataFrame, matching: bp.Matching) -> Callable[[], object]:
    study = data_of(bp.Study(data, "z", "y", TERMS))
    estimator = Estimator.of(study, Options("ATT", "sandwich", None, 0.95, matching), ())
    values = {name: column.values for name, column in study.columns.items()}
    return lambda: estimator.weigh(
        estimator.task(study.design.matrix(values, study.rows), values["z"])
    )


def matchit(data: pd.DataFrame, rscript: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(file := Path(folder, "data.csv"), index=False)
        threads = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        return float(subprocess.check_output([rscript, "-e", MATCHIT, file], env=threads))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rscript", default="Rscript")
    theirs, first = matchit(cohort(200_000), parser.parse_args().rscript), []
    print(f"MatchIt, 200,000 rows: {theirs:.2f} s")
    for rows in (200_000, 1_000_000):
        data, pairs = cohort(rows), bp.Matching()
        whole = partial(bp.analyze, data, "z", "y", TERMS, weighting=pairs, estimand="ATT", cores=1)
        times = [least_time(score_and_match(data, pairs)), least_time(whole)]
        first = first or times
        for name, own, base in zip(
            ("Score and match", "Whole analysis"), times, first, strict=True
        ):
            ratio = (
                f"MatchIt over ours {theirs / own:.1f}"
                if own is base
                else f"growth {own / base:.1f}"
            )
            print(f"{name}, {rows:,} rows: {own:.2f} s, {ratio}")
    for method in ("optimal", "full"):
        for caliper in (None, 0.2):
            work = score_and_match(cohort(50_000), bp.Matching(method, caliper=caliper))
            seconds = least_time(work)
            tracemalloc.start()
            work()
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(f"{method}, caliper {caliper}, 50,000 rows: {seconds:.2f} s, {peak:.0f} MB")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"), one_blas_thread():
        main()
