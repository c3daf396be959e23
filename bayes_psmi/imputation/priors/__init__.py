"""Priors as users state them, and as the fast steps evaluate them."""
