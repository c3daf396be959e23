"""Posterior predictive checks of the imputed columns, on the completed data.

When data are missing at random, the observed values alone need not look like the model's
predictions. The completed column should, so that is what is compared with its replicates.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.columns.column import Column
from bayes_psmi.errors import Note
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.model.prediction import replicate

_ROWS = 5000
_NOTICEABLE = 0.05
"""The least excess distance between distribution functions that is worth a note."""


@dataclass(frozen=True)
class Fit:
    """Mean distances from a replicate: of the completed column, and of another replicate."""

    column: str
    family: str
    distance: float
    expected: float
    p_value: float
    suggestion: str


def _distance(a: Array, b: Array) -> float:
    """Kolmogorov's distance between two samples of one size."""
    a, b = np.sort(a), np.sort(b)
    points = np.concatenate([a, b])
    gap = np.searchsorted(a, points, "right") - np.searchsorted(b, points, "right")
    return float(np.abs(gap).max() / a.size)


def check_fit(imputations: ImputedData, draws: int) -> list[Fit]:
    """One check for each imputed column, on up to ``draws`` evenly spaced imputations."""
    assert imputations.model is not None
    structure, rng = imputations.model.structure, np.random.default_rng(0)
    which = np.unique(np.linspace(0, len(imputations) - 1, draws).astype(int)).tolist()
    rows = np.arange(0, structure.rows, 1 + structure.rows // _ROWS)
    distances: dict[str, list[tuple[float, float]]] = {name: [] for name in structure.imputed}
    for k, whole in zip(which, imputations.each_values(which), strict=True):
        values = {name: column[rows] for name, column in whole.items()}
        x, thetas = (
            structure.design.matrix(values, rows.size),
            imputations.parameter_vectors(structure, k),
        )
        for name, found in distances.items():
            first, second = (
                replicate(structure, name, thetas, x, values[structure.treatment], rng)
                for _ in range(2)
            )
            found.append((_distance(values[name], first), _distance(second, first)))
    fits = []
    for name, found in distances.items():
        real, expected = np.array(found).T
        column, family = structure.columns[name], structure.families[name]
        # Imputed cells follow the model by construction, and so dilute any misfit.
        observed_share = 1 - column.gaps.size / structure.rows
        p_value = np.mean(expected > real) + np.mean(expected == real) / 2
        excess = real.mean() - expected.mean()
        poor = excess > max(_NOTICEABLE * observed_share, expected.mean()) and p_value <= 0.05
        advice = _advice(column, family) if poor else ""
        fits.append(Fit(name, family, real.mean(), expected.mean(), float(p_value), advice))
    return fits


def _advice(column: Column, family: str) -> str:
    x = column.observed
    distinct, whole = np.unique(x).size, bool((x == np.floor(x)).all())
    skew = np.mean((x - x.mean()) ** 3) / x.std() ** 3
    candidates = {
        "nominal": family == "ordinal",
        "ordinal": distinct <= 60 and x.size >= 5 * distinct and family != "nominal",
        "negative_binomial": whole
        and x.min() == 0
        and family == "normal"
        and np.mean(x == 0) < 0.3,
        "two_part": x.min() == 0,
        "lognormal": x.min() > 0 and skew > 1,
        "softplus": x.min() > 0 and family in ("lognormal", "normal") and x.mean() < 6 * x.std(),
        "normal": family == "lognormal",
    }
    for better, applies in candidates.items():
        if applies and better != family and (column.levels is None or better == "nominal"):
            return f"Try families={{{column.name!r}: {better!r}}}."
    return "No other family looks better: consider transforming it, or grouping its values."


def misfit_notes(imputations: ImputedData) -> Iterator[Note]:
    """A note for each imputed column whose family fits badly."""
    if imputations.model is None:
        return
    for fit in check_fit(imputations, draws=5):
        if fit.suggestion:
            yield Note(
                f"The {fit.family} family fits {fit.column!r} badly (distance {fit.distance:.2f} "
                f"from its predictions, against {fit.expected:.2f} by chance). {fit.suggestion}"
            )
