"""Reading a data file into a DataFrame, with a record of every decision about its contents."""

from bayes_psmi.io.readers.table import read_table

__all__ = ["read_table"]
