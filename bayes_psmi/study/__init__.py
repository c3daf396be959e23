"""The cohort: a role for each column, and doubts about the data that need no model."""
