"""The plots and the report of a treatment that varies over time."""
