"""Laboratory columns, in which a cell such as ``<5`` gives a detection limit and not a value."""

import re
from collections.abc import Iterable

import numpy as np

from bayes_psmi.columns.detection_limits import split_limit
from bayes_psmi.io.readers import numerals
from bayes_psmi.io.readers.notes import column_note
from bayes_psmi.messages import Message, Note, doubt, say, voiced

_IN_WORDS = re.compile(
    r"b?l?lo[dq]|ulo[dq]|b[dq]l|blq|(un|non-?|not )detect\w*|(below|above|less than) .+", re.I
)


def numeral(text: str) -> str:
    """A cell's text without the sign of a limit."""
    return parts[1] if (parts := split_limit(text)) else text


def is_limit(text: str) -> bool:
    """Whether a text is a sign and a number, with either decimal mark."""
    return split_limit(text) is not None and numerals.is_numeral(numeral(text))


def suggests_limit(text: str) -> bool:
    """Whether a text puts a value beyond a limit, even an unstated one, as ``<LOD`` does."""
    return split_limit(text) is not None or _IN_WORDS.fullmatch(text) is not None


def canonical(text: str, mark: str) -> str | None:
    """``<=0.5`` for a limit however it is spaced and marked, or None for any other text."""
    sign, rest = split_limit(text) or ("", "")
    limit = numerals.parse(rest, mark)
    return None if limit is None else sign + np.format_float_positional(limit, trim="-")


def advice(name: str, texts: Iterable[str], *, declared: bool = False) -> Message:
    """What to do about cells that suggest a limit. ``declared`` if the option is already given."""
    unclear = [text[:40] for text in texts if not is_limit(text)]
    shown = say("{unclear:levels|name|3}", unclear=unclear, name=name)
    rewrite = say(" In place of {shown}, write a sign and a number, as '<5'.", shown=shown)
    declare = say(
        " To impute each such cell within its limit, pass {detection_limits=names}{where}.",
        names=[name],
        where=voiced(" both to read_table and to the analysis", command=""),
    )
    start = say("A value beyond a detection limit is not missing.")
    return start + rewrite * unclear + declare * (not declared)


def blanked_limits(name: str, blanked: Iterable[str | float]) -> list[Note]:
    """Doubt limits that were declared missing: they would be imputed like any other value."""
    found = [text for text in blanked if isinstance(text, str) and suggests_limit(text)]
    found = [text for text in found if text.lower() != "<na>"]
    if not found:
        return []
    note = doubt(
        "limit_read_as_missing",
        "Column {name:column}: {found:levels|name} was made missing, so it may be imputed on the "
        "wrong side of the limit. {advice}",
        name=name,
        found=found,
        advice=advice(name, found),
    )
    return [column_note(note, needs="gaps")]
