"""From imputations to a result."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayes_psmi.arrays import Array, one_blas_thread
from bayes_psmi.errors import InputError, Note, announce
from bayes_psmi.imputation.imputations import Imputations
from bayes_psmi.imputation.misfit import misfit_notes
from bayes_psmi.pooling.cautions import undefined_notes, weighting_notes
from bayes_psmi.pooling.comparisons import COMPARISONS, Inputs, UndefinedError
from bayes_psmi.pooling.convergence import assess
from bayes_psmi.pooling.draws import analyse_draws
from bayes_psmi.pooling.options import METHODS, Options
from bayes_psmi.pooling.result import Result
from bayes_psmi.pooling.rubin import complete_df, rubin
from bayes_psmi.pooling.versions import installed_versions
from bayes_psmi.weighting.measures import contrasts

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
    if not isinstance(imputations, Imputations):
        raise InputError(
            f"estimate takes Imputations, not {type(imputations).__name__}. Pass "
            "result.imputations, or ImputationModel(study).sample()."
        )
    options, study = Options(estimand, variance, truncate, ci_prob), imputations.study
    with one_blas_thread():
        draws, score = analyse_draws(imputations, options)
        pooled = rubin(draws["estimate"], draws["variance"], complete_df(study))
        convergence = assess(imputations, draws["estimate"], pooled)
        rows = {
            "MIte": np.array([*(pooled[name].values for name in _FIELDS[:-1]), convergence.mcse])
        }
        inputs = Inputs(study, score, options, len(imputations))
        notes = [
            *convergence.notes,
            *weighting_notes(study, draws, options),
            *misfit_notes(imputations),
        ]
        notes += _compare(inputs, list(draws.indexes["measure"]), rows)
    skipped = set(METHODS) - set(rows)
    values = np.array([rows.get(method, np.nan * rows["MIte"]) for method in METHODS])
    table = xr.Dataset(
        {name: (("method", "measure"), values[:, i]) for i, name in enumerate(_FIELDS)},
        {"method": list(METHODS), "measure": draws.indexes["measure"]},
        {"rhat": convergence.rhat, "ess": convergence.ess},
    )
    notes += undefined_notes(table, skipped, options)
    # Earlier stages have already warned of their own doubts.
    every_note = study._notes + imputations._notes + announce(notes)
    return Result(imputations, draws, table, options, every_note, dict(installed_versions()))


def _compare(inputs: Inputs, measures: list[str], rows: dict[str, Array]) -> Iterator[Note]:
    """Add a row of ``_FIELDS`` for each comparison that can be computed."""
    failures: dict[str, list[str]] = {}
    for method, compute in COMPARISONS.items():
        if not inputs.study._incomplete and method != "crude":
            rows[method] = rows["MIte"]
            continue
        try:
            comparison = compute(inputs)
        except UndefinedError as error:
            failures.setdefault(str(error), []).append(method)
            continue
        found = contrasts(comparison.arms.means, comparison.arms.covariance, measures)
        rows[method] = np.array(
            [*found, *np.outer([np.inf, np.nan, np.nan], np.ones(len(measures)))]
        )
        yield from comparison.notes
    for reason, methods in failures.items():
        yield Note(f"{', '.join(methods)} cannot be computed: {reason}.")
