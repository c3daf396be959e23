"""Analyse one simulated cohort as a user would, and keep its numbers."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.effects.measures import measure_of
from bayes_psmi.messages import AnalysisWarning, InputError
from bayes_psmi.numerics.arrays import one_blas_thread
from bayes_psmi.results.analyze import analyze
from bayes_psmi.results.estimate import estimate
from bayes_psmi.results.longitudinal import complete_count, long_estimator
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.runtime.workers import ONE_AT_A_TIME
from bayes_psmi.simulation.imbalance import imbalances
from bayes_psmi.simulation.plan import Plan
from bayes_psmi.simulation.records import ESTIMATORS
from bayes_psmi.version import __version__

Record = dict[str, Any]

# These are faults of the machine. Saving one as a failed replicate would keep it from being redone.
_NOT_THE_DATA = (MemoryError, OSError, ImportError)


def run_batch(plan: Plan, replicates: Sequence[int]) -> tuple[str, list[Record]]:
    """The scenario's name, and a record of each replicate."""
    if plan.version != __version__:
        raise InputError(
            f"A worker has bayes_psmi {__version__}, but the run uses {plan.version}. "
            "Install the same release everywhere."
        )
    quiet = warnings.catch_warnings(action="ignore", category=AnalysisWarning)
    with ONE_AT_A_TIME, one_blas_thread(), quiet:
        return plan.scenario.name, [_attempt(plan, replicate) for replicate in replicates]


def _attempt(plan: Plan, replicate: int) -> Record:
    try:
        return {"replicate": replicate, **_record(plan, replicate)}
    except _NOT_THE_DATA:
        raise
    except Exception as error:
        return {"replicate": replicate, "error": f"{type(error).__name__}: {error}"}


def _record(plan: Plan, replicate: int) -> Record:
    scenario, (full_data, observed) = plan.scenario, plan.cohort(replicate)
    options = {**scenario.analysis, **plan.sampling(replicate)}
    full, result = analyze(full_data, **options), analyze(observed, **options)
    measures = list(scenario.truth)
    record: Record = {
        "not_converged": any(note.code == "not_converged" for note in analysis_of(result).notes),
        "complete_cases": float(_complete_cases(observed, result)),
        "effects": list(_effects(measures, full, result)),
    }
    if plan.variances:
        record["variances"] = [
            {**cell, "estimator": estimator, "estimator_variance": cell["variance"]}
            for estimator in ESTIMATORS
            for cell in _effects(measures, *(with_variance(r, estimator) for r in (full, result)))
        ]
    if plan.balance:
        record["balance"] = list(imbalances(full_data, full, result))
    return record


def _complete_cases(observed: pd.DataFrame, result: Result) -> int:
    if (estimator := long_estimator(analysis_of(result))) is not None:
        return complete_count(estimator)
    study = result.study
    return int(
        observed[[study.treatment, study.outcome, *study.confounders]].notna().all(axis=1).sum()
    )


def with_variance(result: Result, estimator: str) -> Result:
    """The same analysis of the same imputations, with another estimator of the variance."""
    options = replace(analysis_of(result).options, variance=estimator)
    return estimate(result.imputations, **options.arguments, cores=1)


def _effects(measures: Sequence[str], full: Result, result: Result) -> Iterator[Record]:
    """Each method's estimate, variance and interval, with ratios on the log scale."""
    # On data without gaps, MIte is plain IPTW.
    for source, names in [(full, {"MIte": "full"}), (result, None)]:
        summary: pd.DataFrame = analysis_of(source).summary()
        for row in summary.itertuples():
            method, measure = row.Index
            if measure in measures and (names is None or method in names):
                values = np.array([row.estimate, row.lower, row.upper], dtype=float)
                with np.errstate(divide="ignore"):
                    middle, lower, upper = np.log(values) if measure_of(measure).ratio else values
                yield {
                    "method": names[method] if names else method,
                    "measure": measure,
                    "estimate": middle,
                    "variance": row.se**2,
                    "lower": lower,
                    "upper": upper,
                }
