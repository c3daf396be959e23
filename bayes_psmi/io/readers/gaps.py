"""Which values are missing, and which of the others look as if they were meant to be."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bayes_psmi.columns.gap_spellings import SPELLINGS, WORDS
from bayes_psmi.columns.suspects import plain, suspect_levels, suspect_numbers
from bayes_psmi.io.readers.notes import old_column_note
from bayes_psmi.io.readers.numerals import is_numeral, parse
from bayes_psmi.io.readers.text import tidy
from bayes_psmi.messages import Note, counted, listing

_TAGGED = re.compile(r"\.[a-z_]")
_ZERO_DECIMALS = re.compile(r"(?<=\d)[.,]00?$")
_ABBREVIATION = re.compile(r"[A-Z][A-Za-z]|[A-Z]{3,5}")
_ANSWERS = frozenset({"yes", "no", "ja", "true", "false"})


def is_gap(text: str) -> bool:
    """Whether a tidy text is a standard spelling of a missing value, in any capitals."""
    folded = text.lower()
    return folded in SPELLINGS or (len(folded) == 2 and _TAGGED.fullmatch(folded) is not None)


@dataclass(frozen=True)
class Values:
    """What an option lists. Numbers match by value, texts in any capitals."""

    spelled: frozenset[str]
    texts: frozenset[str]
    numbers: frozenset[float]

    @classmethod
    def of(cls, values: Iterable[object]) -> "Values":
        spelled = frozenset(tidy(str(value)) for value in values)
        texts = frozenset(text.lower() for text in spelled)
        numbers = {number for text in texts if (number := parse(text, ".")) is not None}
        # Stata stores single precision by default, in which 99.9 is 99.90000153.
        singles = {float(np.float32(number)) for number in numbers if not number.is_integer()}
        return cls(spelled, texts, frozenset(numbers | singles))

    def __contains__(self, value: str | float) -> bool:
        if not isinstance(value, str):
            return value in self.numbers
        return bool(self.texts) and not self.texts.isdisjoint(
            {value.lower(), _ZERO_DECIMALS.sub("", value)}
        )


@dataclass(frozen=True)
class Codes:
    """One column's ``na_values`` and ``keep_values``, and the rival spellings of the latter."""

    missing: Values
    kept: Values
    rivals: frozenset[str] = frozenset()

    def among(self, cells: Collection[str | float]) -> "Codes":
        """Where a column has both 'null' and 'NULL', keeping one does not keep the other."""
        exact = {text.lower() for text in self.kept.spelled if text in cells and is_gap(text)}
        alike = {cell for cell in cells if isinstance(cell, str) and cell.lower() in exact}
        return replace(self, rivals=frozenset(alike - self.kept.spelled))

    def keeps(self, value: str | float) -> bool:
        return value in self.kept and value not in self.rivals

    def declares(self, value: str | float) -> bool:
        """Whether ``na_values`` makes a number or a tidy text missing."""
        return value in self.missing and not self.keeps(value)

    def match(self, value: str | float) -> bool:
        """Whether a number or a tidy text is missing, by these codes or a standard spelling."""
        standard = isinstance(value, str) and is_gap(value)
        return (standard or value in self.missing) and not self.keeps(value)


def gap_notes(name: str, counts: Mapping[str | float, int]) -> list[Note]:
    """Record the spellings and codes that became missing. Empty cells need no remark."""
    found = {key: count for key, count in counts.items() if key != ""}
    return [_gap_note(name, found, "")] if found else []


def lost_level_doubts(name: str, counts: Mapping[str | float, int]) -> list[Note]:
    """Doubt the spellings that became missing, and may have been levels."""
    remedy = (
        f" If that is a real level, keep it: keep_values={{{name!r}: {list(counts)!r}}}. "
        f"If it is missing, confirm it: na_values={{{name!r}: {list(counts)!r}}}."
    )
    return [_gap_note(name, counts, remedy)] if counts else []


def _gap_note(name: str, counts: Mapping[str | float, int], remedy: str) -> Note:
    shown = listing(key if isinstance(key, str) else plain(key) for key in counts)
    return old_column_note(
        f"Column {name!r}: {shown} read as missing ({counted(sum(counts.values()), 'cell')})."
        + remedy,
        warning=bool(remedy),
        needs="gaps",
        uncounted=f"Column {name!r}: any {shown} in the file was read as missing.{remedy}",
    )


def may_be_level(text: str, levels: Collection[str], *, marks_gaps: bool) -> bool:
    """Whether a standard spelling among these other levels could be one of them.

    ``marks_gaps`` says that the file evidently writes its gaps that way. That settles only
    what programs write, and not ``NA`` among abbreviations such as ``EU`` and ``AS``.
    """
    if text.lower() not in WORDS or text in ("NaN", "nan", "NAN"):
        return False
    if text != "NA":
        return True
    words = [level for level in levels if level.lower() not in _ANSWERS]
    if levels and all(is_numeral(v) or v.lower() in ("true", "false") for v in levels):
        return False
    return not marks_gaps or 2 * sum(bool(_ABBREVIATION.fullmatch(w)) for w in words) > len(words)


def has_na_among_numbers(cells: Iterable[object]) -> bool:
    """Whether a column of numbers has the text NA, which shows how the file writes a gap."""
    distinct = set(cells)
    if "NA" not in distinct:
        return False
    others = [cell for cell in distinct if not isinstance(cell, str) or not is_gap(cell)]
    return bool(others) and all(not isinstance(cell, str) or is_numeral(cell) for cell in others)


def _open_levels(levels: Iterable[str], codes: Codes) -> list[str]:
    """The levels that read like a gap, and that ``keep_values`` has not confirmed."""
    return [t for t in levels if (is_gap(t) or suspect_levels([t])) and not codes.keeps(t)]


def level_doubts(name: str, levels: Iterable[str], codes: Codes) -> list[Note]:
    found = _open_levels(levels, codes)
    return _suspicion(name, found, "kept as a level", found)


def label_doubts(
    name: str, labels: Mapping[str | float, str], levels: Mapping[str | float, str], codes: Codes
) -> list[Note]:
    """As ``level_doubts``, for codes with ``labels`` that appear in the table as ``levels``."""
    unconfirmed = {code: label for code, label in labels.items() if not codes.keeps(code)}
    found = _open_levels(dict.fromkeys(unconfirmed.values()), codes)
    shown = [levels[code] for code, label in unconfirmed.items() if label in found]
    return _suspicion(name, found, "kept as a level", shown)


def number_doubts(
    name: str,
    values: NDArray[np.float64],
    codes: Codes,
    labels: Mapping[str | float, str] | None = None,
) -> list[Note]:
    """Doubt the numbers that look like codes. In the table they appear as their ``labels``."""
    shown = {code: (labels or {}).get(code, code) for code in suspect_numbers(values)}
    found = [code for code in shown if not codes.keeps(code) and not codes.keeps(shown[code])]
    how = "far from its other values and kept as data"
    return _suspicion(name, found, how, [shown[code] for code in found])


def _suspicion(
    name: str, found: list[str] | list[float], how: str, values: Iterable[str | float]
) -> list[Note]:
    if not found:
        return []
    text = (
        f"Column {name!r} has {listing(found)}, {how}. If that stands for a missing value, "
        f"say so: na_values={{{name!r}: {found[:6]!r}}}."
    )
    return [old_column_note(text, warning=True, values=tuple(values))]
