"""The analysis of a treatment that varies over time."""
