"""Saved results: the NetCDF container, its record, and the fingerprint of the model."""
