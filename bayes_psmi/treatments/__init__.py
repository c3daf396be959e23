"""The table of kinds of treatment. Each owns its regimes and its basis in the imputation model."""

from bayes_psmi.treatments.base import Treatment
from bayes_psmi.treatments.two_arms import TwoArms

TREATMENTS: dict[str, type[Treatment]] = {each.kind: each for each in (TwoArms,)}
