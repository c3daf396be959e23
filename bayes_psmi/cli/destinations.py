"""Checks of the files that a command is to write, made before any work."""

import os
from collections.abc import Mapping
from pathlib import Path

from bayes_psmi.cli.options import Settings, chosen
from bayes_psmi.io.paths import check_ending
from bayes_psmi.messages import InputError, check_choice, listing, mention, refusal, say
from bayes_psmi.runtime.files import PathLike, as_path, check_writable


def check_outputs(
    settings: Settings, inputs: Mapping[str, PathLike], write_toml: Path | None = None
) -> None:
    """Refuse a path that cannot be written, or that would destroy an input or another output."""
    taken = {say(role): as_path(path) for role, path in inputs.items()}
    outputs = chosen(settings, ["save", "report", "export", "checkpoint"])
    for name, given in (outputs | ({"--write-toml": write_toml} if write_toml else {})).items():
        path, option = as_path(given), mention(name, "" if name in outputs else None)
        for role, other in taken.items():
            if _same_file(path, other):
                fault = "{option} {given!r} is {role}. Choose another path."
                raise refusal(fault, option=option, given=str(given), role=role)
        _check_kind(name, path, settings)
        taken[say("also the file of ") + option] = check_writable(path)


def _check_kind(option: str, path: Path, settings: Settings) -> None:
    if option == "report":
        from bayes_psmi.reporting.writers import WRITERS

        check_ending(path, WRITERS)
    elif option == "export":
        _check_export(path, settings["export_style"])
    elif option == "save":
        check_ending(path)
    elif option != "checkpoint" and path.suffix.lower() != ".toml":
        raise InputError(f"{option} {str(path)!r} must have the ending .toml.")


def _check_export(path: Path, style: str | None) -> None:
    from bayes_psmi.io.exports.exporting import WRITERS
    from bayes_psmi.io.exports.long_form import STYLES

    if (ending := path.suffix.lower()) not in WRITERS:
        raise InputError(f"Cannot export to {path.name!r}. The endings are {listing(WRITERS)}.")
    if style is not None:
        check_choice("export_style", style, STYLES)
        if ending == ".dta" and style != "stata":
            raise refusal("A .dta file needs {export_style='stata'}. Use that, or export to .csv.")


def _same_file(a: Path, b: Path) -> bool:
    try:
        return a.samefile(b)
    except OSError:
        return os.path.realpath(a) == os.path.realpath(b)
