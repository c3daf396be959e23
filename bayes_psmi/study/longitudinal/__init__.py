"""A study of long data, with a row for each person and period."""
