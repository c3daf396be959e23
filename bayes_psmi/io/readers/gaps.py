"""Which values are missing, and which of the others look as if they were meant to be."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bayes_psmi.columns.gap_spellings import AMONG_NUMBERS, SPELLINGS, WORDS
from bayes_psmi.columns.suspects import plain, suspect_levels, suspect_numbers
from bayes_psmi.io.readers.notes import column_note, quoted_cells
from bayes_psmi.io.readers.numerals import is_numeral, parse
from bayes_psmi.io.readers.text import tidy
from bayes_psmi.messages import Note, doubt, remark, say

_TAGGED = re.compile(r"\.[a-z_]")
_ZERO_DECIMALS = re.compile(r"(?<=\d)[.,]00?$")
_ABBREVIATION = re.compile(r"[A-Z][A-Za-z]|[A-Z]{3,5}")
_ANSWERS = frozenset({"yes", "no", "ja", "true", "false"})


def is_gap(cell: object) -> bool:
    """Whether a tidy cell is a standard spelling of a missing value, in any capitals."""
    if not isinstance(cell, str):
        return False
    folded = cell.lower()
    return folded in SPELLINGS or (len(folded) == 2 and _TAGGED.fullmatch(folded) is not None)


def is_gap_among_numbers(cell: object) -> bool:
    return is_gap(cell) or (isinstance(cell, str) and cell.lower() in AMONG_NUMBERS)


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
        texts = self.texts
        return bool(texts) and (value.lower() in texts or _ZERO_DECIMALS.sub("", value) in texts)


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
        return (is_gap(value) or value in self.missing) and not self.keeps(value)


def gap_notes(
    name: str, gone: Mapping[str | float, int], unsure: Collection[str] = ()
) -> list[Note]:
    """Record what became missing, but for empty cells, and doubt what may have been a level."""
    notes = []
    if certain := {key: n for key, n in gone.items() if key != "" and key not in unsure}:
        notes.append(_gap_note(name, certain, remark("read_as_missing", "")))
    if unsure:
        remedy = doubt(
            "level_read_as_missing",
            " If that is a real level, keep it: {keep_values=listed}. "
            "If it is missing, confirm it: {na_values=listed}.",
            listed={name: list(unsure)},
        )
        notes.append(_gap_note(name, {key: gone[key] for key in unsure}, remedy))
    return notes


def _gap_note(name: str, gone: Mapping[str | float, int], ending: Note) -> Note:
    """The ``ending`` gives the note its code and any remedy."""
    cells = quoted_cells(name, [key if isinstance(key, str) else plain(key) for key in gone])
    start, n = say("Column {name:column}: ", name=name), sum(gone.values())
    counted = say("{cells} read as missing ({n:count|cell}).", cells=cells, n=n)
    uncounted = say("any {cells} in the file was read as missing.", cells=cells)
    other = replace(ending, message=start + uncounted + ending.message)
    message = start + counted + ending.message
    return column_note(ending, message=message, needs="gaps", uncounted=other)


def possible_levels(
    gone: Iterable[object], levels: Collection[str], codes: Codes, *, marks_gaps: bool
) -> list[str]:
    """The texts that became missing unasked, and may have been among these other levels."""
    texts = [text for text in gone if isinstance(text, str) and text not in codes.missing]
    return [text for text in texts if _may_be_level(text, levels, marks_gaps=marks_gaps)]


def _may_be_level(text: str, levels: Collection[str], *, marks_gaps: bool) -> bool:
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
    others = [cell for cell in distinct if not is_gap_among_numbers(cell)]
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
    note = doubt(
        "possible_missing_code",
        "Column {name:column} has {found}, {how}. If that stands for a missing value, say so: "
        "{na_values=listed}.",
        name=name,
        found=quoted_cells(name, found),
        how=how,
        listed={name: found[:6]},
    )
    return [column_note(note, values=tuple(values))]
