"""Doubts about how a study's columns are coded. ``from_file`` is what ``read_table`` recorded."""

from collections.abc import Collection, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.columns.gap_spellings import SPELLINGS
from bayes_psmi.columns.suspects import suspect_levels, suspect_numbers
from bayes_psmi.columns.two_levels import truth
from bayes_psmi.messages import Note, listing, old_doubt, old_note


def gap_doubts(from_file: Mapping[str, Any], columns: Mapping[str, Column]) -> Iterator[Note]:
    """The reader's notes that hold for these rows, and likely missing codes that it did not see."""
    read = [note for note in from_file.get("notes", ()) if note["column"] in (None, *columns)]
    rows = next(iter(columns.values())).values.size
    for entry in read:
        if entry["column"] is None:
            yield _as_read(entry, changed=entry.get("rows", rows) != rows)
    for name, column in columns.items():
        kept = from_file.get("kept", {}).get(name, ())
        found, how = _suspects(column, kept)
        own = [entry for entry in read if entry["column"] == name]
        held = [(entry, note) for entry in own if (note := _if_true(entry, column, found))]
        yield from (note for _, note in held)
        reported = {v for entry, _ in held if _is_suspicion(entry) for v in entry.get("values", ())}
        start = f"Column {name!r} has {listing(found)}, "
        if set(found) - reported and not any(note.text.startswith(start) for _, note in held):
            yield old_doubt(f"{start}{how}. If that stands for a missing value, replace it by NaN.")
        if spelled := [t for t in _texts(column) if _is_spelling(t) and t not in kept]:
            yield old_doubt(
                f"In {name!r}, {listing(spelled)} is used as a level of its own. If it marks a "
                "missing value, replace it by NaN."
            )


def _texts(column: Column) -> list[str]:
    return [level for level in column.levels or () if isinstance(level, str)]


def _is_spelling(value: object) -> bool:
    return isinstance(value, str) and value.strip().casefold() in SPELLINGS


def _suspects(column: Column, kept: Collection[Any]) -> tuple[list[Any], str]:
    """Likely missing codes, other than the standard spellings and what ``keep_values`` kept."""
    if column.levels is None:
        numbers = suspect_numbers(column.values)
        return [x for x in numbers if not _among(x, kept)], "far from its other values"
    texts = [text.strip() for text in _texts(column) if not _is_spelling(text)]
    return suspect_levels(text for text in texts if text not in kept), "kept as a level"


def _among(value: Any, others: Collection[Any]) -> bool:
    if isinstance(value, str):
        return value in list(others)
    # A note rounds a code such as 99.9, which a file may store in single precision.
    numbers = others if isinstance(others, np.ndarray) else [x for x in others if _is_number(x)]
    return bool(np.isclose(numbers, value, rtol=1e-7, atol=1e-4).any())


def _is_number(value: object) -> bool:
    return isinstance(value, Real)


def _is_suspicion(entry: Mapping[str, Any]) -> bool:
    return bool(entry["text"].startswith(f"Column {entry['column']!r} has "))


def _as_read(entry: Mapping[str, Any], *, changed: bool) -> Note:
    """A note on the whole file, which says so if the table is no longer the whole file."""
    start = "When the whole file was read: " if changed else ""
    return old_note(start + entry["text"], bool(entry["warning"]))


def _if_true(entry: Mapping[str, Any], column: Column, suspects: list[Any]) -> Note | None:
    """One of the reader's notes on a column, worded for what is now in it, or None if moot."""
    needs, values = entry.get("needs"), entry.get("values", ())
    if (needs == "gaps" and not column.gaps.size) or (needs == "text" and not _texts(column)):
        return None
    if entry.get("uncounted"):
        same = (entry["rows"], entry["gaps"]) == (column.values.size, column.gaps.size)
        return old_note(entry["text" if same else "uncounted"], bool(entry["warning"]))
    present = column.levels if column.levels is not None else column.observed
    left = [v for v in values if (column.levels or _is_number(v)) and _among(v, present)]
    if values and not left:
        return None
    if _is_suspicion(entry) and left:
        # The doubts of ``gap_doubts`` name just the values that are left, and name each once.
        covered = all(value in suspects or _is_spelling(value) for value in left)
        if covered and (len(left) < len(values) or any(map(_is_spelling, left))):
            return None
    return _as_read(entry, changed=len(left) < len(values))


def lone_values(columns: Mapping[str, Column]) -> list[Note]:
    return [
        old_doubt(
            f"{name!r} has only one value apart from its missing values, so it adjusts for "
            "nothing. If a missing value means 'no', fill that in."
        )
        for name, column in columns.items()
        if column.gaps.size and np.ptp(column.observed) == 0
    ]


def coded_one(from_file: Mapping[str, Any], column: Column, chosen: Any, notes: list[Note]) -> Any:
    """The user's choice of level or, failing that, the label that the file gave to code 1."""
    label = from_file.get("coded_one", {}).get(column.name)
    if chosen is not None or label is None or label not in (column.levels or ()):
        return chosen
    text = f"In {column.name!r}, {label!r} counts as 1, as it is coded in the file."
    if truth(label) == 0:
        notes.append(old_doubt(f"{text} If that is the wrong way round, use treated= or event=."))
    else:
        notes.append(old_note(text))
    return label
