"""Names for variables, from column names that may be any text."""

import re
from collections.abc import Iterable

from bayes_psmi.study.data import StudyData


def unique_name(text: str, taken: Iterable[str]) -> str:
    """``text`` as a name that PyMC, xarray and NetCDF all accept, and that is not yet taken."""
    used = set(taken)
    stem = re.sub(r"\W+", "_", text).strip("_")[:100] or "column"
    name, number = stem, 1
    while name in used:
        number += 1
        name = f"{stem}_{number}"
    return name


def stems(study: StudyData) -> dict[str, str]:
    """For each column, the stem of its variables' names, such as ``bmi`` in ``bmi_unobserved``."""
    names: dict[str, str] = {}
    for column in sorted(study.columns, key=lambda name: (not name.isidentifier(), name)):
        names[column] = unique_name(column, names.values())
    return names
