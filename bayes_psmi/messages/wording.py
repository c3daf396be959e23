"""Lists, figures and suggestions as plain text, written so that rounding cannot falsify them."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import SupportsInt

_SPELLING_MARKS = re.compile("[\xad\u0600-\u0605\u061c\u06dd\u070f\u08e2\u180e\u200b-\u200f\u2060]")
"""The soft hyphen, joiners, and marks that scripts need. None can reverse the letters of a word."""
_ESCAPE = re.compile(r"\\(?:\\|x([0-9a-f]{2})|u([0-9a-f]{4}))")


def joined(phrases: Sequence[str], word: str = "and") -> str:
    """``a, b and c``."""
    return f" {word} ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))


def listing(items: Iterable[object], most: int = 6) -> str:
    """``'a', 'b' and 'c'``, cut short after ``most`` items."""
    shown = [repr(item) for item in items]
    return joined(shown[:most] + [f"{len(shown) - most} more"] * (len(shown) > most))


def counted(count: SupportsInt, noun: str) -> str:
    """``1 row``, or ``1,200 rows``."""
    return f"{int(count):,} {noun}{'s' * (int(count) != 1)}"


def percent(share: float) -> str:
    """A whole percentage, except that only none is 0% and only all is 100%."""
    if 0 < share < 0.01:
        return "under 1%"
    return "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def number(value: float) -> str:
    """A value as one would search the table for it: whole, or to seven digits."""
    return str(int(value)) if float(value).is_integer() and abs(value) < 1e15 else f"{value:.7g}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest of the known names, or else lists them."""
    names = [str(item) for item in known]
    folded = {item.casefold(): item for item in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    return f"Choose from {listing(names, most=12)}."


def printable(text: object) -> str:
    """Text with control characters spelled out, so that a label cannot drive the terminal."""
    return "".join(c if _is_text(c) else repr(c)[1:-1] for c in str(text))


def legible(written: str) -> str:
    """What ``repr`` wrote, with the spaces and joiners that it spells out put back."""

    def restored(escape: re.Match[str]) -> str:
        code = escape[1] or escape[2]
        return chr(int(code, 16)) if code and _is_text(chr(int(code, 16))) else escape[0]

    return _ESCAPE.sub(restored, written)


def _is_text(character: str) -> bool:
    if character.isprintable() or unicodedata.category(character) == "Zs":
        return True
    return bool(_SPELLING_MARKS.match(character))
