"""The cohorts that are timed, each with the roles of its columns."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import bayes_psmi as bp

Case = tuple[pd.DataFrame, dict[str, Any]]

_RHC_LEFT_OUT = ["cat2", "sadmdte", "dschdte", "dthdte", "lstctdte", "death", "t3d30", "ptid"]


def _case(data: pd.DataFrame, treatment: str, outcome: str) -> Case:
    confounders = list(data.columns.drop([treatment, outcome]))
    return data, {"treatment": treatment, "outcome": outcome, "confounders": confounders}


def scenario_7() -> Case:
    return _case(bp.simulation.SCENARIOS["7"].generate(np.random.default_rng(1))[1], "z", "y")


def nhefs() -> Case:
    return _case(bp.datasets.nhefs().drop(columns="wt82_71"), "qsmk", "death")


def nhefs_survival() -> Case:
    data, roles = nhefs()
    months = bp.datasets.nhefs(follow_up=True)["months"]
    return data.assign(months=months), roles | {"time": "months", "horizon": 120}


def nhefs_unmeasured() -> Case:
    """As if one of five sites had weighed nobody. The levels of education stand for the sites."""
    data, roles = nhefs()
    smallest = data["education"].value_counts().idxmin()
    return data.assign(wt71=data["wt71"].mask(data["education"] == smallest)), roles


def rhc(path: str | Path) -> Case:
    """Connors et al.'s right heart catheterisation study, from the CSV that Vanderbilt hosts."""
    data = pd.read_csv(path).drop(columns=[*_RHC_LEFT_OUT, "Unnamed: 0"], errors="ignore")
    data = data.assign(swang1=1 * (data["swang1"] == "RHC"), dth30=1 * (data["dth30"] == "Yes"))
    return _case(data, "swang1", "dth30")


def registry(rows: int, kind: str = "binary") -> Case:
    """20 related confounders, half of them binary. Five are about 20% missing, at random.

    The ``kind`` "survival" has a time to the event, and "clusters" has clusters of 40 rows.
    """
    rng = np.random.default_rng(1)
    shared, risk, columns = rng.standard_normal(rows), np.zeros(rows), {}
    for j in range(20):
        x = 0.5 * shared + 0.87 * rng.standard_normal(rows)
        columns[f"x{j}"] = 1.0 * (x > 0) if j % 2 else x
        risk += 0.12 * columns[f"x{j}"]
    z = rng.binomial(1, expit(risk - 1.3))
    y = rng.binomial(1, expit(risk - 2 + 0.5 * z))
    for j in range(5):
        columns[f"x{j}"][rng.random(rows) < expit(-1.63 + 0.4 * z + 0.4 * columns["x10"])] = np.nan
    data, roles = _case(pd.DataFrame({**columns, "z": z, "y": y}, copy=False), "z", "y")
    if kind == "survival":
        event, lost = rng.exponential(np.exp(2 - risk - 0.5 * z)), rng.uniform(0, 3, rows)
        data = data.assign(y=1 * (event < lost), time=np.minimum(event, lost))
        return data, roles | {"time": "time", "horizon": 2}
    if kind == "clusters":
        site = np.argsort(np.argsort(0.3 * shared + rng.standard_normal(rows))) // 40
        return data.assign(site=site), roles | {"cluster": "site"}
    return data, roles


def wide(rows: int, columns: int, incomplete: int) -> Case:
    """Like the registry, with any number of confounders, of which the first few have gaps."""
    rng = np.random.default_rng(1)
    x = 0.5 * rng.standard_normal((rows, 1)) + 0.87 * rng.standard_normal((rows, columns))
    x[:, 1::2] = x[:, 1::2] > 0
    risk = 2.4 * x.mean(axis=1)
    z = rng.binomial(1, expit(risk - 1))
    y = rng.binomial(1, expit(risk - 1.5 + 0.5 * z))
    x[:, :incomplete][rng.random((rows, incomplete)) < expit(0.4 * z[:, None] - 1.6)] = np.nan
    return _case(pd.DataFrame(x).add_prefix("x").assign(z=z, y=y), "z", "y")


def load(name: str) -> Case:
    """By name, by the arguments of ``registry`` or ``wide``, or by the path of the RHC file."""
    named = {
        "scenario 7": scenario_7,
        "NHEFS": nhefs,
        "NHEFS survival": nhefs_survival,
        "NHEFS unmeasured": nhefs_unmeasured,
    }
    if name in named:
        return named[name]()
    rows, *kind = name.split()
    if len(kind) == 2 and all(map(str.isdigit, name.split())):
        return wide(*map(int, name.split()))
    return registry(int(rows), *kind) if rows.isdigit() else rhc(name)
