"""Checks of a result: balance, the baseline table and the fit of the imputations."""
