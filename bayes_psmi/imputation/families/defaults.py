"""The rules that give a column its family when the user names none."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, gammaln, ndtr

from bayes_psmi.columns.column import Column
from bayes_psmi.imputation.families import FAMILIES
from bayes_psmi.imputation.families.base import FittedFamily, ObservedData
from bayes_psmi.imputation.families.empirical import NormalScores, empirical
from bayes_psmi.imputation.families.negative_binomial import fits_zeros
from bayes_psmi.imputation.families.normal import Linear, Log, Scale, best_positive
from bayes_psmi.imputation.families.two_part import parametric_amount
from bayes_psmi.numerics.arrays import Array

SCALE_POINTS = 15
"""The most values that a numeric column can have and still be imputed among them."""
_FEWEST_VALUES = 30
"""Fewer observed values say too little about a shape, and their range is too narrow a limit."""
_SPIKE = 0.1
"""The share of zeros from which they get a regression of their own."""
_CENSORED_ROWS = 5000
"""Enough to tell a normal from a lognormal."""
_LEVEL = 0.01
"""Of each test of a parametric family. Rejecting a true one costs little."""


@dataclass(frozen=True)
class Circumstances:
    """What bears on a column's family besides its values."""

    ordered: bool = False
    positive_only: bool = False
    """Some term, such as a logarithm, is undefined below zero."""
    complete_outcome: bool = False
    bounded: bool = False
    extrapolates: bool = False
    """Some rows with gaps are unlike all those without, so only a prior places their cells."""


def parametric_family(data: ObservedData, given: Circumstances) -> str:
    """The simplest family that has the column's support."""
    x = data.observed
    distinct = np.unique(x).size
    if distinct == 2:
        return "bernoulli"
    if data.categorical:
        return "ordinal" if given.ordered else "nominal"
    if distinct <= SCALE_POINTS and x.size >= 3 * distinct:
        return "ordinal"
    if x.min() < 0:
        return "normal"
    if x.min() > 0:
        return best_positive(data, strictly=given.positive_only)
    if data.whole and fits_zeros(data) and not given.bounded:
        return "negative_binomial"
    return "two_part"


def flexible_family(data: ObservedData, given: Circumstances) -> str:
    """The parametric family if it clearly fits, and otherwise one that takes the column's shape."""
    name, x = parametric_family(data, given), data.observed
    is_scarce = min(x.size, data.values.size) < _FEWEST_VALUES
    if is_scarce or name in ("bernoulli", "ordinal", "nominal"):
        return name
    if x.min() == 0:
        amount = data.positive_part()
        if np.mean(x == 0) < _SPIKE or amount.values.size < _FEWEST_VALUES:
            return "empirical"
        fits = not given.extrapolates and _clearly_fits(amount, parametric_amount(amount))
        return "two_part" if fits else "two_part_empirical"
    if not given.extrapolates and _clearly_fits(data, FAMILIES[name](data)):
        return name
    # Imputations must stay in range. An outcome that needs none may be better left on its own
    # scale, on which the effects of the treatment and the confounders may add up.
    own_scale = given.complete_outcome and not _is_heaped(x) and _is_best_untransformed(data)
    return "sinh_arcsinh" if own_scale else "empirical"


def _is_heaped(x: Array) -> bool:
    """Whether some value is far commoner than its neighbours, as top-coding would make it."""
    counts = np.unique(x, return_counts=True)[1]
    padded = np.concatenate([counts[1:2], counts, counts[-2:-1]])
    neighbours = (padded[:-2] + padded[2:]) / 2
    return bool((counts > 2 * neighbours + 5 * np.sqrt(neighbours + 1)).any())


def _fitted_values(y: Array, predictors: Array, weights: Array | float = 1.0) -> Array:
    weighted = predictors * weights
    inverse = np.linalg.pinv(weighted @ predictors.T, 1e-10, hermitian=True)
    return (weighted @ y) @ inverse @ predictors


