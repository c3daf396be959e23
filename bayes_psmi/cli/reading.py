"""From the command's file and ``--confounders`` to a table of the columns that are needed."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_psmi.cli import syntax
from bayes_psmi.formula.parser import parse_formula
from bayes_psmi.io.readers import read_table
from bayes_psmi.messages import InputError


def read_cohort(
    file: Path, confounders: Sequence[str], others: Sequence[str], **options: Any
) -> tuple[pd.DataFrame, str | list[str]]:
    """The table, and the confounders as ``analyze`` takes them: a list of names, or a formula."""

    def read(names: Sequence[str]) -> pd.DataFrame:
        return read_table(file, columns=[*others, *names], **options)

    names, text = syntax.items(confounders), confounders[0]
    if len(confounders) > 1 or len(syntax.split(text, ",")) > 1 or not names:
        return read(names), names
    # As in Python, a column called "CD4+" or "a-b" goes before the formula spelled that way.
    if " + " not in text:
        try:
            return read(names), names
        except InputError as error:
            if names[0].isidentifier() or f"There is no column {names[0]!r}." not in str(error):
                raise
    return read(parse_formula(text).variables), text
