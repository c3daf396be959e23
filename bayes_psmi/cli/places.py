"""Where in a TOML file a mistake lies."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayes_psmi.cli.forms import ComparisonEntry
from bayes_psmi.cli.options import OPTIONS
from bayes_psmi.cli.spelling import toml_key
from bayes_psmi.messages import InputError, Message, chained, message_of, refusal, say

Place = tuple[str | int, ...]
"""The keys, and the positions in lists, that lead to a value."""

_MOST = 3
_PROSE = ("title", "labels")
"""The words of these values name no column."""


@contextmanager
def at(place: Place, template: str = "{why}", /, **fields: Any) -> Iterator[None]:
    """As ``within``, for a refusal of the settings under ``place``."""
    try:
        yield
    except InputError as error:
        located = refusal(template, why=message_of(error), **fields)
        vars(located).update(_place=place, _why=message_of(error))
        raise located from error.__cause__


@contextmanager
def pointing_into(file: Path | None) -> Iterator[None]:
    """Add to a refusal the lines of the file that it is about."""
    try:
        yield
    except InputError as error:
        if file is None or not (lines := _lines(file, error)):
            raise
        fault = "{why}\nIn {file:text}, see {lines}."
        raise refusal(fault, why=message_of(error), file=file, lines=lines) from error.__cause__


def _lines(file: Path, error: InputError) -> Message:
    try:
        text = file.expanduser().read_text(encoding="utf-8-sig")
        values = dict(_walk(tomllib.loads(text)))
    except (OSError, ValueError):
        return Message()
    scope = getattr(error, "_place", ())
    # One entry may stand in for a list of one.
    while scope and scope not in values:
        scope = scope[:-1]
    own = {place: x for place, x in values.items() if place[: len(scope)] == scope}
    why = getattr(error, "_why", message_of(error))
    places = _named(why, own, scope) or [scope] * bool(scope)
    if scope[:1] in (("secondary",), ("comparisons",)):
        # These take the main analysis's options, unless they have their own.
        shared = set(why.about("option")) & ComparisonEntry.__annotations__.keys() - {"outcome"}
        places += [(x,) for x in sorted(shared) if (x,) in values and (*scope, x) not in values]
    first = _first_lines(text) if places else {}
    lines = {first[place]: place for place in reversed(places[:_MOST])}
    each = (
        say("line {n:text} ({key:text})", n=n, key=_dotted(place))
        for n, place in sorted(lines.items())
    )
    return chained(each, ", ", " and ")


def _named(message: Message, values: dict[Place, Any], scope: Place) -> list[Place]:
    """Those that hold the first thing that a message quotes, and the options that it names."""
    text = str(message)
    quoted = {
        place: min(found)
        for place, value in values.items()
        if (found := [k for x in _names(place, value) if (k := text.find(repr(x))) >= 0])
    }
    first = [place for place, k in quoted.items() if k == min(quoted.values())]
    first = [place for place in first if place[0] not in _PROSE] or first
    options = [*message.about("option"), *re.findall(r"^\w+", text)]
    # The options of a secondary outcome or of another analysis share their names with the main's.
    homes = [scope] if scope else [place for place in first if place[0] == "secondary"][:1] or [()]
    named = [(*homes[0], name) for name in dict.fromkeys(options) if (*homes[0], name) in values]
    inside = [place for place in quoted if any(_is_under(place, each) for each in named)]
    places = list(dict.fromkeys([*(inside or first), *named]))
    if not scope and homes != [()]:
        places += [place for place in quoted if _is_under(place, homes[0])]
    return [x for x in places if not any(x != other and _is_under(other, x) for other in places)]


def _is_under(place: Place, other: Place) -> bool:
    return place[: len(other)] == other


def _names(place: Place, value: Any) -> Iterator[str]:
    """What a message could quote of a key or its value, such as the columns in a formula."""
    if place and isinstance(key := place[-1], str) and (len(place) > 1 or key not in OPTIONS):
        yield key
    if isinstance(value, str) and place[0] not in _PROSE:
        yield value
        if OPTIONS.get(str(place[0])) is None or OPTIONS[str(place[0])].form.flag is not Path:
            yield from (word.strip("`") for word in re.findall(r"`[^`]*`|[^\W\d][\w.]*", value))


def _walk(value: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    yield place, value
    if isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _walk(part, (*place, key))


def _first_lines(text: str) -> dict[Place, int]:
    """Where each place's statement starts. ``tomllib`` keeps none, so ever more lines are read."""
    lines, found, start = text.split("\n"), dict[Place, int](), 1
    for end in range(1, len(lines) + 1):
        try:
            so_far = tomllib.loads("\n".join(lines[:end]))
        except tomllib.TOMLDecodeError:
            continue
        found = {place: start for place, _ in _walk(so_far)} | found
        start = end + 1
    return found


def _dotted(place: Place) -> str:
    return ".".join(toml_key(key) for key in place if isinstance(key, str))
