"""The time and memory that 40 imputations of long data take, beside wide-form mice.

    python -m benchmarks.over_time.timing

Each run has a process of its own and one core, and nothing else should be running. mice runs at its
defaults, and with only the adjacent visits as predictors. It is stopped once it has had our time,
since its imputations are independent and each takes as long.
"""

import multiprocessing
import os
import resource
import subprocess
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import pandas as pd

import bayes_psmi as bp
from benchmarks.over_time.cohorts import CENSORING, cohort, roles
from benchmarks.over_time.wide import run_mice, widened

RUN = {"draws": 10, "chains": 4, "cores": 1, "random_seed": 1, "progressbar": False}
MODEL = bp.TimeVarying(
    "treated", "id", "visit", model="treated + lag(treated) + visit", numerator="lag(treated)"
)
"""Over 100 periods nobody follows a strategy, so the estimate is a marginal structural model's."""
BESIDE_MICE, BASE = (10_000, 20), (2000, 10)


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def ours(outcome, people, visits):
    """A tiny run goes first, so that neither figure includes the imports."""
    warnings.simplefilter("ignore", bp.AnalysisWarning)
    given = roles(outcome) | {"treatment": MODEL}
    tiny = bp.Study(cohort(outcome, 0, 300, 3)[1], **given)
    bp.estimate(bp.ImputationModel(tiny).sample(**RUN | {"chains": 1}), cores=1)
    data, idle = cohort(outcome, 0, people, visits)[1], peak_megabytes()
    began = time.perf_counter()
    imputations = bp.ImputationModel(bp.Study(data, **given)).sample(**RUN)
    imputed = time.perf_counter()
    result = bp.estimate(imputations, censoring=CENSORING, cores=1)
    return {
        "rows": len(data),
        "imputing": imputed - began,
        "in all": time.perf_counter() - began,
        "megabytes": peak_megabytes() - idle,
        "sweeps apart": float(imputations.idata["sample_stats"]["sweeps"].mean()),
        "converged": not any("converged" in text for text in result.warnings),
    }


def apart(*arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(ours, arguments)


def finished_by_mice(reach, seconds):
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "given.csv"), Path(folder, "found.csv")
        wide = widened(cohort("event", 0, *BESIDE_MICE)[1], "event")
        pd.concat({0: wide}, names=["replicate"]).to_csv(given)
        with suppress(subprocess.TimeoutExpired):
            run_mice(40, given, found, reach, seconds)
        return found.read_text().count("\n") // len(wide) if found.exists() else 0


def main():
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    large = apart("event", *BESIDE_MICE)
    print(f"{BESIDE_MICE[0]:,} people over {BESIDE_MICE[1]} periods:", large, flush=True)
    for name, reach in {"At its defaults": None, "With adjacent visits": 1}.items():
        finished = finished_by_mice(reach, large["imputing"])
        print(f"{name}, mice finished {finished} imputations in that time.", flush=True)
    people, visits = BASE
    for outcome in ("event", "score"):
        sizes = [BASE, (10 * people, visits), (people, 10 * visits)]
        table = pd.DataFrame([apart(outcome, *size) for size in sizes], index=sizes)
        costs = table[["imputing", "in all", "megabytes"]]
        ratios = (costs / costs.iloc[0]).add_suffix(" ratio")
        print(outcome, table.join(ratios).round(1).to_string(), flush=True)


if __name__ == "__main__":
    main()
