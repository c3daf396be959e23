"""Time bayes_psmi beside its peers, and set each ratio against its target.

The targets for the rates are floors, which release 0.7.0 reached on processors with AVX-512.
The peers need R: on Debian, ``apt-get install r-cran-mice r-cran-smcfcs``. Run nothing else
meanwhile. docs/methods/performance.md describes the measures.
"""

import argparse
import compileall
import os
import platform
import shutil
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import pandas as pd

import bayes_psmi
from benchmarks.speed import cases
from benchmarks.speed.processes import cold_seconds, ours, peer, peer_versions

_COLD = """
import bayes_psmi as bp
import pandas as pd
print(bp.analyze(pd.read_csv({path!r}), **{roles!r}, random_seed=1, progressbar=False))
"""
_FORTY = {"draws": 10, "chains": 4}


def rate(runs: pd.DataFrame) -> pd.Series:
    return runs["imputations"] / runs["seconds"]


def show(name: str, runs: pd.DataFrame) -> pd.Series:
    """Print the medians over the runs, and return them with the ``rate``."""
    middle = runs.assign(rate=rate(runs)).median()
    failed = (~runs["converged"]).sum() if "converged" in runs else 0
    print(
        f"  {name:22}{middle['seconds']:8.2f} s ({runs['seconds'].min():.2f} to "
        f"{runs['seconds'].max():.2f}){middle['imputations']:6.0f} effective{middle['rate']:8.2f}/s"
        f"   estimate {middle['estimate']:.4f}" + f"   {failed} NOT CONVERGED" * bool(failed),
        flush=True,
    )
    return middle


def judge(name: str, value: float, *, least: float = 0, most: float = float("inf")) -> None:
    target = f"at least {least:g}" if least else f"at most {most:g}"
    verdict = "met" if least <= value <= most else "MISSED"
    print(f"  => {name}: {value:.2f} (target {target}: {verdict})", flush=True)


def _by_contender(turns: list[tuple[pd.DataFrame, pd.DataFrame]]) -> list[pd.DataFrame]:
    return [pd.concat(runs, ignore_index=True) for runs in zip(*turns, strict=True)]


def race(case: str, target: float, rounds: int, m: int) -> pd.Series:
    """The two take turns, so that a slow spell of the machine falls on both."""
    turns = [(ours(case, [seed]), peer("mice", case, m, [seed])) for seed in range(rounds)]
    own, mice = _by_contender(turns)
    middle = show("bayes_psmi", own)
    show(f"mice, m = {m}", mice)
    show("smcfcs, m = 3", peer("smcfcs", case, 3, [0]))
    ratios = rate(own) / rate(mice)
    print(f"  The rounds' ratios are from {ratios.min():.1f} to {ratios.max():.1f}")
    judge("rate over mice's", ratios.median(), least=target)
    return middle


def scenario_7(_: argparse.Namespace) -> None:
    race("scenario 7", 22, 7, 10)


def nhefs(_: argparse.Namespace) -> None:
    race("NHEFS", 29, 5, 10)


def survival(_: argparse.Namespace) -> None:
    own = show("bayes_psmi", ours("NHEFS survival", range(3)))
    smcfcs = show("smcfcs, m = 3", peer("smcfcs", "NHEFS survival", 3, [0]))
    judge("rate over smcfcs's", own["rate"] / smcfcs["rate"], least=180)


def unmeasured(_: argparse.Namespace) -> None:
    turns = [(ours("NHEFS", [seed]), ours("NHEFS unmeasured", [seed])) for seed in range(3)]
    plain, sparse = map(show, ("NHEFS", "one level unmeasured"), _by_contender(turns))
    print(f"  => time over that of NHEFS: {sparse['seconds'] / plain['seconds']:.1f}")


def stock(_: argparse.Namespace) -> None:
    own = show("bayes_psmi, scenario 7", ours("scenario 7", range(3)))
    slow = ours("scenario 7", [0], sampler="pymc", chains=1, tune=200, draws=200, thin=1)
    print(f"  => rate over pm.sample's: {own['rate'] / show('stock pm.sample', slow)['rate']:.0f}")


