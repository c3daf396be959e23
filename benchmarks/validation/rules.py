"""What a run is expected to show, checked cell by cell."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_psmi.simulation import SCENARIOS

TOLERANCES = {"bias": 0.01, "coverage": 0.025}
NEGLIGIBLE_BIAS = 0.01
MITE_COVERAGE = (0.935, 0.97)
BIAS_BEYOND_THE_PAPER = 0.03


class Check(NamedTuple):
    """One of our figures, and the range that it should lie in."""

    rule: str
    scenario: str
    method: str
    value: float
    mcse: float
    low: float
    high: float
    published: float = np.nan


def check(ours: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """Every check that the run's scenarios allow. A figure that is missing counts as a miss.

    Both tables have the index (scenario, measure, method).
    """
    checks: list[Check] = []
    for (scenario, measure), rows in ours.groupby(["scenario", "measure"], sort=False):
        rows = rows.droplevel(["scenario", "measure"])
        if scenario in SCENARIOS and measure == "RR":
            checks += _agreement(scenario, rows, published.xs((scenario, measure)))
            checks += _conclusions(scenario, rows)
        elif scenario in SCENARIOS and measure == "MD":
            value, mcse = rows.loc["MIte", ["bias_vs_full", "bias_vs_full_mcse"]]
            limits = -BIAS_BEYOND_THE_PAPER, BIAS_BEYOND_THE_PAPER
            checks.append(
                Check("MIte matches the full data", scenario, "MIte", value, mcse, *limits)
            )
    table = pd.DataFrame(checks, columns=Check._fields)
    excess = np.maximum(table["low"] - table["value"], table["value"] - table["high"])
    return table.assign(met=excess < 0, missed_by_mcses=(excess / table["mcse"]).where(excess >= 0))


def _agreement(scenario: str, rows: pd.DataFrame, published: pd.DataFrame) -> Iterator[Check]:
    """Within the tolerance of the published figure, plus twice our own Monte Carlo SE."""
    # The paper's count of complete cases there does not fit the mechanism that it states.
    methods = ["MIte"] if scenario == "missing_yz" else rows.index.intersection(published.index)
    for method in methods:
        for figure, tolerance in TOLERANCES.items():
            value, mcse = rows.loc[method, [figure, f"{figure}_mcse"]]
            target, margin = published.loc[method, figure], tolerance + 2 * mcse
            rule = f"{figure.capitalize()} agrees with the paper"
            yield Check(
                rule, scenario, method, value, mcse, target - margin, target + margin, target
            )


def _conclusions(scenario: str, rows: pd.DataFrame) -> Iterator[Check]:
    """The paper's conclusions. No limit is widened for Monte Carlo error."""
    bias, mcse = rows["bias"], rows["bias_mcse"]
    if SCENARIOS[scenario].analysis["include_outcome"]:
        limits = -NEGLIGIBLE_BIAS, NEGLIGIBLE_BIAS
        yield Check("MIte is unbiased", scenario, "MIte", bias["MIte"], mcse["MIte"], *limits)
        coverage, error = rows.loc["MIte", ["coverage", "coverage_mcse"]]
        yield Check("MIte covers", scenario, "MIte", coverage, error, *MITE_COVERAGE)
    else:
        for method in ("MIte", "MIpar", "MIps"):
            rule, least = "Biased without the outcome", NEGLIGIBLE_BIAS + 2 * mcse[method]
            yield Check(rule, scenario, method, abs(bias[method]), mcse[method], least, np.inf)
    if scenario != "missing_yz":
        for better, worse in [("MIte", "MIpar"), ("MIpar", "MIps")]:
            gap = abs(bias[worse]) - abs(bias[better])
            yield Check(
                "Order of absolute bias", scenario, f"{worse} - {better}", gap, np.nan, 0, np.inf
            )
