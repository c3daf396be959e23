"""Doubts about how a study's columns are coded. ``from_file`` is what ``read_table`` recorded."""

import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.columns.gap_spellings import SPELLINGS
from bayes_psmi.columns.suspects import plain, suspect_levels, suspect_numbers
from bayes_psmi.columns.two_levels import truth
from bayes_psmi.messages import Note, doubt, listing, remark, say, voiced
from bayes_psmi.study.data import StudyData

BY_NAN = voiced("by NaN", reader="with a missing value")
_STATUS = 4
"""So few values are more often a status than a quantity, and get a warning."""
_SCALE = 7
"""Up to so many are more often a rating scale or a count, and get a note."""


def gap_doubts(from_file: Mapping[str, Any], columns: Mapping[str, Column]) -> Iterator[Note]:
    """The reader's notes that hold for these rows, and likely missing codes that it did not see."""
    read = [note for note in from_file.get("notes", ()) if note["column"] in (None, *columns)]
    rows = next(iter(columns.values())).values.size
    for entry in read:
        if entry["column"] is None:
            yield _as_read(entry, changed=entry.get("rows", rows) != rows)
    for name, column in columns.items():
        kept = from_file.get("kept", {}).get(name, ())
        found = _suspects(column, kept)
        own = [entry for entry in read if entry["column"] == name]
        held = [(entry, note) for entry in own if (note := _if_true(entry, column, found))]
        yield from (note for _, note in held)
        reported = {v for entry, _ in held if _is_suspicion(entry) for v in entry.get("values", ())}
        if set(found) - reported:
            fact = say("{x:levels|name}, kept as a level", x=found, name=name)
            if column.levels is None:
                fact = say("{x:figure}, far from its other values", x=listing(found))
            yield doubt(
                "possible_missing_code",
                "Column {name:column} has {fact}. If that stands for a missing value, replace it "
                "{by_nan}.",
                name=name,
                fact=fact,
                by_nan=BY_NAN,
            )
        if spelled := [t for t in _texts(column) if _is_spelling(t) and t not in kept]:
            yield doubt(
                "possible_missing_code",
                "In {name:column}, {spelled:levels|name} is used as a level of its own. If it "
                "marks a missing value, replace it {by_nan}.",
                name=name,
                spelled=spelled,
                by_nan=BY_NAN,
            )


def _texts(column: Column) -> list[str]:
    return [level for level in column.levels or () if isinstance(level, str)]


def _is_spelling(value: object) -> bool:
    return isinstance(value, str) and value.strip().casefold() in SPELLINGS


def _suspects(column: Column, kept: Collection[Any]) -> list[Any]:
    """Likely missing codes, other than the standard spellings and what ``keep_values`` kept."""
    if column.levels is None:
        return [x for x in suspect_numbers(column.values) if not _among(x, kept)]
    texts = [text.strip() for text in _texts(column) if not _is_spelling(text)]
    return suspect_levels(text for text in texts if text not in kept)


def _among(value: Any, others: Collection[Any]) -> bool:
    if isinstance(value, str):
        return value in list(others)
    # A note rounds a code such as 99.9, which a file may store in single precision.
    numbers = others if isinstance(others, np.ndarray) else [x for x in others if _is_number(x)]
    return bool(np.isclose(numbers, value, rtol=1e-7, atol=1e-4).any())


def _is_number(value: object) -> bool:
    return isinstance(value, Real)


def _is_suspicion(entry: Mapping[str, Any]) -> bool:
    if "code" in entry:
        return bool(entry["code"] == "possible_missing_code")
    return bool(entry["text"].startswith(f"Column {entry['column']!r} has "))


def _as_read(entry: Mapping[str, Any], *, changed: bool = False, counted: bool = True) -> Note:
    """The reader's note, which says so if the table is no longer the whole file.

    A table that was read by release 0.6.1 or earlier, and stored, has only the notes' texts.
    """
    if "code" in entry:
        note = Note.from_record(json.loads(entry["typed" if counted else "typed_uncounted"]))
    else:
        text = entry["text" if counted else "uncounted"]
        note = Note("earlier_release", say("{text:figure}", text=text), bool(entry["warning"]))
    return replace(note, message=say("When the whole file was read: ") * changed + note.message)


def _if_true(entry: Mapping[str, Any], column: Column, suspects: list[Any]) -> Note | None:
    """One of the reader's notes on a column, worded for what is now in it, or None if moot."""
    needs, values = entry.get("needs"), entry.get("values", ())
    if (needs == "gaps" and not column.gaps.size) or (needs == "text" and not _texts(column)):
        return None
    if entry.get("uncounted"):
        same = (entry["rows"], entry["gaps"]) == (column.values.size, column.gaps.size)
        return _as_read(entry, counted=same)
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
        doubt(
            "single_value",
            "{name:column} has only one value apart from its missing values, so it adjusts for "
            "nothing. If a missing value means 'no', fill that in.",
            name=name,
        )
        for name, column in columns.items()
        if column.gaps.size and np.ptp(column.observed) == 0
    ]


def coded_one(from_file: Mapping[str, Any], column: Column, chosen: Any, notes: list[Note]) -> Any:
    """The user's choice of level or, failing that, the label that the file gave to code 1."""
    label = from_file.get("coded_one", {}).get(column.name)
    if chosen is not None or label is None or label not in (column.levels or ()):
        return chosen
    advice = say(" If that is the wrong way round, use {treated=} or {event=}.")
    note = (doubt if truth(label) == 0 else remark)(
        "coded_in_file",
        "In {name:column}, {label:level|name} counts as 1, as it is coded in the file.{advice}",
        name=column.name,
        label=label,
        advice=advice * (truth(label) == 0),
    )
    notes.append(note)
    return label


def status_notes(study: StudyData) -> Iterator[Note]:
    """An outcome whose few whole numbers may be codes, such as 0 alive, 1 relapsed and 2 dead."""
    column, name = study.columns[study.outcome], study.outcome
    codes = column.few_values
    if "MD" not in study.kind.measures or codes is None or codes.size > _SCALE:
        return
    # A 9 beside 0 and 1 has its own warning, as a likely code for a missing value.
    if (codes != np.round(codes)).any() or codes.size - len(suspect_numbers(column.values)) < 3:
        return
    top = str(plain(codes[-1]))
    yield (doubt if codes.size <= _STATUS else remark)(
        "status_codes",
        "Outcome {name:column} has only the values {values:figure}, and was taken as a quantity: "
        "the effect is a difference in its mean. That suits a count or a score, but means nothing "
        "if the numbers are codes for a status. In that case, recode it into two levels for a risk "
        "difference: one status against all the others, as in {example}, or any event against "
        "none. If it is the status at the end of follow-up, name the times with {time=}.",
        name=name,
        values=listing(map(plain, codes), _SCALE),
        example=voiced("data[{x!r}].eq({n:figure}).where(data[{x!r}].notna())", x=name, n=top),
    )
