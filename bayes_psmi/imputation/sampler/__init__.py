"""Step methods that sample the imputation model quickly."""
