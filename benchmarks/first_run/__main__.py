"""The time to a usable answer on real cohorts, at the defaults, beside R's mice.

    apt-get install r-cran-{mice,survival,aer,cardata,mass,mlbench,modeldata,jomo,matchit}
    python -m benchmarks.first_run [COHORT ...]

Times are processor seconds on one core, after the imports. mice makes 20 imputations and fits a
score in each; it is not told of any clusters. Run nothing else meanwhile. Each cohort's row in
results.csv is replaced, and the summary is of that whole file.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_psmi as bp
from bayes_psmi.results.result import analysis_of
from benchmarks.cohorts.catalogue import r_output
from benchmarks.first_run.catalogue import CASES, HELD_OUT

RESULTS = Path(__file__).with_name("results.csv")
UNUSABLE = {"not_converged", "too_few_draws", "time_limit"}


def mice_seconds(data: pd.DataFrame, roles: dict) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        data.drop(columns=roles.get("cluster", [])).to_csv(path, index=False, na_rep="NA")
        read = f'suppressMessages(library(mice)); d = read.csv("{path}", stringsAsFactors = TRUE)'
        completed = 'complete(mice(d, m = 20, print = FALSE, seed = 1), "all")'
        fits = f"lapply({completed}, glm, formula = z ~ {' + '.join(roles['confounders'])}, "
        return float(r_output(f"{read}; cat(system.time({fits} family = binomial))[[1]])"))


def timed(data: pd.DataFrame, roles: dict, **options: object) -> tuple[bp.Result, float, bool]:
    start = time.process_time()
    result = bp.analyze(data, **roles, **options, cores=1, progressbar=False)
    seconds = time.process_time() - start
    return result, seconds, UNUSABLE.isdisjoint(note.code for note in analysis_of(result).notes)


def measure(name: str, **options: object) -> dict[str, object]:
    data, roles = CASES[name]()
    result, seconds, usable = timed(data, roles, **options)
    short, auto_seconds, auto_usable = timed(data, roles, **options, draws="auto")
    return {
        "held_out": name in HELD_OUT,
        "rows": len(data),
        "mice": mice_seconds(data, roles),
        "default": seconds,
        "usable": usable,
        "largest_rhat": result.diagnostics()["r_hat"].max(),
        "thin": int(result.imputations.idata["sample_stats"]["sweeps"].max()),
        "auto": auto_seconds,
        "auto_usable": auto_usable,
        "auto_imputations": len(short.imputations),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cohorts", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--max-time", type=float, help="by default, the package's own limit")
    given = parser.parse_args()
    limit = {} if given.max_time is None else {"max_time": given.max_time}
    rows = pd.read_csv(RESULTS, index_col=0).to_dict("index") if RESULTS.exists() else {}
    for name in ("colon", "lalonde"):  # These do the imports, and load the compiled loops.
        timed(*CASES[name](), draws=5, random_seed=0)
    for name in given.cohorts:
        rows[name] = measure(name, random_seed=given.seed, **limit)
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("cohort")
        table.to_csv(RESULTS, float_format="%.4g")
    ratios = table[["default", "auto"]].div(table["mice"], axis=0)
    print(table.join(ratios.add_suffix(" / mice")).round(2).to_string())
    for name, some in {"All": ratios, "Held out": ratios[table["held_out"]]}.items():
        for column, ratio in some.items() if len(some) else ():
            print(
                f"{name}, {column}: {np.exp(np.log(ratio).mean()):.2f} x mice (geometric mean), "
                f"and {ratio.max():.1f} on {ratio.idxmax()}"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.AnalysisWarning)
    main()