def rhc(arguments: argparse.Namespace) -> None:
    if arguments.rhc is None:
        print("  Not run: give the file with --rhc.")
        return
    one = race(str(arguments.rhc), 17, 3, 5)
    two = show("bayes_psmi, 2 cores", ours(str(arguments.rhc), range(3), cores=2))
    judge("2 cores over 1", one["seconds"] / two["seconds"], least=1.6)


def ten(_: argparse.Namespace) -> None:
    own = show("bayes_psmi, M = 10", ours("scenario 7", range(9), draws=10, chains=1))
    mice = show("mice, m = 10", peer("mice", "scenario 7", 10, range(9)))
    judge("time over that of mice() alone", own["seconds"] / mice["imputing"], most=1)


def cold(_: argparse.Namespace) -> None:
    # pip writes the bytecode of what it installs, such as PyMC, but not that of a checkout.
    compileall.compile_dir(Path(bayes_psmi.__file__).parent, quiet=1)
    data, roles = cases.scenario_7()
    with TemporaryDirectory() as folder:
        data.to_csv(path := os.path.join(folder, "data.csv"), index=False)
        code = _COLD.format(path=path, roles=roles)
        print(f"  The first run after installing: {cold_seconds(code, folder):.1f} s")
        pairs = [[cold_seconds(each, folder) for each in ("import pymc", code)] for _ in range(5)]
    bare, whole = map(median, zip(*pairs, strict=True))
    print(f"  import pymc {bare:.2f} s; scenario 7 from a new process {whole:.2f} s")
    print(f"  => time over that of the import: {whole / bare:.1f}")


def rows(_: argparse.Namespace) -> None:
    for kind in ("binary", "survival", "clusters"):
        small, large = (
            show(f"{n:,} rows, {kind}", ours(f"{n} {kind}", range(repeats), **_FORTY))
            for n, repeats in ((10_000, 3), (100_000, 1))
        )
        low, high = ((run["peak_bytes"] - run["import_bytes"]) / 1e6 for run in (small, large))
        print(f"  Memory above the imports: {low:.0f} and {high:.0f} MB")
        judge("time, for 10 x the rows", large["seconds"] / small["seconds"], most=12)
        judge("memory, for 10 x the rows", high / low, most=12)


def columns(_: argparse.Namespace) -> None:
    pairs = {"columns": ((20, 3), (200, 3)), "incomplete columns": ((40, 4), (40, 40))}
    for words, pair in pairs.items():
        small, large = (
            show(f"{n} columns, {gaps} with gaps", ours(f"5000 {n} {gaps}", [0]))
            for n, gaps in pair
        )
        low, high = ((run["peak_bytes"] - run["import_bytes"]) / 1e6 for run in (small, large))
        print(f"  Memory above the imports: {low:.0f} and {high:.0f} MB")
        judge(f"time, for 10 x the {words}", large["seconds"] / small["seconds"], most=12)
        judge(f"memory, for 10 x the {words}", high / low, most=12)


def million(_: argparse.Namespace) -> None:
    run = show("1,000,000 rows", ours("1000000", [0], **_FORTY))
    judge("peak memory in GB", run["peak_bytes"] / 1e9, most=4)


PARTS: dict[str, Callable[[argparse.Namespace], None]] = {
    part.__name__: part
    for part in (
        scenario_7,
        nhefs,
        survival,
        unmeasured,
        rhc,
        ten,
        cold,
        rows,
        columns,
        million,
        stock,
    )
}

parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
parser.add_argument("--rhc", type=lambda text: Path(text).resolve(), help="the path of rhc.csv")
parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), help="parts to run")
arguments = parser.parse_args()
if shutil.which("Rscript") is None:
    parser.error("R was not found. On Debian: apt-get install r-cran-mice r-cran-smcfcs")
if arguments.rhc is not None and not arguments.rhc.is_file():
    parser.error(f"There is no file {arguments.rhc}.")
print(
    f"{platform.machine()}, {os.cpu_count()} cores; Python {platform.python_version()}, "
    f"PyMC {version('pymc')}, NumPy {version('numpy')}; {peer_versions()}"
)
for name in arguments.only:
    print(f"\n{name}", flush=True)
    PARTS[name](arguments)
