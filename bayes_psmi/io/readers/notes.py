"""Notes on a column's values, with what it takes for them to hold once the table is edited."""

from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from bayes_psmi.messages import Message, Note


@dataclass(frozen=True)
class ColumnNote(Note):
    """A note about ``values``, or about a column that has gaps or is text.

    ``uncounted`` is its text without the numbers of cells, which a row filter makes wrong.
    """

    values: tuple[str | float, ...] = ()
    needs: Literal["gaps", "text"] | None = None
    uncounted: str | None = None


def record(note: Note, frame: pd.DataFrame, name: str | None) -> dict[str, Any]:
    """A note as plain data for the frame's ``attrs``. ``study.codings`` reads it."""
    entry: dict[str, Any] = {"column": name, "text": note.text, "warning": note.warning}
    entry["rows"] = len(frame)
    if isinstance(note, ColumnNote):
        entry |= {
            "values": list(note.values),
            "needs": note.needs,
            "uncounted": note.uncounted,
            "gaps": int(frame[name].isna().sum()),
        }
    return entry


def old_column_note(text: str, **others: Any) -> ColumnNote:
    return ColumnNote("untyped", Message((text,)), **others)
