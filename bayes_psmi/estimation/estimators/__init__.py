"""The table of estimators, each of which combines the weights with the outcome."""

from bayes_psmi.estimation.estimators.augmented import Augmented
from bayes_psmi.estimation.estimators.cross_fitted import CrossFitted, CrossFittedTargeted
from bayes_psmi.estimation.estimators.curve import MarginalStructural
from bayes_psmi.estimation.estimators.targeted import Targeted
from bayes_psmi.estimation.estimators.weighted import Weighted

ESTIMATORS: dict[object, Weighted] = {False: Weighted(), True: Augmented(), "tmle": Targeted()}
"""By the value of ``augment=``."""
CROSS_FITTED: dict[object, Weighted] = {True: CrossFitted(), "tmle": CrossFittedTargeted()}
"""The same, after an adjustment that ``predicts`` the outcomes."""
OWN_ESTIMATORS: dict[str, Weighted] = {"dose": MarginalStructural()}
"""By the kind of treatment, for those whose regimes nobody need have followed exactly."""
