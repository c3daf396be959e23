"""Fits and products on plain arrays, which know nothing of a study."""