def _clearly_fits(data: ObservedData, fitted: FittedFamily) -> bool:
    """Whether a normal regression on the family's scale passes every check that is cheap."""
    if data.places is not None:
        steps = np.round(data.observed * 10.0**data.places).astype(np.int64)
        if fitted.rounding is None or np.gcd.reduce(steps - steps[0]) > 1:
            return False
    if _is_heaped(data.observed):
        return False
    y, predictors = fitted.parts[0].coding.encode(data.values), data.predictors
    mean = _fitted_values(y, predictors)
    if not (sd := (y - mean).std()) > 1e-8:
        return False
    r, n = (y - mean) / sd, y.size
    # Jarque and Bera's test of skewness and kurtosis, and Breusch and Pagan's of constant spread.
    shape = n / 6 * (np.mean(r**3) ** 2 + (np.mean(r**4) - 3) ** 2 / 4)
    spread = np.square(_fitted_values(r**2 - 1, predictors)).sum() / 2
    # On average, two of the fitted normals' draws lie beyond the range of as many true values.
    beyond = (ndtr((y.min() - mean) / sd) + ndtr((mean - y.max()) / sd)).sum()
    slopes = max(len(predictors) - 1, 1)
    return min(chdtrc(2, shape), chdtrc(slopes, spread), chdtrc(4, 2 * beyond)) > _LEVEL


def _is_best_untransformed(data: ObservedData) -> bool:
    """Whether the values fit better as they stand than as normal scores, by the AIC."""
    coding = empirical(data).parts[0].coding
    assert isinstance(coding, NormalScores)
    inside = ~np.isin(data.values, coding.tied_values)
    if inside.mean() < 0.9:
        return False
    y, predictors = data.values[inside], data.predictors[:, inside]
    segment = np.searchsorted(coding.values, y, "right") - 1
    jacobian = np.log(np.diff(coding.scores)[segment] / np.diff(coding.values)[segment]).sum()
    as_scores = _robust_log_likelihood(coding.encode(y), predictors) + jacobian
    return _robust_log_likelihood(y, predictors) > as_scores - coding.values.size / 2


def _robust_log_likelihood(y: Array, predictors: Array) -> float:
    """Of a Student t regression whose log scale is linear in the predictors, roughly maximised."""
    best = -np.inf
    for nu in (3.0, 30.0):
        weights, log_scale = np.ones(y.size), np.full(y.size, np.log(y.std()))
        with np.errstate(all="ignore"):
            for _ in range(12):  # Fisher scoring, which has all but converged by then
                residuals = y - _fitted_values(y, predictors, weights)
                squares = np.square(residuals * np.exp(-log_scale))
                score = (nu + 1) * squares / (nu + squares) - 1
                log_scale += np.clip(_fitted_values(score, predictors) * (nu + 3) / (2 * nu), -1, 1)
                weights = np.exp(-2 * log_scale) / (nu + squares)
        squares = np.square(residuals * np.exp(-log_scale))
        constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(nu * np.pi) / 2
        best = max(best, np.sum(constant - log_scale - (nu + 1) / 2 * np.log1p(squares / nu)))
    return float(best)


def gate_family(column: Column) -> str:
    """For a column that decides where another applies, and so is imputed among its levels."""
    if np.unique(column.values[column.measured]).size == 2:
        return "bernoulli"
    return "nominal" if column.levels and not column.ordered else "ordinal"


def censored_family(column: Column, positive_only: bool = False) -> str:
    """The normal or the lognormal, whichever is likelier with the censored cells counted as such.

    The tail beyond a detection limit is never observed, so only a parametric form can reach it.
    """
    from scipy import stats

    assert column.limits is not None
    x, (low, high) = column.values[column.measured], column.limits[:, column.censored]
    if positive_only and x.min() > 0:
        return "lognormal"
    if x.min() <= 0 or high.min() <= 0:
        return "normal"
    step = 1 + (x.size + low.size) // _CENSORED_ROWS
    x, low, high = np.sort(x)[step // 2 :: step], low[::step], high[::step]
    # A cell under a limit has only zero for its lower end, which the normal is not held to here.
    below, above, fits = high[np.isfinite(high) & (low <= 0)], low[low > 0], {}
    scales: dict[str, Scale] = {"normal": Linear(), "lognormal": Log()}
    for name, scale in scales.items():
        centre, sd = scale.forward(x).mean(), scale.forward(x).std() or 1.0
        t, left, right = ((scale.forward(each) - centre) / sd for each in (x, below, above))
        fitted = stats.norm(*stats.norm.fit(stats.CensoredData(t, left=left, right=right)))
        total = fitted.logpdf(t).sum() + fitted.logcdf(left).sum() + fitted.logsf(right).sum()
        fits[name] = total + scale.log_slope(x).sum() - x.size * np.log(sd)
    return max(fits, key=fits.__getitem__)
