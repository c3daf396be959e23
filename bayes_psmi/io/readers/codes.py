"""Columns that look like numbers but may be codes: 1.1 beside 1.10, or 3+ and 3a beside 3."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace

import pandas as pd

from bayes_psmi.io.readers.cells import Value, spelled
from bayes_psmi.io.readers.notes import column_note
from bayes_psmi.messages import Note, doubt, remark, say

MOST_CODES = 20_000
"""A column with more different cells is not searched for two spellings of one number."""
_MOST_LEVELS = 20
_LEVEL = re.compile(
    r"(\d\d?)(?:( ?\+| or (?:more|over|above)| ?[-\u2013] ?\d\d?)|([a-c]\d?))?", re.I
)
_LONG_INTEGER = re.compile(r"[-+\u2212]?\d{16,39}")
_DOTTED = re.compile(r"(\d+)\.(\d+)")
_CODE_NAME = re.compile(
    r"icd|diagnos|(?<![a-z])(id|dx|diag|codes?|site|cent(re|er)|cluster|clinic|ward)(?![a-z])"
)


def is_long_integer(cell: Value) -> bool:
    """Whether it is an identifier, which a float would round into its neighbours."""
    return isinstance(cell, str) and len(cell) > 15 and _LONG_INTEGER.fullmatch(cell) is not None


def graded(name: str, counts: Mapping[Value, int]) -> tuple[pd.CategoricalDtype, Note] | None:
    """The levels of a short scale such as 0, 1, 2, 3+, or of stages such as 1, 2, 3, 3a."""
    if len(counts) > _MOST_LEVELS:
        return None
    found = {text: match for cell in counts if (match := _LEVEL.fullmatch(text := spelled(cell)))}
    marked = [text for text in found if not text.isdecimal()]
    if not marked or any(spelled(cell) not in found for cell in counts):
        return None
    levels = sorted(found, key=lambda text: (int(found[text][1]), text.lower()))
    # Levels that overlap, as 2+ and 3 do, have no order.
    tops = [max(map(int, re.findall(r"\d+", text))) for text in levels]
    apart = all(top < int(found[text][1]) for top, text in zip(tops, levels[1:], strict=False))
    closed = all(text[-1].isdecimal() for text in levels[:-1])
    ordered = apart and closed and not any(match[3] for match in found.values())
    note = remark(
        "read_as_levels",
        "Column {name:column} has {marked:levels|name} among whole numbers, so it was read as "
        "{kind} categories. If it is a quantity, correct those cells in the file.",
        name=name,
        marked=sorted(marked),
        kind="ordered" if ordered else "unordered",
    )
    may_be_slip = sum(counts[text] for text in marked) == 1
    note = column_note(note, warning=may_be_slip, needs="text")
    return pd.CategoricalDtype(levels, ordered=ordered), note


def alike_but_for_zeros(cells: Collection[Value]) -> list[Value]:
    """The cells that may share a value. A sign, as in -0.00 or +5, does not make another code."""
    groups = defaultdict(list)
    for cell in cells:
        text = spelled(cell)
        groups["e" if "e" in text.lower() else text.strip("0.,")].append(cell)
    return [cell for group in groups.values() if len(group) > 1 for cell in group]


def same_numbers(numbers: Mapping[Value, float]) -> list[list[str]]:
    """The groups of cells that are spelled differently and have one value."""
    groups = defaultdict(set)
    for cell, number in numbers.items():
        groups[number].add(spelled(cell))
    return [sorted(group) for _, group in sorted(groups.items()) if len(group) > 1]


def are_codes(name: str, cells: Collection[Value], same: list[list[str]]) -> bool:
    """Whether the column's name, or the pattern of its cells, shows that 1.10 is not 1.1."""
    if not any(sum(bool(_DOTTED.fullmatch(text)) for text in group) > 1 for group in same):
        return False
    if _named_as_codes(name):
        return True
    parts = [match.groups() for cell in cells if (match := _DOTTED.fullmatch(spelled(cell)))]
    endings = {ending for _, ending in parts}
    numbered = len(endings) < 90 and endings == {str(k + 1) for k in range(len(endings))}
    # ICD-9 has three digits before the point, and its codes lie far apart, unlike measurements.
    stems = sorted({int(stem) for stem, _ in parts})
    icd = all(len(stem) == 3 and len(ending) < 3 for stem, ending in parts)
    return numbered or (icd and 10 * len(stems) < stems[-1] - stems[0] and len(endings) > 2)


def _named_as_codes(name: str) -> bool:
    return _CODE_NAME.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()) is not None


def kept_apart(name: str, same: list[list[str]]) -> Note:
    note = doubt(
        "read_as_codes",
        "Column {name:column} has {alike:levels|name}, which are one number, but it looks like "
        "codes and was read as categories. Confirm it with {text_columns=names}. If it holds "
        'numbers, give {decimal="."}.',
        name=name,
        alike=next(group for group in same if sum("." in text for text in group) > 1),
        names=[name],
    )
    return column_note(note, needs="text")


def merged(name: str, same: list[list[str]], *, confirmed: bool) -> Note:
    """It is no cause for a warning that a quantity is written both as 70 and as 70.0."""
    odd = [g for g in same if len({re.sub(r"[.,]0$", "", text) for text in g}) > 1]
    note = doubt(
        "spellings_merged",
        "Column {name:column}: {alike:levels|name} were read as one number{more}. If they are "
        "different codes, give {text_columns=names}.",
        name=name,
        alike=(odd or same)[0],
        more=say(", and so were others like them") * (len(same) > 1),
        names=[name],
    )
    return replace(note, warning=_named_as_codes(name) or (bool(odd) and not confirmed))
