"""Bias and coverage for a treatment that varies over time, beside wide-form mice.

    python -m benchmarks.over_time {ours,defaults,mice,tuned,summary} [--replicates 1000]

``ours`` uses a short chain of fixed length, and analyses the full data too. ``defaults`` is the
default run, against which the summary checks that. ``mice`` is at its defaults, and ``tuned`` gives
it normal and logistic regressions. Each replicate is stored as it finishes, and a part goes on from
where it stopped.
"""

import argparse
import json
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import bayes_psmi as bp
from benchmarks.over_time.cohorts import CASES, CENSORING, VISITS, cohort, roles, truth
from benchmarks.over_time.wide import lengthened, run_mice, widened
from benchmarks.treatments.__main__ import performance, stored

IMPUTATIONS = 5
RUNS = {"ours": {"draws": IMPUTATIONS, "chains": 1, "tune": 24, "thin": 4}, "defaults": {}}
OPTIONS = {"censoring": CENSORING, "cores": 1, "progressbar": False}
REACH = {"mice": None, "tuned": VISITS}
BATCH = 10


def figures(result, methods):
    """``methods`` gives the name under which each of the result's is recorded."""
    table = result.summary()[["estimate", "se", "lower", "upper"]].reset_index()
    table = table[table["measure"].isin(["MD", "RD"]) & table["method"].isin(list(methods))]
    return table.assign(method=table["method"].map(methods)).to_dict("records")


def sampled(part, case, replicates):
    given = roles(CASES[case][0]) | OPTIONS
    for k in replicates:
        full, observed = cohort(case, k)
        result = bp.analyze(observed, **given, random_seed=k, **RUNS[part])
        if part == "defaults":
            yield k, figures(result, {"MIte": part, "g-formula": "g-formula, defaults"})
            continue
        rows = figures(result, {"MIte": part} | {x: x for x in ("g-formula", "LOCF", "CC")})
        yield k, rows + figures(bp.analyze(full, **given), {"MIte": "full data", "crude": "crude"})


def by_mice(part, case, replicates):
    outcome = CASES[case][0]
    for first in range(0, len(replicates), BATCH):
        cohorts = {k: cohort(case, k)[1] for k in replicates[first : first + BATCH]}
        with tempfile.TemporaryDirectory() as folder:
            given, found = Path(folder, "given.csv"), Path(folder, "found.csv")
            tables = {k: widened(data, outcome) for k, data in cohorts.items()}
            pd.concat(tables, names=["replicate"]).to_csv(given)
            run_mice(IMPUTATIONS, given, found, REACH[part])
            imputed = pd.read_csv(found)
        for k, own in imputed.groupby("replicate"):
            frames = [lengthened(cohorts[k], each) for _, each in own.groupby("imputation")]
            imputations = bp.Imputations.from_frames(bp.Study(cohorts[k], **roles(outcome)), frames)
            yield k, figures(bp.estimate(imputations, **OPTIONS), {"MIte": part})


def run(part, case, replicates, folder):
    path = folder / f"{case}-{part}.jsonl"
    left = sorted(set(range(replicates)) - {each["replicate"] for each in stored(path)})
    for k, rows in (by_mice if part in REACH else sampled)(part, case, left):
        with path.open("a") as file:
            print(json.dumps({"case": case, "replicate": k, "rows": rows}), file=file)


def summary(folder):
    records = [each for path in sorted(folder.glob("*.jsonl")) for each in stored(path)]
    table = pd.json_normalize(records, "rows", ["case", "replicate"]).dropna(subset="se")
    true = pd.Series([truth(x.case)[x.contrast] for x in table.itertuples()], table.index)
    table["error"] = table["estimate"] - true
    table["covered"] = true.between(table["lower"], table["upper"])

    def beside(method, suffix):
        keys = ["case", "contrast", "replicate"]
        return table.merge(table[table["method"] == method], on=keys, suffixes=("", suffix))

    groups = beside("full data", "_full").groupby(["case", "contrast", "method"])
    found = groups.apply(performance, include_groups=False).round(4)
    found.to_csv(Path(__file__).with_name("summary.csv"))
    print(found.to_string())
    if len(pairs := beside("defaults", "_long").query("method == 'ours'")):
        print("\nThe short chain less the default run, in the latter's standard errors:")
        pairs["difference"] = (pairs["estimate"] - pairs["estimate_long"]) / pairs["se_long"]
        pairs["variance ratio"] = (pairs["se"] / pairs["se_long"]) ** 2
        groups = pairs.groupby(["case", "contrast"])[["difference", "variance ratio"]]
        print(groups.agg(["size", "mean", "sem"]).round(3).to_string())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=[*RUNS, *REACH, "summary"])
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--folder", type=Path, default=Path("build/over_time"))
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bp.AnalysisWarning)
    for case in given.cases if given.part != "summary" else ():
        run(given.part, case, given.replicates, given.folder)
    if given.part == "summary":
        summary(given.folder)


if __name__ == "__main__":
    main()
