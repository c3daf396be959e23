"""What each of the sampler's moves is worth, on a case that it is meant for.

    python -m benchmarks.moves [MOVE ...]

The cost is the processor time for one independent draw of the slowest quantity. A move stays if
switching it off raises that by half. Those that a chain cannot do without are not tried.
"""

import sys
import time
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import bayes_psmi as bp
from bayes_psmi.checks.convergence import arviz_statistic
from bayes_psmi.imputation.sampler.moves import MOVES
from bayes_psmi.imputation.sampler.state.start import dispersed_state
from bayes_psmi.imputation.sampler.tuning import chain as chain_module
from benchmarks.cohorts.catalogue import COHORTS

SEEDS, TUNE, SWEEPS = 3, 60, 1000


def cohort(rows=1000, missing=0.4, effect=1.0, noise=1.0, cluster=10, by_age=0.0):
    rng = np.random.default_rng(0)
    age, site = rng.normal(size=rows), (np.arange(rows) / cluster).astype(int)
    x = 0.4 * age + rng.normal(size=rows) + 0.5 * rng.normal(size=rows)[site]
    data = pd.DataFrame({"age": age, "x": x, "b": 1.0 * (x > 0), "site": site})
    data["twin"] = x + 0.1 * rng.normal(size=rows)
    data["z"] = rng.binomial(1, expit(0.3 * x + 0.3 * age))
    data["y"] = data["z"] + effect * x + rng.normal(0, noise, rows)
    data["event"] = 1 * (data["y"] > 0)
    data["bowl"] = data["z"] + x**2 + rng.normal(0, noise, rows)
    data["rare"] = rng.binomial(1, expit(5 * rng.normal(size=rows)[site] - 4))
    data["first"] = site == 0
    data.loc[rng.random(rows) < expit(logit(missing) + by_age * age), ["x", "b", "twin"]] = np.nan
    return data


def unmeasured(sites, cluster):
    data = cohort(2000, 0.1, 0.4, cluster=cluster)
    return data.assign(x=data["x"].mask(data["site"] < sites))


def unattended():
    """A slowly changing marker, which half of the people stop having measured."""
    data = bp.datasets.clinic(400, visits=12, missing=False)
    data["marker"] = data.groupby("id")["marker"].cumsum()
    return data.assign(marker=data["marker"].mask((data["id"] % 2 == 0) & (data["visit"] > 2)))


def nhefs():
    return COHORTS["nhefs"].mask(COHORTS["nhefs"].table(Path()), 0)


CASES = {
    "SmallClusters": (
        "clusters of one row or two",
        cohort(600, cluster=1.1),
        "y",
        "x + age",
        "site",
    ),
    "SeparatedClusters": (
        "an outcome that most sites lack",
        cohort(2000, 0.1, cluster=25),
        "rare",
        "x",
        "site",
    ),
    "NonCentred": ("NHEFS, with three confounders masked", nhefs(), "y", list(nhefs())[2:], None),
    "CollapsedSlopes": (
        "a binary one, 95% missing",
        cohort(4000, 0.95, 0.2),
        "event",
        "b + age",
        None,
    ),
    "CollapsedGibbs": (
        "a binary one, hardly measured in the old",
        cohort(2000, 0.4, 0.2, by_age=6),
        "y",
        "b + age",
        None,
    ),
    "OverRelaxation": (
        "a strong confounder, 40% missing",
        cohort(2000, by_age=1),
        "y",
        "x + age",
        None,
    ),
    "GriddyGibbs": ("a strong square", cohort(noise=0.15), "bowl", "x + I(x**2)", None),
    "SliceSampling": (
        "a confounder that all but fixes the outcome",
        cohort(noise=0.03),
        "y",
        "x",
        None,
    ),
    "SparseClusters": ("sites that never measured it", unmeasured(4, 200), "y", "x + age", "site"),
    "SparseLevels": (
        "a level that never measured it",
        unmeasured(1, 400),
        "event",
        "x + first",
        None,
    ),
    "AncestralRows": ("twin columns, missing together", cohort(effect=0.3), "y", "x + twin", None),
    "AncestralRuns": ("long data, with years unmeasured", unattended(), "event", "marker", None),
}


def cost(structure, moves, seed):
    """Of the slowest of the parameters, the means of the cells, and the first 50 cells."""
    rng, draws = np.random.default_rng(seed), []
    with patch.object(chain_module, "MOVES", moves):
        chain = chain_module.Chain(dispersed_state(structure, rng), TUNE, rng)
    for _ in range(TUNE):
        chain.tune()
    chain.end_tuning(thin=1)
    start, state, gaps = time.process_time(), chain.state, structure.submodels[0].gaps[:50]
    for _ in range(SWEEPS):
        chain.sweep()
        draws.append(np.append(chain.history.now(), state.targets[0][gaps]))
    return time.process_time() - start, np.transpose(draws)


def main():
    print(f"{'Move':19}{'Case':45}{'On (ms)':>9}{'Off':>9}{'Ratio':>7}")
    for move in (move for move in MOVES if move.__name__ in (sys.argv[1:] or CASES)):
        words, data, outcome, confounders, cluster = CASES[move.__name__]
        roles = {"treatment": "z", "cluster": cluster}
        if "visit" in data:
            roles = {"treatment": bp.TimeVarying("treated", "id", "visit"), "time": "visit"}
        model = bp.ImputationModel(
            bp.Study(data, outcome=outcome, confounders=confounders, **roles)
        )
        structure, costs = model._specification.structure, []
        for moves in (MOVES, [each for each in MOVES if each is not move]):
            seconds, draws = zip(
                *(cost(structure, moves, seed) for seed in range(SEEDS)), strict=True
            )
            ess = np.nanmin(arviz_statistic("ess", np.stack(draws, axis=1)))
            costs.append(1000 * sum(seconds) / ess)
        print(
            f"{move.__name__:19}{words:45}{costs[0]:9.1f}{costs[1]:9.1f}{costs[1] / costs[0]:7.1f}",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.AnalysisWarning)
    main()
