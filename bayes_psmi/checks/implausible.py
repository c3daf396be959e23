"""Imputations that lie outside the data, or that give their rows extreme weights."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayes_psmi.checks.weights import dominant_share
from bayes_psmi.effects.rubin import mean_over_draws
from bayes_psmi.imputation.families.base import Codes
from bayes_psmi.imputation.families.empirical import NormalScores
from bayes_psmi.imputation.families.normal import Standardised
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.messages import Note, doubt, voiced

_OUTSIDE = 0.05
"""The share of a column's imputations beyond its observed range that calls for a look."""
_FAR = 5.5
"""In SDs, on the family's own scale. A normal passes it once in 26 million draws."""
_OFTEN = 0.1
"""The share of the imputations in which something must happen for it to be more than chance."""


def range_doubts(imputations: ImputedData) -> Iterator[Note]:
    """Cells past the observed values, other than where bounds or detection limits allow them."""
    if imputations.model is None:
        return
    study, structure = imputations.study, imputations.model.structure
    for name, cells in imputations.cells.items():
        column, coding = study.columns[name], structure.fitted[name].parts[-1].coding
        if column.levels is not None or isinstance(coding, Codes | NormalScores):
            continue
        x, (floor, ceiling) = column.observed, study.bounds.get(name, (None, None))
        if column.censored is not None and column.censored.any():
            continue
        if name not in study.lacking:
            continue
        cells = cells[:: 1 + len(cells) // 100, study.sampling.counted[column.gaps]]
        outside = ((cells < x.min()) & (floor is None)) | ((cells > x.max()) & (ceiling is None))
        far = np.zeros_like(outside)
        if isinstance(coding, Standardised):
            far[outside] = np.abs(coding.encode(cells[outside])) > _FAR
        # A new value lies outside the range of n others with probability 2 / (n + 1).
        others = np.unique(x).size if name in study.sampling.shared else x.size
        if outside.mean() > _OUTSIDE + 8 / (others + 1) or far.any(axis=1).mean() > _OFTEN:
            yield doubt(
                "imputed_out_of_range",
                "{name:column} is observed from {seen[0]:figure|.4g} to {seen[1]:figure|.4g}, and "
                "{share:figure} of its imputed values lie outside that range: they run from "
                "{drawn[0]:figure|.4g} to {drawn[1]:figure|.4g}. If such values are impossible, "
                "state the limits with {bounds=}, or use {families=family}.",
                name=name,
                seen=(x.min(), x.max()),
                share=f"{100 * outside.mean():.2g}%",
                drawn=(cells.min(), cells.max()),
                family={name: "empirical"},
            )


def imputed_weight_doubts(draws: xr.Dataset) -> Iterator[Note]:
    """Weights that are extreme in some imputations only, and so come from imputed values."""
    sizes = mean_over_draws(draws, "size")
    for arm, name in enumerate(draws.indexes["arm"]):
        largest = draws["largest_weight_share"].values[..., arm].ravel()
        # A row without gaps is in every imputation, so it has about the least of these at most.
        extreme = largest > max(dominant_share(sizes[arm]), 3 * largest.min())
        if extreme.sum() >= max(2, _OFTEN * extreme.size):
            yield doubt(
                "imputed_extreme_weights",
                "Imputed values give extreme weights: in {some:figure|,} of {m:number|,} "
                "imputations, one {name:arm} row has {low:figure|.0%} to {high:figure|.0%} of its "
                "arm's weight, against {least:figure|.1%} in the least affected imputation. Look "
                "at {plots}, and consider splines or logs of skewed confounders in the propensity "
                "score.",
                some=extreme.sum(),
                m=extreme.size,
                name=name,
                low=largest[extreme].min(),
                high=largest.max(),
                least=largest.min(),
                plots=voiced(
                    "bp.plot_imputations",
                    "the imputed values in the report",
                    "the plots of the imputed values",
                ),
            )
