"""RHC with its own gaps, under each model: ``python -m benchmarks.validation.rhc PATH``."""

import sys

import bayes_psmi as bp
from benchmarks.speed import cases

if __name__ == "__main__":
    data, roles = cases.rhc(sys.argv[1])
    for flexible in (True, False):
        result = bp.analyze(data, **roles, flexible=flexible, draws=50, chains=2, random_seed=1)
        row = result.summary().loc["MIte", "RD"]
        print(f"flexible={flexible}: RD {row.estimate:.4f}, SE {row.se:.4f}, MCSE {row.mcse:.4f}")
        print(result.diagnostics().filter(like="dth30_coef[adld3p]", axis=0)[["mean", "sd"]])
        print(result.warnings, flush=True)
