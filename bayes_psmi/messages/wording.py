"""Lists, figures and suggestions as plain text, written so that rounding cannot falsify them."""

import difflib
from collections.abc import Iterable, Sequence
from typing import SupportsInt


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
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
