"""Effect modification: the effect within each level of a column, and how the levels differ."""
