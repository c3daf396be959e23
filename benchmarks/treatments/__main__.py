"""Bias and coverage with three arms and with a dose, beside mice, and the time that arms take.

    python -m benchmarks.treatments {rivals,ours,defaults,summary,timing} [--replicates 1000]

``rivals`` analyses the full data, the complete cases and mice's imputations. ``ours`` uses short
chains of fixed length, and ``defaults`` the default run, against which the summary checks them.
Each replicate is stored as it finishes, and a part goes on from where it stopped.
"""

import argparse
import json
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_psmi as bp
from benchmarks.treatments.cohorts import CONFOUNDERS, TREATMENTS, TRUTH, cohort

HERE = Path(__file__).parent
IMPUTATIONS = 5
RUNS = {"ours": {"draws": IMPUTATIONS, "chains": 1, "tune": 60, "thin": 8}, "defaults": {}}
BATCH = 50


def analysed(case, data, **options):
    return bp.analyze(
        data, TREATMENTS[case], "y", CONFOUNDERS, cores=1, progressbar=False, **options
    )


def figures(method, result):
    table = result.summary().loc["MIte"].xs("MD", level="measure")
    table = table[["estimate", "se", "lower", "upper"]].assign(method=method)
    return table.reset_index().to_dict("records")


def by_mice(case, cohorts):
    """Each replicate's imputed values of x1, with a column for each imputation."""
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "given.csv"), Path(folder, "found.csv")
        pd.concat(cohorts, names=["replicate", None]).droplevel(1).to_csv(given)
        script = ["Rscript", HERE / "rivals.R", case, str(IMPUTATIONS), given, found]
        subprocess.run(script, check=True)
        return pd.read_csv(found, index_col="method").groupby("replicate")


def rivals(case, replicates):
    for first in range(0, len(replicates), BATCH):
        cohorts = {k: cohort(case, k) for k in replicates[first : first + BATCH]}
        for k, imputed in by_mice(case, {k: pair[1] for k, pair in cohorts.items()}):
            full, observed = cohorts[k]
            rows = figures("full data", analysed(case, full))
            rows += figures("complete cases", analysed(case, observed.dropna()))
            study = bp.Study(observed, TREATMENTS[case], "y", CONFOUNDERS)
            gaps = observed.index[observed["x1"].isna()]
            for method, values in imputed.drop(columns="replicate").groupby("method"):
                frames = [observed.fillna({"x1": pd.Series(x, gaps)}) for x in values.to_numpy().T]
                imputations = bp.Imputations.from_frames(study, frames)
                rows += figures(method, bp.estimate(imputations, cores=1))
            yield k, rows


def sampled(part, case, replicates):
    for k in replicates:
        full, observed = cohort(case, k)
        rows = figures(part, result := analysed(case, observed, random_seed=k, **RUNS[part]))
        if (part, case) == ("ours", "dose"):
            rows += figures("ours, entropy", result.reestimate(weighting="entropy"))
            rows += figures("full data, entropy", analysed(case, full, weighting="entropy"))
        yield k, rows


def stored(path):
    return list(map(json.loads, path.read_text().splitlines())) if path.exists() else []


def run(part, case, replicates, folder):
    path = folder / f"{case}-{part}.jsonl"
    left = sorted(set(range(replicates)) - {each["replicate"] for each in stored(path)})
    for k, rows in rivals(case, left) if part == "rivals" else sampled(part, case, left):
        with path.open("a") as file:
            print(json.dumps({"case": case, "replicate": k, "rows": rows}), file=file)


def performance(rows):
    """Bias is in the method's own standard errors, and the shift in those of the full data."""
    n, se = len(rows), np.sqrt((rows["se"] ** 2).mean())
    error, coverage = rows["error"] / se, rows["covered"].mean()
    shift = (rows["estimate"] - rows["estimate_full"]) / np.sqrt((rows["se_full"] ** 2).mean())
    return pd.Series(
        {
            "replicates": n,
            "se": se,
            "sd": rows["estimate"].std(),
            "bias": error.mean(),
            "bias_mcse": error.sem(),
            "shift": shift.mean(),
            "shift_mcse": shift.sem(),
            "coverage": coverage,
            "coverage_mcse": np.sqrt(coverage * (1 - coverage) / n),
        }
    )


def summary(folder):
    records = [each for path in sorted(folder.glob("*.jsonl")) for each in stored(path)]
    table = pd.json_normalize(records, "rows", ["case", "replicate"])
    truth = pd.Series([TRUTH[x.case][x.contrast] for x in table.itertuples()])
    table["error"] = table["estimate"] - truth
    table["covered"] = truth.between(table["lower"], table["upper"])

    def beside(method, suffix):
        keys = ["case", "contrast", "replicate"]
        return table.merge(table[table["method"] == method], on=keys, suffixes=("", suffix))

    groups = beside("full data", "_full").groupby(["case", "contrast", "method"])
    found = groups.apply(performance, include_groups=False).round(4)
    found.to_csv(HERE / "summary.csv")
    print(found.to_string())
    print("\nShort chains less the default run, in the latter's standard errors:")
    pairs = beside("defaults", "_long").query("method == 'ours'")
    pairs["difference"] = (pairs["estimate"] - pairs["estimate_long"]) / pairs["se_long"]
    pairs["variance ratio"] = (pairs["se"] / pairs["se_long"]) ** 2
    groups = pairs.groupby(["case", "contrast"])[["difference", "variance ratio"]]
    print(groups.agg(["size", "mean", "sem"]).round(3).to_string())


def timing(replicates):
    """Default runs take turns on the same rows. For two arms, B and C are merged."""
    seconds = []
    for k in range(replicates + 1):
        data, each = cohort("arms", k)[1], {}
        two = data.assign(z=1 * (data["z"] != "A"))
        for name, given in {"two": (two, "z"), "three": (data, TREATMENTS["arms"])}.items():
            began = time.process_time()
            bp.analyze(*given, "y", CONFOUNDERS, cores=1, progressbar=False, random_seed=k)
            each[name] = time.process_time() - began
        seconds.append(each)
    table = pd.DataFrame(seconds[1:])  # The first pair pays for the imports.
    print(table.assign(ratio=table["three"] / table["two"]).describe().round(2).to_string())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["rivals", *RUNS, "summary", "timing"])
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--cases", nargs="+", choices=TREATMENTS, default=list(TREATMENTS))
    parser.add_argument("--folder", type=Path, default=Path("build/treatments"))
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bp.AnalysisWarning)
    if given.part == "summary":
        summary(given.folder)
    elif given.part == "timing":
        timing(given.replicates)
    else:
        for case in given.cases:
            run(given.part, case, given.replicates, given.folder)


if __name__ == "__main__":
    main()
