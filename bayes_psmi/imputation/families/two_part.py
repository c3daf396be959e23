"""A spike at zero and a positive amount: the column is an indicator times that amount."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayes_psmi.imputation.families.base import (
    FittedFamily,
    NearestObserved,
    ObservedData,
    Part,
    Unchanged,
    UnsuitableFamilyError,
)
from bayes_psmi.imputation.families.bernoulli import Bernoulli
from bayes_psmi.imputation.families.empirical import empirical
from bayes_psmi.imputation.families.normal import best_positive, lognormal, softplus
from bayes_psmi.numerics.arrays import Array


class AboveZero(Unchanged):
    def encode(self, values: Array) -> Array:
        return np.sign(values)


def _with_spike(
    data: ObservedData, fit_amount: Callable[[ObservedData], FittedFamily]
) -> FittedFamily:
    data.require_numbers()
    positive = data.positive_part()
    if data.observed.min() != 0 or np.unique(positive.observed).size < 2:
        raise UnsuitableFamilyError("it must have zeros, several positive values and none below")
    fitted = fit_amount(positive)
    (part,) = fitted.parts
    words = f"logistic for being above zero, and then {part.regression}"
    amount = replace(part, description=f"two-part, {part.description} amount", in_words=words)
    spike = Part(
        Bernoulli(), AboveZero(), "two-part, Bernoulli for zero or not", suffix=">0", tag="positive"
    )
    rounding = fitted.rounding
    if isinstance(rounding, NearestObserved):
        rounding = NearestObserved(np.append(0.0, rounding.support))
    return FittedFamily((spike, amount), np.append(fitted.probes, 0.0), rounding)


def parametric_amount(positive: ObservedData) -> FittedFamily:
    logged = positive.values.size < 2 or best_positive(positive, strictly=True) == "lognormal"
    return lognormal(positive) if logged else softplus(positive)


def two_part(data: ObservedData) -> FittedFamily:
    return _with_spike(data, parametric_amount)


def two_part_empirical(data: ObservedData) -> FittedFamily:
    return _with_spike(data, empirical)
