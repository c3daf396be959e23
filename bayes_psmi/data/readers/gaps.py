"""Which values are missing, and which of the others look as if they were meant to be."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayes_psmi.data.gap_spellings import SPELLINGS
from bayes_psmi.data.readers.numerals import parse
from bayes_psmi.data.readers.text import counted, tidy
from bayes_psmi.errors import Note, doubt, listing

_TAGGED = re.compile(r"\.[a-z_]")
_ZERO_DECIMALS = re.compile(r"(?<=\d)[.,]00?$")
_SUSPECT_TEXT = re.compile(
    r"[-?*._\u2013\u2014]+|#\w+(/0)?[!?]|#nv|n\.a\.?|n\.?[dk]\.?|unk|dk|\\n|-\d?[789]+|99+"
    r"|.*\b(missing|unknown|refused|declined|no answer|no data|prefer not to \w+"
    r"|(don['\u2019]?t|do not) know"
    r"|not (known|recorded|stated|available|applicable|reported|answered|ascertained))\b.*"
)
_SUSPECT_NUMBER = re.compile(r"-1|-?(9+[678]?|8+|7+|66+|99+\.9+)")


def is_gap(text: str) -> bool:
    """Whether a tidy text is a standard spelling of a missing value, in any capitals."""
    folded = text.lower()
    return folded in SPELLINGS or (len(folded) == 2 and _TAGGED.fullmatch(folded) is not None)


def plain(number: float) -> int | float:
    """A number as one would type it."""
    return int(number) if float(number).is_integer() else float(number)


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


def suspect_levels(name: str, levels: Iterable[str]) -> list[Note]:
    """Doubt levels such as 'Unknown' or '?'. Only the user knows whether they are gaps."""
    found = [text for text in levels if len(text) < 60 and _SUSPECT_TEXT.fullmatch(text.lower())]
    return _suspicion(name, found, "kept as a level")


def suspect_numbers(name: str, values: NDArray[np.float64]) -> list[Note]:
    """Doubt codes such as -99 or 999 that stand apart at either end of a column."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    low = _detached(distinct[::-1], counts[::-1], sign=-1)
    high = _detached(distinct[len(low) :], counts[len(low) :], sign=1)
    if high and not low:
        low = _detached(distinct[: -len(high)][::-1], counts[: -len(high)][::-1], sign=-1)
    found = [plain(round(code, 4)) for code in sorted(low + high)]
    return _suspicion(name, found, "far from its other values and kept as data")


def _detached(ordered: NDArray[np.float64], counts: NDArray[np.intp], *, sign: int) -> list[float]:
    """The longest run of code-like values at the end of ``ordered`` that is far from the rest."""
    found: list[float] = []
    for split in range(len(ordered) - 1, 0, -1):
        code = float(ordered[split])
        if sign * code <= 0 or not _SUSPECT_NUMBER.fullmatch(str(plain(round(code, 4)))):
            break
        rest = ordered[:split]
        gap, spread = abs(code - rest[-1]), abs(rest[-1] - rest[0])
        only_negative = code < 0 <= rest[-1] and split > 1
        far = gap > max(spread / 2, 2) and (abs(code) > 9 or (split > 1 and rest.min() >= 0))
        heaped = (
            abs(code) > 9 and gap > spread / 20 and counts[split] >= 5 * counts[:split][-5:].max()
        )
        if only_negative or far or heaped:
            found = ordered[split:].tolist()
    return found


def _suspicion(name: str, found: list[str] | list[float], how: str) -> list[Note]:
    if not found:
        return []
    text = (
        f"Column {name!r} has {listing(found)}, {how}. If that stands for a missing value, "
        f"say so: na_values={{{name!r}: {found[:6]!r}}}."
    )
    return [doubt(text)]
