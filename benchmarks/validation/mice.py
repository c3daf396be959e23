"""The bias of R's mice, at its defaults, in the two scenarios beyond the paper. Needs R."""

import subprocess
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import bayes_psmi as bp

REPLICATES = 100
IMPUTE = """set.seed(1)
for (f in commandArgs(TRUE)) {
  imputed <- mice::mice(read.csv(f), printFlag = FALSE)
  write.csv(mice::complete(imputed, "long"), f, row.names = FALSE)
}"""


def error(full, observed, long, score):
    frames = [frame.reset_index(drop=True) for _, frame in long.groupby(".imp")]
    pooled = bp.estimate(bp.Imputations.from_frames(bp.Study(observed, "z", "y", score), frames))
    return (pooled.summary() - bp.analyze(full, "z", "y", score).summary()).estimate["MIte", "MD"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.AnalysisWarning)
    for name in ("modification", "curvature"):
        scenario = bp.simulation.SCENARIOS[name]
        score = scenario.analysis["confounders"]
        cohorts = [scenario.generate(np.random.default_rng(seed)) for seed in range(REPLICATES)]
        with TemporaryDirectory() as folder:
            paths = [Path(folder, f"{seed}.csv") for seed in range(REPLICATES)]
            for (_, observed), path in zip(cohorts, paths, strict=True):
                observed.to_csv(path, index=False)
            subprocess.run(["Rscript", "-e", IMPUTE, *paths], check=True)
            errors = [
                error(*cohort, pd.read_csv(path), score)
                for cohort, path in zip(cohorts, paths, strict=True)
            ]
        print(f"{name}: {np.mean(errors):.3f} ± {np.std(errors, ddof=1) / REPLICATES**0.5:.3f}")
