"""Values that look as if they were meant to be missing. Only the user knows whether they are."""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

_SUSPECT_TEXT = re.compile(
    r"[-?*._\u2013\u2014]+|#\w+(/0)?[!?]|#nv|n\.a\.?|n\.?[dk]\.?|unk|dk|\\n|-\d?[789]+|99+"
    r"|.*\b(missing|unknown|refused|declined|no answer|no data|prefer not to \w+"
    r"|(don['\u2019]?t|do not) know"
    r"|not (known|recorded|stated|available|applicable|reported|answered|ascertained))\b.*"
)
_SUSPECT_NUMBER = re.compile(r"-1|-?(9+[678]?|8+|7+|66+|99+\.9+)")


def plain(number: float) -> int | float:
    """A number as one would type it."""
    return int(number) if float(number).is_integer() else float(number)


def suspect_levels(levels: Iterable[str]) -> list[str]:
    """Levels such as 'Unknown' or '?'."""
    return [text for text in levels if len(text) < 60 and _SUSPECT_TEXT.fullmatch(text.lower())]


def suspect_numbers(values: NDArray[np.float64]) -> list[float]:
    """Codes such as -99 or 999 that stand apart at either end of a column."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    low = _detached(distinct[::-1], counts[::-1], sign=-1)
    high = _detached(distinct[len(low) :], counts[len(low) :], sign=1)
    if high and not low:
        low = _detached(distinct[: -len(high)][::-1], counts[: -len(high)][::-1], sign=-1)
    return [plain(round(code, 4)) for code in sorted(low + high)]


def _detached(ordered: NDArray[np.float64], counts: NDArray[np.intp], *, sign: int) -> list[float]:
    """The longest run of code-like values at the end of ``ordered`` that is far from the rest."""
    found: list[float] = []
    for split in range(len(ordered) - 1, 0, -1):
        code = float(ordered[split])
        if sign * code <= 0 or not _SUSPECT_NUMBER.fullmatch(str(plain(round(code, 4)))):
            break
        rest = ordered[:split]
        gap, spread = abs(code - rest[-1]), abs(rest[-1] - rest[0])
        only_negative = code < 0 <= rest[-1] and split > 1
        far = gap > max(spread / 2, 2) and (abs(code) > 9 or (split > 1 and rest.min() >= 0))
        heaped = (
            abs(code) > 9 and gap > spread / 20 and counts[split] >= 5 * counts[:split][-5:].max()
        )
        if only_negative or far or heaped:
            found = ordered[split:].tolist()
    return found
