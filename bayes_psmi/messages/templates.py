"""From a template and its values to a message.

A template is literal text with fields, each written ``{name:kind}`` or ``{name:kind|detail}``:

``{n:count}``, ``{n:count|row}``
    A number of rows, cells or clusters: "1,200", or "1,200 rows". No other word may agree with it,
    since that would show a withheld count to be 1.
``{x:figure}``, ``{x:figure|.3g}``
    Any other number that comes from the rows, such as a share or a value. It is withheld too.
``{x:number}``, ``{x:number|.2f}``
    A number that tells nothing of any row, such as a setting or an R-hat.
``{name:column}``, ``{names:columns}``, ``{names:columns|3}``
    Columns or terms, in quotes, which a report gives by their labels. The detail is the most shown.
``{x:level|name}``, ``{xs:levels|name}``
    Values of the column whose name is in the field ``name``.
``{name:arm}``
    An arm's name, in quotes unless it is one of the package's own, such as treated.
``{at:row}``
    A row, as the pair of a table's index and a position in it.
``{x:text}``, ``{x!r}``
    The user's own text, as it stands or in quotes.
``{x}``
    Another message, or some of the package's words. Words that hold a digit count as a figure.
``{time=}``, ``{estimand="ATO"}``, ``{horizon=x}``, ``{ci_prob:option}``
    An option: alone, with a literal, with the value of the field ``x``, or by its bare name.
    ``{estimand=x:quoted}`` has double quotes, and ``{horizon=x:text}`` takes ``x`` as written.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from string import Formatter
from typing import Any

from bayes_psmi.messages.message import Field, Message, Part, Voiced
from bayes_psmi.messages.wording import counted, number

_FORMATTER = Formatter()
_ARM_WORDS = ("treated", "control", "low-dose", "middle-dose", "high-dose")
Fields = Mapping[str, Any]


def say(template: str, /, **fields: Any) -> Message:
    """The template must be literal text, so that the user's own is never read as a template."""
    parts: list[Part] = []
    for words, name, spec, conversion in _FORMATTER.parse(template):
        parts.append(words)
        if name is None:
            continue
        kind, _, detail = (spec or "").partition("|")
        if kind == "option" or "=" in name:
            parts.append(_option(name, kind, fields))
        elif conversion:
            parts.append(Field("text", repr(_value(name, fields))))
        else:
            parts += KINDS[kind](_value(name, fields), detail, fields)
    return Message.of(parts)


def voiced(python: str, command: str | None = None, reader: str | None = None, **x: Any) -> Message:
    """Three templates. The command's is Python's by default, and without a reader's it is code."""
    texts = (python, python if command is None else command)
    words = None if reader is None else say(reader, **x)
    return Message((Voiced(say(texts[0], **x), say(texts[1], **x), words),))


def mention(option: str, value: str | None = "") -> Message:
    """An option whose name is not known in advance: with a value as written, or else bare."""
    return Message((Field("option", option if value is None else f"{option}={value}", option),))


def chained(messages: Iterable[Message], between: str = " ", last: str | None = None) -> Message:
    """The messages that are not empty, with words ``between`` them, and others before the last."""
    parts: list[Part] = []
    said = [message for message in messages if message]
    for k, message in enumerate(said):
        parts += [(last or between if k + 1 == len(said) else between) * bool(k), *message.parts]
    return Message.of(parts)


def _value(name: str, fields: Fields) -> Any:
    return _FORMATTER.get_field(name, (), fields)[0]


def _option(written: str, style: str, fields: Fields) -> Field:
    name, equals, value = written.partition("=")
    if value.partition(".")[0] in fields:
        given = _value(value, fields)
        value = {"": repr(given), "quoted": f'"{given}"', "text": str(given)}[style]
    return Field("option", name + equals + value, name)


def _words(value: Message | str, detail: str, fields: Fields) -> Sequence[Part]:
    if isinstance(value, Message):
        return value.parts
    return [Field("figure", value) if any(map(str.isdigit, value)) else value]


def _written(value: Any, style: str) -> str:
    return value if isinstance(value, str) else format(value, style) if style else number(value)


def _count(value: float, noun: str, fields: Fields) -> list[Part]:
    return [Field("count", counted(round(value), noun) if noun else f"{value:,.0f}", noun)]


def _row(at: tuple[Any, int], detail: str, fields: Fields) -> list[Part]:
    """By its label, and by its position too if labels repeat."""
    index, position = at
    place = "" if index.is_unique else f" (position {position}, counting from 0)"
    return [Field("row", f"row {index[position : position + 1].tolist()[0]!r}{place}")]


def _arm(name: str, detail: str, fields: Fields) -> list[Part]:
    return [name if name in _ARM_WORDS else Field("text", repr(name))]


def _listed(each: Iterator[Field], most: int) -> Sequence[Part]:
    shown = [Message((field,)) for field in each]
    rest = [Message((f"{len(shown) - most} more",))] * (len(shown) > most)
    return chained(shown[:most] + rest, ", ", " and ").parts


def _columns(names: Iterable[Any], most: str, fields: Fields) -> Sequence[Part]:
    return _listed((Field("column", repr(name), str(name)) for name in names), int(most or 6))


def _levels(values: Iterable[Any], detail: str, fields: Fields) -> Sequence[Part]:
    name, _, most = detail.partition("|")
    column = str(_value(name, fields))
    return _listed((Field("level", repr(value), column) for value in values), int(most or 6))


KINDS: dict[str, Callable[[Any, str, Fields], Sequence[Part]]] = {
    "": _words,
    "count": _count,
    "figure": lambda value, style, fields: [Field("figure", _written(value, style))],
    "number": lambda value, style, fields: [Field("number", _written(value, style))],
    "column": lambda name, detail, fields: _columns([name], "", fields),
    "columns": _columns,
    "level": lambda value, detail, fields: _levels([value], detail, fields),
    "levels": _levels,
    "arm": _arm,
    "row": _row,
    "text": lambda value, detail, fields: [Field("text", str(value))],
}
