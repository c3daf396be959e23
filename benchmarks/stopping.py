"""Whether a run that chooses when to stop harms coverage, or the detection of disagreement.

    python -m benchmarks.stopping [--replicates 400] [--planted 60] [--cores 1]

Each replicate is analysed by three rules with the same seed: a run of fixed length, one that goes
on, and ``draws="auto"``. In the case ``slow`` the sampler is denied its thinning, so that many runs
do go on. In the others one chain's parameter is shifted by so many posterior SDs, so the chains
truly disagree however long they run, and each rule should warn.
"""

import argparse
import time
import warnings
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import expit

import bayes_psmi as bp
from bayes_psmi.imputation.sampler.pymc_link.step import BlockedGibbs
from bayes_psmi.imputation.sampler.tuning.chain import Chain
from bayes_psmi.results.result import analysis_of
from bayes_psmi.runtime.workers import run_jobs

ROLES = {"treatment": "z", "outcome": "y", "confounders": ["x1", "x2", "x3"]}
RULES = {"fixed": {"max_time": 0}, "goes on": {}, "auto": {"draws": "auto"}}
MISSING = {"usual": 0.3, "slow": 0.85}
SHIFTS = (1.0, 1.5, 2.5)
SHIFTED = "z_intercept"
TRUTH = 1.0
PATIENCE = 8
"""A run with a planted shift gets so many times as long as the fixed one took: 3 or 4 checks."""


def cohort(seed, missing, n=400):
    rng = np.random.default_rng([seed, 0])
    x2, x3 = rng.standard_normal(n), 1.0 * (rng.random(n) < 0.5)
    x1 = rng.normal(0.5 * x2, np.sqrt(0.75))
    z = 1.0 * (rng.random(n) < expit(0.5 * x1 + 0.3 * x2 + 0.4 * x3 - 0.2))
    y = rng.normal(TRUTH * z + x1 + 0.4 * x2 + 0.5 * x3, 0.7)
    gaps = rng.random(n) < expit(np.log(missing / (1 - missing)) + 0.4 * (z - 0.5) + 0.3 * x2)
    return pd.DataFrame({"x1": np.where(gaps, np.nan, x1), "x2": x2, "x3": x3, "z": z, "y": y})


def shifted_by(amount):
    real = BlockedGibbs._write

    def write(self, chain, point):
        point = real(self, chain, point)
        return point | {SHIFTED: point[SHIFTED] + amount * (self._leg.chain == 0)}

    return patch.object(BlockedGibbs, "_write", write)


def replicate(case, seed):
    data, rows = cohort(seed, MISSING.get(case, MISSING["usual"])), []
    analyze = partial(bp.analyze, data, **ROLES, cores=1, random_seed=seed, progressbar=False)
    with warnings.catch_warnings(action="ignore"), ExitStack() as stack:
        if case == "slow":
            stack.enter_context(patch.object(Chain, "needed_turns", lambda c: [1] * len(c.moves)))
        if case in SHIFTS:
            sd = float(analyze(draws=50).imputations.idata["posterior"][SHIFTED].std())
            stack.enter_context(shifted_by(case * sd))
        for rule, options in RULES.items():
            limit = {"max_time": PATIENCE * rows[0]["seconds"]} if rows and case in SHIFTS else {}
            began = time.perf_counter()
            result = analyze(**limit | options)
            effect = result.summary().loc["MIte", "MD"]
            codes = {note.code for note in analysis_of(result).notes}
            rows.append(
                {
                    "case": f"shift of {case} SD" if case in SHIFTS else case,
                    "rule": rule,
                    "error": effect["estimate"] - TRUTH,
                    "se": effect["se"],
                    "covered": effect["lower"] <= TRUTH <= effect["upper"],
                    "warned": "not_converged" in codes
                    or ("time_limit" in codes and rule != "fixed"),
                    "went on": bool(result.imputations.idata["sample_stats"]["doublings"].max()),
                    "imputations": len(result.imputations),
                    "seconds": time.perf_counter() - began,
                }
            )
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=400, help="for coverage, in each case")
    parser.add_argument("--planted", type=int, default=60, help="for detection, at each shift")
    parser.add_argument("--cores", type=int, default=1)
    parser.add_argument("--shifts", type=float, nargs="*", choices=SHIFTS, default=SHIFTS)
    given = parser.parse_args()
    counts = dict.fromkeys(MISSING, given.replicates) | dict.fromkeys(given.shifts, given.planted)
    jobs = [partial(replicate, case, seed) for case, n in counts.items() for seed in range(n)]
    table = pd.DataFrame([row for rows in run_jobs(jobs, given.cores, None) for row in rows])
    groups = table.groupby(["case", "rule"])
    summary = groups.mean().assign(replicates=groups.size(), sd=groups["error"].std())
    print(summary.round(3).to_string())
    print("A share p of n replicates has the Monte Carlo error sqrt(p (1 - p) / n).")


if __name__ == "__main__":
    main()
