"""Figures and places in messages about the data, written so that rounding cannot falsify them."""

from collections.abc import Sequence

import pandas as pd


def percent(share: float) -> str:
    """A whole percentage, except that only none is 0% and only all is 100%."""
    if 0 < share < 0.01:
        return "under 1%"
    return "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def number(value: float) -> str:
    """A value as one would search the table for it: whole, or to seven digits."""
    return str(int(value)) if float(value).is_integer() and abs(value) < 1e15 else f"{value:.7g}"


def joined(phrases: Sequence[str], word: str = "and") -> str:
    """``a, b and c``."""
    return f" {word} ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))


def row_name(index: pd.Index, position: int) -> str:
    """A row by its label, and by its position too if labels repeat."""
    name = f"row {index[position : position + 1].tolist()[0]!r}"
    return name if index.is_unique else f"{name} (position {position}, counting from 0)"
