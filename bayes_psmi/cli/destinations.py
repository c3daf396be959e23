"""Checks of the files that a command is to write, made before any work."""

import os
from collections.abc import Mapping
from pathlib import Path

from bayes_psmi.cli.options import Settings, chosen
from bayes_psmi.io.paths import PathLike, as_path, check_ending, check_writable
from bayes_psmi.messages import InputError, check_choice, listing


def check_outputs(
    settings: Settings, inputs: Mapping[str, PathLike], write_toml: Path | None = None
) -> None:
    """Refuse a path that cannot be written, or that would destroy an input or another output."""
    taken = {role: as_path(path) for role, path in inputs.items()}
    outputs = {f"{name}=": p for name, p in chosen(settings, ["save", "report", "export"]).items()}
    if write_toml is not None:
        outputs["--write-toml"] = write_toml
    for option, given in outputs.items():
        path = as_path(given)
        for role, other in taken.items():
            if _same_file(path, other):
                raise InputError(f"{option} {str(given)!r} is {role}. Choose another path.")
        _check_kind(option, path, settings)
        taken[f"also the file of {option}"] = check_writable(path)


def _check_kind(option: str, path: Path, settings: Settings) -> None:
    if option == "report=":
        from bayes_psmi.reporting.writers import WRITERS

        check_ending(path, WRITERS)
    elif option == "export=":
        _check_export(path, settings["export_style"])
    elif option == "save=":
        check_ending(path)
    elif path.suffix.lower() != ".toml":
        raise InputError(f"{option} {str(path)!r} must have the ending .toml.")


def _check_export(path: Path, style: str | None) -> None:
    from bayes_psmi.io.exports.exporting import WRITERS
    from bayes_psmi.io.exports.long_form import STYLES

    if (ending := path.suffix.lower()) not in WRITERS:
        raise InputError(f"Cannot export to {path.name!r}. The endings are {listing(WRITERS)}.")
    if style is not None:
        check_choice("export_style", style, STYLES)
        if ending == ".dta" and style != "stata":
            raise InputError("A .dta file needs export_style='stata'. Use that, or export to .csv.")


def _same_file(a: Path, b: Path) -> bool:
    try:
        return a.samefile(b)
    except OSError:
        return os.path.realpath(a) == os.path.realpath(b)
