"""One option of the command, and short ways to write the commonest kinds."""

from dataclasses import dataclass
from typing import Any

from bayes_psmi.cli import forms
from bayes_psmi.messages import mention, refusal


@dataclass(frozen=True)
class Option:
    """``name`` is the TOML key and, where there is one, the library's argument."""

    name: str
    form: forms.Form
    metavar: str | None
    help: str
    default: Any = None
    required: bool = False

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}"

    def checked(self, value: Any) -> Any:
        """Refuse a value of the wrong type."""
        if not forms.fits(value, self.form.stored, option := mention(self.name)):
            raise refusal("{x} takes {y.wording:text}; not {z!r}.", x=option, y=self.form, z=value)
        return value


def column_option(name: str, text: str, *, required: bool = False) -> Option:
    return Option(name, forms.COLUMN, "COLUMN", text, required=required)


def columns_option(name: str, text: str) -> Option:
    return Option(name, forms.COLUMNS, "COLUMNS", text)


def level_option(name: str, text: str) -> Option:
    return Option(name, forms.LEVEL, "LEVEL", text)


def name_option(name: str, text: str, default: str | None = None) -> Option:
    return Option(name, forms.TEXT, "NAME", text, default)


def whole_option(name: str, text: str, default: int | None = None) -> Option:
    return Option(name, forms.WHOLE, "N", text, default)


def switch_option(name: str, text: str, default: bool | None = False) -> Option:
    return Option(name, forms.SWITCH, None, text, default)


def path_option(name: str, text: str) -> Option:
    return Option(name, forms.PATH, "PATH", text)
