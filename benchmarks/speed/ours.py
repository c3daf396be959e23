"""Time ``analyze`` in this process: ``ours CASE WARM_OPTIONS OPTIONS SEEDS``. Prints JSON."""

import json
import re
import resource
import sys
import time
import warnings
from typing import Any

import bayes_psmi as bp
from benchmarks.speed import cases


def peak_bytes() -> int:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def measure(
    name: str, warm: dict[str, Any], options: dict[str, Any], seeds: list[int]
) -> list[dict]:
    """A short first call does the imports. A registry's is on a small one, to leave memory low."""
    from arviz_stats.base import array_stats

    data, roles = cases.load(re.sub(r"^\d+( \d+ \d+$|\b)", "500", name))
    bp.analyze(data, **roles, **warm, chains=1, cores=1, progressbar=False)
    imports, runs = peak_bytes(), []
    data, roles = cases.load(name)
    for seed in seeds:
        start = time.perf_counter()
        result = bp.analyze(data, **roles, **options, random_seed=seed, progressbar=False)
        seconds = time.perf_counter() - start
        effect = result.draws["estimate"].isel(measure=0).values
        runs.append(
            {
                "seconds": seconds,
                "imputations": min(float(array_stats.ess(effect)), effect.size),
                "estimate": float(effect.mean()),
                "converged": not any("not converged" in text for text in result.warnings),
                "peak_bytes": peak_bytes(),
                "import_bytes": imports,
            }
        )
    return runs


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.AnalysisWarning)
    print(json.dumps(measure(sys.argv[1], *map(json.loads, sys.argv[2:]))))
