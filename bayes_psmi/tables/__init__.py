"""Checks of a result: balance, the baseline table and the fit of the imputations."""

# ``View.of`` finds its variants among the subclasses that have been imported.
from bayes_psmi.tables import long_view

__all__ = ["long_view"]
