"""The table of options as a command's flags, and its help under headings."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from bayes_psmi.cli import forms, syntax
from bayes_psmi.cli.option import Option
from bayes_psmi.cli.options import OPTIONS

Command = Callable[..., None]

AsJson = Annotated[
    bool,
    typer.Option(
        "--json", help="Print the result as JSON, and nothing else.", rich_help_panel="Other output"
    ),
]


def with_flags(headings: Mapping[str, Sequence[Option]]) -> Callable[[Command], Command]:
    """Show Typer these options in the place of a command's ``**flags``."""

    def decorate(command: Command) -> Command:
        *own, _ = inspect.signature(command).parameters.values()
        added = [_parameter(each, title) for title, group in headings.items() for each in group]
        parameters = sorted([*added, *own], key=lambda parameter: parameter.kind)
        vars(command)["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        return command

    return decorate


def _parameter(option: Option, heading: str) -> inspect.Parameter:
    described = typer.Option(metavar=option.metavar, help=option.help, rich_help_panel=heading)
    return inspect.Parameter(
        option.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if option.required else option.default,
        annotation=Annotated[option.form.flag, described],
    )


def from_flags(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that have a value, as a TOML file would hold them."""
    given = {}
    for name, value in flags.items():
        if value is None or value == []:
            continue
        option = OPTIONS[name]
        if option.form in (forms.MISSING_CODES, forms.KEPT_CODES) and flags["decimal"] == ",":
            syntax.refuse_decimal_commas(option.flag, value)
        given[name] = option.checked(option.form.parse(value))
    return given


class GroupedHelp(TyperCommand):
    """Typer groups options only in its boxed help, which cuts long names short."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if (record := parameter.get_help_record(ctx)) is not None:
                plain = "Arguments" if parameter.param_type_name == "argument" else "Options"
                heading = getattr(parameter, "rich_help_panel", None) or plain
                sections.setdefault(heading, []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)
