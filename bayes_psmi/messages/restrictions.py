"""Options that do not go together, as data from which the error is worded."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from bayes_psmi.messages.errors import refusal
from bayes_psmi.messages.message import Message
from bayes_psmi.messages.templates import mention, say


@dataclass(frozen=True)
class Setting:
    """An ``option`` with one of ``values`` or, if none are listed, with any value at all.

    What is not an option, such as the function that was called, has its own ``words``.
    """

    option: str
    values: tuple[Any, ...] = ()
    words: Message | None = None

    def holds(self, options: Mapping[str, Any]) -> bool:
        if self.option not in options:
            return False
        value = options[self.option]
        return value in self.values if self.values else value is not None

    def said(self, value: Any) -> Message:
        if self.words is not None:
            return self.words
        if value is None:
            return say("an outcome without ") + mention(self.option)
        written = f'"{value}"' if isinstance(value, str) else str(value)
        return mention(self.option, written if self.values else "")

    def spelled(self, value: Any) -> str:
        return str(self.said(value))


@dataclass(frozen=True)
class Restriction:
    """``setting`` does not go with any of ``others``."""

    setting: Setting
    others: tuple[Setting, ...]
    reason: str
    remedy: Message


def refuse_clashes(rules: Iterable[Restriction], options: Mapping[str, Any]) -> None:
    """Refuse, by name, any two of ``options`` that a rule keeps apart."""
    for rule in rules:
        for other in rule.others:
            if rule.setting.holds(options) and other.holds(options):
                raise refusal(
                    "{first} cannot be used with {second}, because {rule.reason}. {rule.remedy}",
                    first=rule.setting.said(options[rule.setting.option]),
                    second=other.said(options[other.option]),
                    rule=rule,
                )
