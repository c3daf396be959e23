"""The command's voices, which spell options as flags, or as the keys of a TOML file."""

import ast
import json
import re
import shlex
from dataclasses import replace
from typing import Any, Self

from bayes_psmi.cli import forms
from bayes_psmi.cli.options import OPTIONS, Settings
from bayes_psmi.messages.message import Field, Message, Voice, Voiced


class Flags(Voice):
    """``na_values={'bmi': [999]}`` becomes ``--na-values bmi=999``, and so on."""

    def under(self, settings: Settings) -> Self:
        """The same voice, which withholds if the settings have a ``min_count``."""
        return replace(self, withholds=settings["min_count"] is not None)

    def choose(self, voiced: Voiced) -> Message:
        return voiced.command

    def field(self, field: Field) -> str:
        name, _, written = field.text.partition("=")
        if field.kind != "option" or name not in OPTIONS or name == "data":
            return field.text
        try:
            return self.with_value(name, ast.literal_eval(written))
        except (SyntaxError, ValueError):  # there is no value, or only a sketch of one
            return f"{self.alone(name)} {written}".rstrip()

    def alone(self, name: str) -> str:
        return OPTIONS[name].flag

    def with_value(self, name: str, value: Any) -> str:
        return _as_flag(name, value)


class Keys(Flags):
    """``na_values={'bmi': [999]}`` becomes ``na_values = {bmi = [999]}``, and so on."""

    def alone(self, name: str) -> str:
        return name

    def with_value(self, name: str, value: Any) -> str:
        return f"{name} = {_as_toml(value)}"


def toml_key(key: Any) -> str:
    return str(key) if re.fullmatch(r"[\w-]+", str(key), re.ASCII) else _as_toml(key)


def _as_toml(value: Any) -> str:
    """On one line, as a sentence needs it."""
    if isinstance(value, dict):
        pairs = zip(map(toml_key, value), map(_as_toml, value.values()), strict=True)
        return "{" + ", ".join(f"{key} = {entry}" for key, entry in pairs) + "}"
    if isinstance(value, list | tuple):
        # None is an open end of a pair of bounds.
        ends = (("inf" if i else "-inf") if x is None else _as_toml(x) for i, x in enumerate(value))
        return f"[{', '.join(ends)}]"
    return json.dumps(value, ensure_ascii=False)


def _as_flag(name: str, value: Any) -> str:
    flag = OPTIONS[name].flag
    if (name, value) == ("augment", "tmle"):
        return OPTIONS[value].flag
    if OPTIONS[name].form.flag is bool:
        return flag if value else f"--no-{flag[2:]}"
    if name in ("applies", "eligible") and isinstance(value, dict):
        words = [f"{_item(key)}={condition}" for key, condition in value.items()]
    elif isinstance(value, dict):
        words = [f"{_item(key)}={_items(entry)}" for key, entry in value.items()]
    elif OPTIONS[name].form is forms.SOME_LEVELS and isinstance(value, list):
        words = list(map(str, value))
    else:
        words = [_items(value) if isinstance(value, list) else str(value)]
    return " ".join(f"{flag} {_shell(word)}" for word in words)


def _item(value: Any) -> str:
    return f"`{value}`" if re.search(r"[,=()\[\]]", str(value)) else str(value)


def _items(values: Any) -> str:
    return ",".join(map(_item, values if isinstance(values, list | tuple) else [values]))


def _shell(word: str) -> str:
    """Quoted for a shell. A lone mark is quoted too, to set it off from the sentence's own."""
    return f"'{word}'" if word in (".", ",") else shlex.quote(word)
