"""The imputation model and its draws. No other part of the package imports PyMC."""
