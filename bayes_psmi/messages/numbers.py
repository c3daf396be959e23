"""How numbers are written in tables and plots."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import median_high
from typing import Any, Protocol

FEW_ROWS = 5
"""A plot does not single out a group with fewer rows."""
_USUAL = {"ratio": 2, "risk": 3}
_MOST_PLACES = 8
_ROUNDING = 1e-10


class Limits(Protocol):
    """A row that has an ``estimate`` and its limits, ``lower`` and ``upper``."""

    def __getitem__(self, name: str, /) -> Any: ...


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
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def p_value_cell(p: float) -> str:
    """``0.032`` or ``< 0.001``, for a column that is headed "P value"."""
    return p_value_text(p).removeprefix("p ").removeprefix("= ")


def sentence_case(text: str) -> str:
    """With a capital first letter, and the others as they were."""
    return text[:1].upper() + text[1:]


@dataclass(frozen=True)
class Decimals:
    """The one number of decimals that a column's estimates and limits share.

    Only an interval narrower than ``span`` units of the last place gets more, so that none is
    rounded to nothing. A ``ratio`` too near to 0 for them is written as ``<0.01``, and a figure
    that would run to many digits gets an exponent.
    """

    places: int
    ratio: bool = False
    span: int = 3

    @classmethod
    def of(cls, rows: Iterable[Limits], scale: str = "", digits: int | None = None) -> "Decimals":
        """``digits``, or else those that suit the middle one of these intervals.

        Ratios have 2 and risks 3, unless the interval is under 5 units of the last place wide.
        Anything else has a unit, and gets the decimals that make that width 30 to 300 of them.
        """
        if digits is not None:
            return cls(digits, scale == "ratio", span=1)
        each = [(row["upper"] - row["lower"], abs(row["estimate"])) for row in rows]
        widths, sizes = ([x[k] for x in each if 0 < x[k] < math.inf] for k in (0, 1))
        places, units = (_USUAL[scale], 5) if scale in _USUAL else (0, 30)
        if spans := widths or sizes:
            places = max(places, math.ceil(math.log10(units / median_high(spans))))
        return cls(places, scale == "ratio")

    def number(self, value: float) -> str:
        if math.isnan(value):
            return "-"
        if self.places > _MOST_PLACES or abs(value) >= (1e6 if self.ratio else 1e15):
            size = math.floor(math.log10(abs(value))) if 0 < abs(value) < math.inf else 0
            return f"{value:.{max(2, size + self.places) if size < 6 else 2}e}"
        text = f"{value:z.{self.places}f}"
        return f"<{text[:-1]}1" if self.ratio and value > 0 and not float(text) else text

    def cells(self, row: Limits) -> tuple[str, str]:
        """``0.77`` and ``0.61 to 0.97``."""
        estimate, lower, upper = (row[name] for name in ("estimate", "lower", "upper"))
        if math.isnan(estimate):
            return "-", "not computed"
        own = self.for_row(row)
        interval = f"{own.number(lower)} to {own.number(upper)}"
        return own.number(estimate), "no interval" if math.isnan(lower) else interval

    def figures(self, row: Limits) -> tuple[str, str]:
        """``0.77`` and ``(0.61 to 0.97)``."""
        estimate, interval = self.cells(row)
        return estimate, f"({interval})" if " to " in interval else interval

    def text(self, row: Limits) -> str:
        """``0.77 (0.61 to 0.97)``."""
        return "not computed" if math.isnan(row["estimate"]) else "{} ({})".format(*self.cells(row))

    def for_row(self, row: Limits) -> "Decimals":
        """These, or the fewest more at which the interval is wider than ``span``."""
        width = row["upper"] - row["lower"]
        if not _ROUNDING * abs(row["estimate"]) < width < math.inf:
            return self
        return replace(self, places=max(self.places, math.floor(math.log10(self.span / width)) + 1))
