"""A spike at zero and a positive amount: the column is an indicator times that amount."""

from dataclasses import replace

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.families.base import (
    FittedFamily,
    ObservedData,
    Part,
    Unchanged,
    UnsuitableFamilyError,
)
from bayes_psmi.imputation.families.bernoulli import Bernoulli
from bayes_psmi.imputation.families.normal import best_positive, lognormal, softplus


class AboveZero(Unchanged):
    def encode(self, values: Array) -> Array:
        return np.sign(values)


def two_part(data: ObservedData) -> FittedFamily:
    data.require_numbers()
    positive = data.positive_part()
    if data.observed.min() != 0 or np.unique(positive.observed).size < 2:
        raise UnsuitableFamilyError("it must have zeros, several positive values and none below")
    logged = positive.values.size < 2 or best_positive(positive, strictly=True) == "lognormal"
    fitted = lognormal(positive) if logged else softplus(positive)
    amount = replace(fitted.parts[0], description=f"two-part, {fitted.parts[0].description} amount")
    spike = Part(Bernoulli(), AboveZero(), "two-part, Bernoulli for zero or not", suffix=">0")
    return FittedFamily((spike, amount), np.append(fitted.probes, 0.0), fitted.rounded)
