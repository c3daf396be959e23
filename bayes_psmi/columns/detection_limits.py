"""Text such as ``<5`` or ``>=90``, which says on which side of a limit a value lies."""

import math
import re

_SIGNS = {
    "<": "<",
    ">": ">",
    "<=": "<=",
    ">=": ">=",
    "=<": "<=",
    "=>": ">=",
    "\u2264": "<=",
    "\u2265": ">=",
    "\u2266": "<=",
    "\u2267": ">=",
    "\uff1c": "<",
    "\uff1e": ">",
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def split_limit(text: str) -> tuple[str, str] | None:
    """The sign that a text starts with, as ``<``, ``>``, ``<=`` or ``>=``, and what follows it."""
    text = text.strip()
    for length in (2, 1):
        if sign := _SIGNS.get(text[:length]):
            return sign, text[length:].strip()
    return None


def parse_limit(text: str) -> tuple[str, float] | None:
    """The side, ``"<"`` or ``">"``, and the limit, or None if the text is not of that form.

    The decimal mark is a point. ``<=`` has the same side as ``<``.
    """
    sign, rest = split_limit(text) or ("", "")
    if not _NUMBER.fullmatch(rest) or not math.isfinite(limit := float(rest)):
        return None
    return sign[0], limit
