"""From a formula to terms, and from terms to a design matrix."""
