"""Run each contender in a process of its own, with a set number of cores."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from benchmarks.speed import cases

HERE = Path(__file__).parent
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_SHORT = {"draws": 4, "tune": 4, "thin": 1}


def _run(command: list[str], cores: int = 1, **environment: str) -> str:
    def confine() -> None:
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])

    done = subprocess.run(
        command,
        cwd=HERE.parents[1],
        env=os.environ | _ONE_THREAD | environment,
        preexec_fn=confine,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr}")
    return done.stdout


def ours(case: str, seeds: Iterable[int], cores: int = 1, **options: Any) -> pd.DataFrame:
    """A row for each warm call of ``analyze``."""
    warm = _SHORT | {"sampler": options.get("sampler", "auto")}
    arguments = map(json.dumps, (warm, options | {"cores": cores}, list(seeds)))
    output = _run([sys.executable, "-m", "benchmarks.speed.ours", case, *arguments], cores)
    return pd.DataFrame(json.loads(output))


def peer(name: str, case: str, m: int, seeds: Iterable[int]) -> pd.DataFrame:
    """A row for each warm call of mice or smcfcs."""
    data, roles = cases.load(case)
    categories = data.select_dtypes("category")
    data = data.assign(**{name: "level " + categories[name].astype(str) for name in categories})
    with TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "data.csv"), index=False)
        arguments = [HERE / "peers.R", name, path, roles["treatment"], roles["outcome"], m]
        arguments += [",".join(map(str, seeds)), *([roles["time"]] if "time" in roles else [])]
        lines = _run(["Rscript", *map(str, arguments)]).splitlines()
    rows = [list(map(float, line.split())) for line in lines]
    return pd.DataFrame(rows, columns=["imputing", "seconds", "estimate"]).assign(imputations=m)


def cold_seconds(code: str, loops: str) -> float:
    """A new interpreter with no C compiler and empty caches, but for the compiled ``loops``."""
    with TemporaryDirectory() as empty:
        caches = dict.fromkeys(["HOME", "PATH", "XDG_CACHE_HOME"], empty) | {
            "NUMBA_CACHE_DIR": loops
        }
        start = time.perf_counter()
        _run([sys.executable, "-c", code], **caches, PYTENSOR_FLAGS=f"base_compiledir={empty},cxx=")
        return time.perf_counter() - start


def peer_versions() -> str:
    code = 'for (p in c("base", "mice", "smcfcs")) cat(format(packageVersion(p)), "")'
    return "R {}, mice {}, smcfcs {}".format(*_run(["Rscript", "-e", code]).split())
