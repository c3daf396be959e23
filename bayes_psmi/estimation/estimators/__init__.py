"""The table of estimators, each of which combines the weights with the outcome."""

from bayes_psmi.estimation.estimators.augmented import Augmented
from bayes_psmi.estimation.estimators.curve import MarginalStructural
from bayes_psmi.estimation.estimators.weighted import Weighted

ESTIMATORS: dict[object, Weighted] = {False: Weighted(), True: Augmented()}
"""By the value of ``augment=``."""
OWN_ESTIMATORS: dict[str, Weighted] = {"dose": MarginalStructural()}
"""By the kind of treatment, for those whose regimes nobody need have followed exactly."""
