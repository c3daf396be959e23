"""The table of families, and the rule that picks one for a column."""

from collections.abc import Callable

import numpy as np

from bayes_psmi.imputation.families import (
    bernoulli,
    negative_binomial,
    nominal,
    normal,
    ordinal,
    two_part,
)
from bayes_psmi.imputation.families.base import FittedFamily, ObservedData

FAMILIES: dict[str, Callable[[ObservedData], FittedFamily]] = {
    "normal": normal.normal,
    "lognormal": normal.lognormal,
    "softplus": normal.softplus,
    "bernoulli": bernoulli.bernoulli,
    "nominal": nominal.nominal,
    "ordinal": ordinal.ordinal,
    "negative_binomial": negative_binomial.negative_binomial,
    "two_part": two_part.two_part,
}

SCALE_POINTS = 15
"""The most values that a numeric column can have and still be imputed among them."""


def choose_family(data: ObservedData, *, ordered: bool, transformed: bool) -> str:
    """The family for a column. ``transformed`` says that a term is undefined below zero."""
    x = data.observed
    distinct = np.unique(x).size
    if distinct == 2:
        return "bernoulli"
    if data.categorical:
        return "ordinal" if ordered else "nominal"
    if distinct <= SCALE_POINTS and x.size >= 3 * distinct:
        return "ordinal"
    if x.min() < 0:
        return "normal"
    if x.min() > 0:
        return normal.best_positive(data, strictly=transformed)
    if data.whole and negative_binomial.fits_zeros(data):
        return "negative_binomial"
    return "two_part"
