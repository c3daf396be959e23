"""How numbers are written in tables and plots."""

import math
from collections.abc import Sequence

FEW_ROWS = 5
"""A plot does not single out a group with fewer rows."""


def percent(value: float) -> str:
    """One decimal, without rounding a small share to nothing or a large one to everything."""
    if math.isnan(value):
        return "-"
    if 99.95 <= value < 100 - 1e-9:
        return ">99.9"
    return "<0.1" if 1e-9 < value < 0.05 else f"{value:.1f}"


def count_and_percent(count: float, share: float) -> str:
    """``428 (26.3%)``. A group with nobody in it has no percentage."""
    return "-" if math.isnan(share) else f"{count:,.0f} ({percent(100 * share)}%)"


def on_scale(values: Sequence[float], scale: float) -> list[str]:
    """Numbers with the same decimals: those that show ``scale`` to three digits."""
    size = scale if scale > 0 else abs(values[0])
    places = max(0, 2 - math.floor(math.log10(size if size > 0 else 1)))
    style = f"z,.{places}f" if places <= 6 and abs(values[0]) < 1e12 else ".3e"
    return ["-" if math.isnan(value) else format(value, style) for value in values]


def mean_and_sd(mean: float, sd: float, scale: float) -> str:
    """``46.2 (12.2)``."""
    return "-" if math.isnan(mean) else "{} ({})".format(*on_scale([mean, sd], scale))


def median_and_quartiles(quartiles: Sequence[float], scale: float) -> str:
    """``1.40 (0.80 to 3.40)``, from the three quartiles in order."""
    return (
        "-" if math.isnan(quartiles[1]) else "{1} ({0} to {2})".format(*on_scale(quartiles, scale))
    )


def p_value_text(p: float) -> str:
    if math.isnan(p):
        return ""
    return "p < 0.001" if p < 0.001 else f"p = {p:.{3 if p < 0.1 else 2}f}"


def sentence_case(text: str) -> str:
    """With a capital first letter, and the others as they were."""
    return text[:1].upper() + text[1:]
