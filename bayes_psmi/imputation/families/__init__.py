"""The table of families."""

from collections.abc import Callable

from bayes_psmi.imputation.families import (
    bernoulli,
    empirical,
    negative_binomial,
    nominal,
    normal,
    ordinal,
    sinh_arcsinh,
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
    "empirical": empirical.empirical,
    "two_part_empirical": two_part.two_part_empirical,
    "sinh_arcsinh": sinh_arcsinh.sinh_arcsinh,
}
