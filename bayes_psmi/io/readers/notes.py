"""The reader's notes, with what it takes for them to hold once the table is edited."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from bayes_psmi.messages import Message, Note, listing, say


@dataclass(frozen=True)
class ColumnNote(Note):
    """A note about ``values``, or about a column that has gaps or is text.

    ``uncounted`` is the note without the numbers of cells, which a row filter makes wrong.
    """

    values: tuple[str | float, ...] = ()
    needs: Literal["gaps", "text"] | None = None
    uncounted: Note | None = None


def column_note(note: Note, **fields: Any) -> ColumnNote:
    return ColumnNote(**(vars(note) | fields))


def quoted_cells(name: str, cells: Collection[str | float]) -> Message:
    """Some of a column's values. Texts are its levels, and numbers are figures from its rows."""
    if all(isinstance(cell, str) for cell in cells):
        return say("{cells:levels|name}", cells=cells, name=name)
    return say("{cells:figure}", cells=listing(cells))


def record(note: Note, frame: pd.DataFrame, name: str | None) -> dict[str, Any]:
    """A note as plain data for the frame's ``attrs``. ``study.codings`` reads it."""
    entry: dict[str, Any] = {"column": name, "rows": len(frame), "code": note.code}
    # As one text, since pandas copies every list and mapping in attrs at each operation.
    entry |= {"text": note.text, "warning": note.warning, "typed": json.dumps(note.record())}
    if isinstance(note, ColumnNote):
        gaps = int(frame[name].isna().sum())
        entry |= {"values": list(note.values), "needs": note.needs, "uncounted": None, "gaps": gaps}
        if other := note.uncounted:
            entry |= {"uncounted": other.text, "typed_uncounted": json.dumps(other.record())}
    return entry
