"""The order of a scale's levels, which most kinds of file cannot hold."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import pandas as pd

from bayes_psmi.messages import listing, refusal


def in_order(cells: pd.Series, order: Sequence[Any]) -> pd.Series:
    """The column as ordered categories. Every value in it must be listed, and only once."""
    name, present = cells.name, cells.dropna().unique().tolist()
    levels = [_as_in_the_data(level, present) for level in order]
    if repeated := [level for i, level in enumerate(levels) if level in levels[:i]]:
        raise refusal("{levels=} lists {x!r} twice for {y!r}. Keep one.", x=repeated[0], y=name)
    if unlisted := [value for value in present if value not in levels]:
        absent = [level for level in levels if level not in present]
        slips = f", and lists {listing(absent)}, which it never holds" if absent else ""
        raise refusal(
            "For {name!r}, {levels=} leaves out {found:text}. List every level as the file spells "
            "it, from the lowest. Give any that means missing to {na_values=}.",
            name=name,
            found=listing(unlisted) + slips,
        )
    return cells.astype(object).astype(pd.CategoricalDtype(levels, ordered=True))


def _as_in_the_data(level: Any, present: Sequence[Any]) -> Any:
    """A flag can only give text, and a TOML file may give a number for a level that is text."""
    spelled = {str(value): value for value in present}
    if str(level) in spelled:
        return spelled[str(level)]
    if not all(isinstance(value, Real) for value in present):
        return str(level)
    try:
        number = float(level)
    except ValueError:
        return level
    return next((value for value in present if value == number), number)
