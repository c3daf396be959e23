"""Matching on one score. Each function takes the sorted positions of two groups on a line."""
