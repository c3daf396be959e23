"""Numbers written as text, with a decimal point or a decimal comma."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable

from bayes_psmi.messages import Note, doubt, refusal, remark

MARKS = {".": "point", ",": "comma"}
OTHER = {".": ",", ",": "."}
_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2019": "'"} | {chr(code + 0xFEE0): chr(code) for code in range(43, 58)}
)


def _pattern(mark: str) -> re.Pattern[str]:
    point, group = re.escape(mark), f"[{OTHER[mark]} ']"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?", re.ASCII)


PATTERNS = {mark: _pattern(mark) for mark in MARKS}


def parse(text: str, mark: str) -> float | None:
    """The finite number that a tidy text spells with this decimal mark, or None."""
    if not text.isascii():
        text = text.translate(_PLAIN)
    if not PATTERNS[mark].fullmatch(text):
        return None
    digits = text.replace(OTHER[mark], "").replace(" ", "").replace("'", "")
    number = float(digits.replace(mark, "."))
    return number if math.isfinite(number) else None


def is_numeral(text: str) -> bool:
    return any(parse(text, mark) is not None for mark in MARKS)


def evident_mark(texts: Iterable[str]) -> str | None:
    """The mark under which more of the texts are numbers: 1,5 tells, but 1,500 does not."""
    marked = [text for text in texts if "." in text or "," in text]
    points, commas = (sum(parse(text, mark) is not None for text in marked) for mark in MARKS)
    return None if points == commas else "." if points > commas else ","


def prevailing_mark(columns: Iterable[Collection[str]]) -> str | None:
    """The decimal mark of most of the columns that show one, or None if there is a tie."""
    votes = Counter(
        evident_mark(texts) for texts in columns if 2 * sum(map(is_numeral, texts)) > len(texts)
    )
    return None if votes["."] == votes[","] else max(MARKS, key=lambda mark: votes[mark])


def choose_mark(
    name: str, texts: Collection[str], prevailing: str | None, *, comma_separated: bool
) -> tuple[str, list[Note]]:
    """A column's decimal mark: from its own values, or else from the file's other columns."""
    own = evident_mark(texts)
    if own is not None and (prevailing not in (None, own) or (own == "," and comma_separated)):
        note = doubt(
            "unusual_decimal_mark",
            "Column {name:column} was read with a decimal {mark}, which the rest of the file does "
            "not use. If its values are not numbers, give {text_columns=names}.",
            name=name,
            mark=MARKS[own],
            names=[name],
        )
        return own, [note]
    if own is not None:
        note = remark("decimal_comma", "Column {x:column} was read with a decimal comma.", x=name)
        return own, [note] if own == "," else []
    marked = (text for text in texts if "." in text or "," in text)
    unclear = [text for text in marked if all(parse(text, mark) is not None for mark in MARKS)]
    if not unclear:
        return ".", []
    mark = prevailing
    if comma_separated and mark != ".":
        # Between quotes, commas may as well list answers ("1,2"), so they settle nothing.
        mark = "." if mark is None and all("." in text for text in unclear) else None
    if mark is None:
        raise refusal(
            "Column {name:column} has values such as {text:level|name}, which may be "
            '{either:figure}. Give the decimal mark: {decimal="."} or {decimal=","}.',
            name=name,
            text=unclear[0],
            either=" or ".join(f"{parse(unclear[0], mark):g}" for mark in MARKS),
        )
    if all(mark in text for text in unclear):
        return mark, []
    note = doubt(
        "thousands_separator",
        "Column {name:column}: the {other} was read as a thousands separator, because other "
        "columns have a decimal {word}. Confirm it with {decimal=mark:quoted}.",
        name=name,
        other=MARKS[OTHER[mark]],
        word=MARKS[mark],
        mark=mark,
    )
    return mark, [note]
