"""A message: the package's own words, with a typed field for all that a voice may change."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeGuard

from bayes_psmi.messages.wording import legible


class Field(NamedTuple):
    """``text`` is what Python shows, and ``kind`` is a key of ``templates.KINDS`` or "option".

    ``about`` is the noun of a count, the name of a column or an option, or the column of a level.
    """

    kind: str
    text: str
    about: str = ""


class Voiced(NamedTuple):
    """Words that differ by audience. A reader is spared a sentence that has none for them."""

    python: "Message"
    command: "Message"
    reader: "Message | None"


Part = str | Field | Voiced


@dataclass(frozen=True)
class Message:
    """``str`` gives it in Python's voice. Join messages with ``+``, and drop one with ``* 0``."""

    parts: tuple[Part, ...] = ()

    @classmethod
    def of(cls, parts: Iterable[Part]) -> "Message":
        """Neighbouring words are joined, so that equal messages have equal parts."""
        merged: list[Part] = []
        for part in filter(None, parts):
            if isinstance(part, str) and merged and isinstance(last := merged[-1], str):
                merged[-1] = last + part
            else:
                merged.append(part)
        return cls(tuple(merged))

    def __add__(self, other: "Message") -> "Message":
        return Message.of(self.parts + other.parts)

    def __mul__(self, wanted: object) -> "Message":
        return self if wanted else Message()

    def __bool__(self) -> bool:
        return bool(self.parts)

    def __str__(self) -> str:
        return Voice().say(self)

    def capitalised(self) -> "Message":
        """As the start of a sentence, if it begins with words."""
        first, *rest = self.parts
        return Message((first[0].upper() + first[1:] if isinstance(first, str) else first, *rest))

    def about(self, kind: str) -> list[str]:
        """What its fields of one kind are about, such as the names of its columns."""
        return [part.about for part in self.parts if isinstance(part, Field) and part.kind == kind]

    def record(self) -> list[Any]:
        """For JSON: words as they are, and each other part as an object."""
        return [part if isinstance(part, str) else _recorded(part) for part in self.parts]

    @classmethod
    def from_record(cls, record: Iterable[Any]) -> "Message":
        return cls.of(part if isinstance(part, str) else _restored(part) for part in record)


def _recorded(part: Field | Voiced) -> dict[str, Any]:
    return {k: x.record() if isinstance(x, Message) else x for k, x in part._asdict().items()}


def _restored(part: dict[str, Any]) -> Part:
    fields: Any = {k: Message.from_record(x) if isinstance(x, list) else x for k, x in part.items()}
    return Field(**fields) if "kind" in part else Voiced(**fields)


def _is_quoted(part: Part) -> TypeGuard[Field]:
    return isinstance(part, Field) and part.text.removeprefix("row ").startswith(("'", '"'))


def _appearance(name: str) -> str:
    return "".join(c for c in legible(name).casefold() if c.isprintable() and c != " ")


MASK = "[withheld]"


@dataclass(frozen=True)
class Voice:
    """Says a message to a user of Python. The command and the report each have a subclass.

    A voice that ``withholds``, under ``min_count``, masks every count, figure and row, since a
    large count or a percentage can give a small count away. One that ``escapes`` spells out an
    unusual space in a quoted name, as an error should, since that space may be its cause.
    """

    withholds: bool = False
    escapes: bool = False

    def say(self, message: Message) -> str:
        return self.run_together(message.parts)

    def run_together(self, parts: Sequence[Part]) -> str:
        """Names keep their escapes, too, if two of them would look alike without."""
        names = {part.text for part in parts if _is_quoted(part)}
        escapes = self.escapes or len(set(map(_appearance, names))) < len(names)
        said = map(self.part, parts)
        return "".join(legible(text) if text in names and not escapes else text for text in said)

    def part(self, part: Part) -> str:
        if isinstance(part, Voiced):
            return self.say(self.choose(part))
        if isinstance(part, str):
            return part
        if self.withholds and part.kind in ("count", "figure", "row"):
            # A singular noun would show that the count is 1.
            nouns = {"count": f"{MASK} {part.about}s" if part.about else MASK, "row": f"row {MASK}"}
            return nouns.get(part.kind, MASK)
        return self.field(part)

    def choose(self, voiced: Voiced) -> Message:
        return voiced.python

    def field(self, field: Field) -> str:
        return field.text
