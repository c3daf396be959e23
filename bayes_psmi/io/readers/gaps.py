"""Which values are missing, and which of the others look as if they were meant to be."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayes_psmi.columns.gap_spellings import SPELLINGS
from bayes_psmi.columns.suspects import plain, suspect_levels, suspect_numbers
from bayes_psmi.errors import Note, doubt, listing
from bayes_psmi.io.readers.numerals import parse
from bayes_psmi.io.readers.text import counted, tidy

_TAGGED = re.compile(r"\.[a-z_]")
_ZERO_DECIMALS = re.compile(r"(?<=\d)[.,]00?$")


def is_gap(text: str) -> bool:
    """Whether a tidy text is a standard spelling of a missing value, in any capitals."""
    folded = text.lower()
    return folded in SPELLINGS or (len(folded) == 2 and _TAGGED.fullmatch(folded) is not None)


@dataclass(frozen=True)
class Codes:
    """The ``na_values`` of one column. Numbers match by value, texts in any capitals."""

    texts: frozenset[str]
    numbers: frozenset[float]

    @classmethod
    def of(cls, values: Iterable[object]) -> "Codes":
        texts = frozenset(tidy(str(value)).lower() for value in values)
        numbers = {number for text in texts if (number := parse(text, ".")) is not None}
        # Stata stores single precision by default, in which 99.9 is 99.90000153.
        singles = {float(np.float32(number)) for number in numbers if not number.is_integer()}
        return cls(texts, frozenset(numbers | singles))

    def match(self, value: str | float) -> bool:
        """Whether a number or a tidy text is missing, by these codes or a standard spelling."""
        if isinstance(value, str):
            spellings = {value.lower(), _ZERO_DECIMALS.sub("", value)} if self.texts else set()
            return is_gap(value) or not self.texts.isdisjoint(spellings)
        return value in self.numbers


def gap_notes(name: str, counts: Mapping[str | float, int]) -> list[Note]:
    """Record the spellings and codes that became missing. Empty cells need no remark."""
    found = {key: count for key, count in counts.items() if key != ""}
    if not found:
        return []
    shown = listing(key if isinstance(key, str) else plain(key) for key in found)
    return [
        Note(f"Column {name!r}: {shown} read as missing ({counted(sum(found.values()), 'cell')}).")
    ]


def level_doubts(name: str, levels: Iterable[str]) -> list[Note]:
    return _suspicion(name, suspect_levels(levels), "kept as a level")


def number_doubts(name: str, values: NDArray[np.float64]) -> list[Note]:
    return _suspicion(name, suspect_numbers(values), "far from its other values and kept as data")


def _suspicion(name: str, found: list[str] | list[float], how: str) -> list[Note]:
    if not found:
        return []
    text = (
        f"Column {name!r} has {listing(found)}, {how}. If that stands for a missing value, "
        f"say so: na_values={{{name!r}: {found[:6]!r}}}."
    )
    return [doubt(text)]
