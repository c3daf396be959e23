"""Text such as ``<5`` or ``>=90``, which says on which side of a limit a value lies."""

import math
import re

# The longer signs come first, since "<=" also starts with "<".
_SIGNS = {
    "<=": re.compile("<=|=<|\u2264|\u2266"),
    ">=": re.compile(">=|=>|\u2265|\u2267"),
    "<": re.compile("[<\uff1c]"),
    ">": re.compile("[>\uff1e]"),
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def split_limit(text: str) -> tuple[str, str] | None:
    """The sign that a text starts with, as ``<``, ``>``, ``<=`` or ``>=``, and what follows it."""
    text = text.strip()
    for sign, spellings in _SIGNS.items():
        if found := spellings.match(text):
            return sign, text[found.end() :].strip()
    return None


def parse_limit(text: str) -> tuple[str, float] | None:
    """The side, ``"<"`` or ``">"``, and the limit, or None if the text is not of that form.

    The decimal mark is a point. ``<=`` has the same side as ``<``.
    """
    sign, rest = split_limit(text) or ("", "")
    if not _NUMBER.fullmatch(rest) or not math.isfinite(limit := float(rest)):
        return None
    return sign[0], limit
