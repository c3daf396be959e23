"""From imputations to a result."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayes_psmi.arrays import Array, one_blas_thread
from bayes_psmi.checks.implausible import imputed_weight_doubts, range_doubts
from bayes_psmi.checks.predictive import misfit_doubts
from bayes_psmi.checks.weights import undefined_notes
from bayes_psmi.errors import Note, announce
from bayes_psmi.estimation.comparisons import Inputs, UndefinedError
from bayes_psmi.estimation.methods import METHODS
from bayes_psmi.estimation.options import Options
from bayes_psmi.imputation.imputations import Imputations, imputed_data_of
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.pooling import pool_imputations
from bayes_psmi.results.result import Result
from bayes_psmi.results.versions import installed_versions

_FIELDS = ("estimate", "variance", "df", "fmi", "mcse")


def estimate(
    imputations: Imputations,
    *,
    estimand: str = "ATE",
    variance: str = "sandwich",
    truncate: float | None = None,
    ci_prob: float = 0.95,
) -> Result:
    """Fit the score and weight on each imputation, and pool.

    Parameters
    ----------
    estimand
        The population: ``"ATE"`` (everyone), ``"ATT"`` (the treated), ``"ATC"`` (the controls),
        ``"ATO"`` (overlap weights) or ``"ATM"`` (matching weights).
    variance
        Within an imputation: ``"sandwich"`` (allows for estimating the score), ``"paper"``
        (Williamson's formula, ATE only) or ``"fixed"`` (weights treated as known).
    truncate
        Cap the weights at this quantile, such as 0.99.
    ci_prob
        The coverage of the intervals.
    """
    imputed = imputed_data_of(imputations)
    options, study = Options(estimand, variance, truncate, ci_prob), imputed.study
    mite = pool_imputations(imputed, options)
    draws, convergence = mite.draws, mite.convergence
    rows = {
        "MIte": np.array([*(mite.pooled[name].values for name in _FIELDS[:-1]), convergence.mcse])
    }
    with one_blas_thread():
        notes = [
            *convergence.notes,
            *mite.weighting_notes,
            *misfit_doubts(imputed, options),
            *range_doubts(imputed),
            *imputed_weight_doubts(draws),
        ]
        notes += _compare(Inputs(study, mite.score, options, len(imputed)), rows)
    skipped = set(METHODS) - set(rows)
    values = np.array([rows.get(method, np.nan * rows["MIte"]) for method in METHODS])
    table = xr.Dataset(
        {name: (("method", "measure"), values[:, i]) for i, name in enumerate(_FIELDS)},
        {"method": list(METHODS), "measure": draws.indexes["measure"]},
        {"rhat": convergence.rhat, "ess": convergence.ess},
    )
    notes += undefined_notes(table, skipped, options)
    # Earlier stages have already warned of their own doubts.
    every_note = study.notes + imputed.notes + announce(notes)
    return Result(
        imputations,
        Analysis(imputed, draws, table, options, every_note, dict(installed_versions())),
    )


def _compare(inputs: Inputs, rows: dict[str, Array]) -> Iterator[Note]:
    """Add a row of ``_FIELDS`` for each comparison that can be computed."""
    failures: dict[str, list[str]] = {}
    for name, method in METHODS.items():
        if method.compare is None or (method.adjusts and not inputs.study.incomplete):
            rows[name] = rows["MIte"]
            continue
        try:
            comparison = method.compare(inputs)
        except UndefinedError as error:
            failures.setdefault(str(error), []).append(name)
            continue
        found = inputs.study.kind.contrasts(*comparison.effect)
        rows[name] = np.array([*found, *np.outer([np.inf, np.nan, np.nan], np.ones(found[0].size))])
        yield from comparison.notes
    for reason, methods in failures.items():
        yield Note(f"{', '.join(methods)} cannot be computed: {reason}.")
