"""How numbers are written in tables and plots."""

import math

FEW_ROWS = 5
"""A plot does not single out a group with fewer rows."""


def percent(value: float) -> str:
    """One decimal, without rounding a small share to nothing."""
    if math.isnan(value):
        return "-"
    return "<0.1" if 1e-9 < value < 0.05 else f"{value:.1f}"


def mean_and_sd(mean: float, sd: float, scale: float) -> str:
    """``46.2 (12.2)``, with the decimals that show ``scale`` to three digits."""
    if math.isnan(mean):
        return "-"
    places = max(0, 2 - math.floor(math.log10(scale if scale > 0 else abs(mean) or 1)))
    style = f",.{places}f" if places <= 6 and abs(mean) < 1e12 else ".3e"
    return f"{mean:{style}} ({'-' if math.isnan(sd) else format(sd, style)})"
