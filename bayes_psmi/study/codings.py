"""Doubts about how a study's columns are coded. ``from_file`` is what ``read_table`` recorded."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.columns.gap_spellings import SPELLINGS
from bayes_psmi.columns.suspects import suspect_levels, suspect_numbers
from bayes_psmi.columns.two_levels import truth
from bayes_psmi.errors import Note, doubt, listing


def gap_doubts(from_file: Mapping[str, Any], columns: Mapping[str, Column]) -> Iterator[Note]:
    """The reader's notes on these columns, and likely missing codes that it has not reported."""
    read = [note for note in from_file.get("notes", ()) if note["column"] in (None, *columns)]
    yield from (Note(note["text"], bool(note["warning"])) for note in read)
    for name, column in columns.items():
        if column.levels is None:
            found, how = listing(suspect_numbers(column.values)), "far from its other values"
        else:
            # ``read_column`` has already doubted the standard spellings.
            texts = [level.strip() for level in column.levels if isinstance(level, str)]
            found = listing(suspect_levels(t for t in texts if t.casefold() not in SPELLINGS))
            how = "kept as a level"
        start = f"Column {name!r} has {found}, "
        if found and not any(note["text"].startswith(start) for note in read):
            yield doubt(f"{start}{how}. If that stands for a missing value, replace it by NaN.")


def lone_values(columns: Mapping[str, Column]) -> list[Note]:
    return [
        doubt(
            f"{name!r} has gaps, and only one value elsewhere, so nothing is adjusted for. If a "
            "gap means 'no', fill the gaps with that."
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
        notes.append(doubt(f"{text} If that is the wrong way round, use treated= or event=."))
    else:
        notes.append(Note(text))
    return label
