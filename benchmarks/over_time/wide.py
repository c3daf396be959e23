"""Long data as the wide table that mice takes, and its imputations as long data again."""

import subprocess
from pathlib import Path

import pandas as pd

from bayes_psmi.datasets.clinic_visits import MEASURED


def run_mice(imputations, given, found, reach, seconds=None):
    """Without a ``reach``, mice has its defaults."""
    arguments = [Path(__file__).with_name("mice.R"), imputations, given, found, reach or "NA"]
    subprocess.run(["Rscript", *map(str, arguments)], check=True, timeout=seconds)


def widened(data, outcome):
    """mice imputes the visits after an event or dropout too, and those values are then discarded.

    It is given the outcome, and an indicator for each visit at which follow-up could have ended.
    """
    wide = data.pivot(index="id", columns="visit", values=[*MEASURED, "treated"])
    wide.columns = [f"{name}_{visit}" for name, visit in wide.columns]
    last = data.groupby("id").tail(1).set_index("id")
    ended = pd.get_dummies(last["visit"], prefix="ended", dtype=int).iloc[:, :-1]
    return pd.concat([last[["age", "female", outcome]], ended, wide], axis=1)


def lengthened(data, imputed):
    wide, completed = imputed.set_index("id"), data.copy()
    for visit, rows in data.groupby("visit"):
        for name in MEASURED:
            own = wide.loc[rows["id"], f"{name}_{visit}"].set_axis(rows.index)
            completed.loc[rows.index, name] = rows[name].fillna(own)
    return completed
