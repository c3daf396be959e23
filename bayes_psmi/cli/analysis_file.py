"""An analysis kept in a TOML file, whose paths start from the file's own folder."""

import os
import tomllib
from pathlib import Path
from typing import Any, get_origin

import tomli_w

from bayes_psmi.cli import forms
from bayes_psmi.cli.main_options import OVER_TIME
from bayes_psmi.cli.options import OPTIONS, Settings, as_list, chosen, complete
from bayes_psmi.cli.places import at, pointing_into
from bayes_psmi.messages import InputError, listing, message_of, refusal, suggestion
from bayes_psmi.messages.errors import within
from bayes_psmi.runtime.files import as_path, replacing
from bayes_psmi.version import __version__

_REQUIRED = [name for name, option in OPTIONS.items() if option.required]
_OWN_KEYS = {
    "secondary": forms.OutcomeEntry.__annotations__,
    "comparisons": forms.ComparisonEntry.__annotations__,
}
_OF_ONE_DECISION = OPTIONS.keys() - {each.name for each in OVER_TIME}
_NO_LABELS = {
    "eligible": _OF_ONE_DECISION,
    "secondary": _OF_ONE_DECISION,
    "strategies": {"horizon", *(name for name, x in OPTIONS.items() if x.form is forms.WHOLE)},
}
"""The options that could pass for an entry of each table. Released files may use the others."""
_PATHS = [name for name, option in OPTIONS.items() if option.form is forms.PATH]


def read_analysis(file: Path) -> dict[str, Any]:
    """The file's settings, with every key and every type checked."""
    path = as_path(file)
    with within("{file:text}: {why}", file=file):
        given = _load(path)
    with pointing_into(file):
        for key, value in given.items():
            _check(key, value)
        if absent := [name for name in _REQUIRED if name not in given]:
            raise InputError(f"{file} needs {listing(absent)}, above the first [table].")
        paths = {name: str(path.parent / as_path(p)) for name, p in chosen(given, _PATHS).items()}
        return complete(given | paths)


def write_analysis(settings: Settings, file: Path) -> Path:
    """Defaults are written too, so that the file shows all that was run."""
    path = as_path(file)
    paths = {name: _seen_from(path.parent, p) for name, p in chosen(settings, _PATHS).items()}
    heading = f"# Written by bayes-psmi {__version__}. Repeat it with: bayes-psmi run THIS_FILE\n"
    with replacing(path) as stream:
        stream.write((heading + tomli_w.dumps(chosen(settings, OPTIONS) | paths)).encode())
    return path


def _load(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"The file cannot be opened: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError("This is not text in UTF-8. Give a TOML file, saved as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"This is not valid TOML: {error}. Text needs quotes, true and false are in lower "
            "case, and paths take forward slashes."
        ) from None


def _check(key: str, value: Any) -> None:
    with at((key,)):
        if key not in OPTIONS:
            raise InputError(f"{key!r} is not an option. {suggestion(key, OPTIONS)}")
    # Each entry is checked alone, so that the one at fault can be named.
    is_table = get_origin(OPTIONS[key].form.stored) is dict and isinstance(value, dict)
    parts: dict[Any, Any] = {name: {name: x} for name, x in value.items()} if is_table else {}
    if isinstance(value, list):
        parts = {k: [x] for k, x in enumerate(value) if isinstance(x, dict)}
    for place, part in [*(((key, name), x) for name, x in parts.items()), ((key,), value)]:
        with at(place):
            _check_type(key, part)


def _check_type(key: str, value: Any) -> None:
    try:
        OPTIONS[key].checked(value)
    except InputError as error:
        tables = [entry for entry in as_list(value) if isinstance(entry, dict)]
        tables += [x for table in tables for x in table.values() if isinstance(x, dict)]
        if not (strays := [x for table in tables for x in table if _is_stray(x, key)]):
            raise
        advice = "{why} If {key!r} is meant for the whole study, move it above the first [table]."
        raise refusal(advice, why=message_of(error), key=strays[0]) from None
    # Any text is a valid label in these tables, so a misplaced key would pass for one.
    for label in value if key in _NO_LABELS and isinstance(value, dict) else ():
        if label in _NO_LABELS[key]:
            raise refusal(
                "{label!r} is the name of an option. If it is meant for the whole study, move it "
                "above the first [table]. If it is a label, spell it otherwise, as with a capital.",
                label=label,
            )


def _is_stray(name: str, table: str) -> bool:
    return name in OPTIONS and name not in _OWN_KEYS.get(table, ())


def _seen_from(folder: Path, given: str) -> str:
    path = as_path(given)
    target = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(target, folder.resolve())).as_posix()
    except ValueError:  # Windows has no relative path to another drive.
        return target.as_posix()
