"""A spike at zero and a positive amount: the column is an indicator times that amount."""

from dataclasses import replace

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.families.base import Part, Plan, Sample, Unchanged, UnsuitableFamilyError
from bayes_psmi.imputation.families.bernoulli import Bernoulli
from bayes_psmi.imputation.families.normal import best_positive, lognormal, softplus


class AboveZero(Unchanged):
    def encode(self, values: Array) -> Array:
        return np.sign(values)


def two_part(sample: Sample) -> Plan:
    sample.require_numbers()
    positive = sample.positive_part()
    if sample.observed.min() != 0 or np.unique(positive.observed).size < 2:
        raise UnsuitableFamilyError("it must have zeros, several positive values and none below")
    logged = positive.values.size < 2 or best_positive(positive, strictly=True) == "lognormal"
    plan = lognormal(positive) if logged else softplus(positive)
    amount = replace(plan.parts[0], description=f"two-part, {plan.parts[0].description} amount")
    spike = Part(Bernoulli(), AboveZero(), "two-part, Bernoulli for zero or not", suffix=">0")
    return Plan((spike, amount), np.append(plan.probes, 0.0), plan.rounded)
