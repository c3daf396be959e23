"""Why the RHC estimate differs from mice's: ``python -m benchmarks.validation.rhc PATH``."""

import sys

import bayes_psmi as bp
from benchmarks.speed import cases

CURVES = {name: f"ns({name}, df=3)" for name in ("surv2md1", "das2d3pc", "aps1", "age")}
CURVES["scoma1"] = "poly(scoma1, 2)"

if __name__ == "__main__":
    data, roles = cases.rhc(sys.argv[1])
    names = roles.pop("confounders")
    scores = {
        "Main effects": names,
        "With curves": " + ".join(CURVES.get(name, name) for name in names),
        "Main effects without adld3p": [name for name in names if name != "adld3p"],
    }
    for title, confounders in scores.items():
        result = bp.analyze(data, **roles, confounders=confounders, random_seed=1)
        row = result.summary().loc["MIte", "RD"]
        print(f"{title}: RD {row.estimate:.4f}, SE {row.se:.4f}, MCSE {row.mcse:.4f}")
        print(result.diagnostics().filter(like="dth30_coef[adld3p]", axis=0)[["mean", "sd"]])
        print(result.warnings, flush=True)
