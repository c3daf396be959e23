"""The g-formula."""

from bayes_psmi.estimation.comparisons import Comparison, UndefinedError
from bayes_psmi.estimation.longitudinal.comparisons import LongInputs


def g_formula(inputs: LongInputs) -> Comparison:
    raise UndefinedError("it needs the posterior of the imputation model, and none was sampled")
