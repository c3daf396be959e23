"""The time and memory that 40 imputations of long data take, beside wide-form mice.

    python -m benchmarks.over_time.timing

Each run has a process of its own and one core, and nothing else should be running. mice is stopped
once it has had twice our time, since its imputations are independent and each takes as long.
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
from benchmarks.over_time.wide import SCRIPT, widened

RUN = {"draws": 10, "chains": 4, "cores": 1, "random_seed": 1, "progressbar": False}
BESIDE_MICE, BASE = (10_000, 20), (2000, 10)


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def ours(outcome, people, visits):
    """A tiny run goes first, so that neither figure includes the imports."""
    warnings.simplefilter("ignore", bp.AnalysisWarning)
    tiny = bp.Study(cohort(outcome, 0, 300, 3)[1], **roles(outcome))
    bp.estimate(bp.ImputationModel(tiny).sample(**RUN | {"chains": 1}), cores=1)
    data, idle = cohort(outcome, 0, people, visits)[1], peak_megabytes()
    began = time.perf_counter()
    imputations = bp.ImputationModel(bp.Study(data, **roles(outcome))).sample(**RUN)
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


def finished_by_mice(seconds):
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "given.csv"), Path(folder, "found.csv")
        wide = widened(cohort("event", 0, *BESIDE_MICE)[1], "event")
        pd.concat({0: wide}, names=["replicate"]).to_csv(given)
        with suppress(subprocess.TimeoutExpired):
            subprocess.run(["Rscript", SCRIPT, "40", given, found], check=True, timeout=seconds)
        return found.read_text().count("\n") // len(wide) if found.exists() else 0


def main():
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    large = apart("event", *BESIDE_MICE)
    print(f"{BESIDE_MICE[0]:,} people over {BESIDE_MICE[1]} periods:", large, flush=True)
    limit = 2 * large["imputing"]
    print(f"In {limit:.0f} s mice finished {finished_by_mice(limit)} imputations.", flush=True)
    people, visits = BASE
    for outcome in ("event", "score"):
        sizes = [BASE, (10 * people, visits), (people, 10 * visits)]
        table = pd.DataFrame([apart(outcome, *size) for size in sizes], index=sizes)
        costs = table[["imputing", "in all", "megabytes"]]
        print(
            outcome,
            table.join(costs / costs.iloc[0], rsuffix=" ratio").round(1).to_string(),
            flush=True,
        )


if __name__ == "__main__":
    main()
