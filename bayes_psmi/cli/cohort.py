"""From the settings to the table that is read, and to the arguments of ``bp.analyze``."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_psmi.cli import forms, options, syntax
from bayes_psmi.cli.adjustments import KEYS, adjustment_columns, weighting_of
from bayes_psmi.cli.levels import in_order
from bayes_psmi.cli.main_options import OF_ANALYZE, TREATMENT_SETTINGS
from bayes_psmi.cli.options import Settings, as_list, chosen
from bayes_psmi.cli.places import at
from bayes_psmi.cli.priors import read_priors
from bayes_psmi.formula.conditions import condition_variables
from bayes_psmi.formula.history import table_columns, unfolded
from bayes_psmi.formula.parser import parse_formula
from bayes_psmi.io.readers import read_table
from bayes_psmi.io.readers.gaps import is_gap
from bayes_psmi.io.readers.notes import record
from bayes_psmi.io.readers.options import absent_column
from bayes_psmi.messages import InputError, mention, refusal, suggestion
from bayes_psmi.study.eligibility import screen
from bayes_psmi.study.identifiers import identifier_doubts
from bayes_psmi.study.longitudinal.data import named_in
from bayes_psmi.study.secondary import IN_SECONDARY, Outcome, follow_up_of
from bayes_psmi.treatments import TREATMENTS
from bayes_psmi.treatments.time_varying import IN_STRATEGY

_MOST_BYTES, _MOST_ROWS = 20_000_000, 200_000
"""A larger file is not read a second time, whole, to look for an identifier that repeats."""
_OF_ANALYZE = [option for group in OF_ANALYZE.values() for option in group]


def analysis_arguments(settings: Settings, extra_columns: Iterable[str]) -> dict[str, Any]:
    """Read the file, and return all that ``bp.analyze`` takes, with the table as ``data``."""
    arguments = chosen(settings, (x.name for x in _OF_ANALYZE if x.name not in ("levels", *KEYS)))
    arguments["weighting"] = weighting_of(settings)
    for switch, names in TREATMENT_SETTINGS.items():
        own = {name: arguments.pop(name) for name in names if name in arguments}
        if arguments.pop(switch, False):
            arguments["treatment"] = TREATMENTS[switch](settings["treatment"], **own)
    if arguments.pop("additive", False):
        arguments["flexible"] = "additive"
    if "priors" in arguments:
        with at(("priors",)):
            arguments["priors"] = read_priors(arguments["priors"])
    arguments["secondary"] = _outcomes(settings)
    arguments["bounds"] = {
        name: (None if low == -math.inf else low, None if high == math.inf else high)
        for name, (low, high) in arguments.get("bounds", {}).items()
    }
    data, confounders = _read(settings, [*_named_columns(settings), *extra_columns])
    for option in ("levels", "labels"):
        for name in settings[option] or ():
            if name not in data.columns:
                fault = "{x} names {name!r}, which is not a column of this analysis. {hint:text}"
                with at((option, name)):
                    hint = suggestion(name, data.columns)
                    raise refusal(fault, x=mention(option), name=name, hint=hint)
    for name, order in (settings["levels"] or {}).items():
        with at(("levels", name)):
            data[name] = in_order(data[name], order)
    if settings["cluster"] is None and settings["person"] is None:
        _note_identifiers(settings, data, confounders)
    return arguments | {"data": data, "confounders": confounders}


def _note_identifiers(settings: Settings, data: pd.DataFrame, confounders: str | list[str]) -> None:
    """Look at the columns that were not read. They stay out of the table, and so of all files."""
    path = Path(settings["data"]).expanduser()
    if not path.is_file() or path.stat().st_size > _MOST_BYTES or len(data) > _MOST_ROWS:
        return
    try:
        with warnings.catch_warnings(action="ignore"):
            whole = read_table(path, **_reading(settings))
    except InputError:
        return  # A column that cannot be read is no obstacle to an analysis without it.
    names = parse_formula(confounders).variables if isinstance(confounders, str) else confounders
    if len(whole) != len(data) or not set(names) <= set(data.columns):
        return
    weights = settings["sampling_weights"]
    rows = data.index if weights is None else data.index[data[weights].ne(0)]
    design = {name: settings[name] for name in ("cluster", "strata", "sampling_weights")}
    limited = as_list(settings["detection_limits"])
    if (eligibility := screen(data, settings["eligible"], limited, design)) is not None:
        rows = data.index[eligibility.passed]
    unused = whole.loc[rows, ~whole.columns.isin(data.columns)]
    for note in identifier_doubts(unused, data.loc[rows, list(names)]):
        data.attrs["bayes_psmi"]["notes"].append(record(note, data, None))


def _reading(settings: Settings) -> dict[str, Any]:
    """The options of ``read_table``, apart from ``columns``."""
    keys = (each.name for each in options.READING if each.name != "columns")
    reading = chosen(settings, [*keys, "detection_limits"])
    reading |= {name: _by_column(settings[name]) for name in ("na_values", "keep_values")}
    # A level that is listed is real, even if it is spelled like a gap, as "NA" is.
    for name, order in (settings["levels"] or {}).items():
        if like_gaps := [level for level in order if is_gap(str(level))]:
            reading["keep_values"].setdefault(name, []).extend(like_gaps)
    return reading


def _read(settings: Settings, others: list[str]) -> tuple[pd.DataFrame, str | list[str]]:
    """The table, and the confounders as ``analyze`` takes them: a list of names, or a formula."""
    reading = _reading(settings)

    def read(names: Iterable[str]) -> pd.DataFrame:
        columns = behind_histories([*others, *names], is_long=settings["time_varying"])
        return read_table(Path(settings["data"]), columns=columns, **reading)

    if not isinstance(text := settings["confounders"], str):
        names = syntax.items(name if "`" in name else f"`{name}`" for name in text)
        return read(names), names
    names = syntax.items([text])
    if len(syntax.split(text, ",")) > 1 or not names:
        return read(names), names
    # As in Python, a column called "CD4+" or "a-b" goes before the formula spelled that way.
    if " + " not in text and not (settings["time_varying"] and text == "1"):
        try:
            return read(names), names
        except InputError as error:
            if names[0].isidentifier() or absent_column(error) != names[0]:
                raise
    with at(("confounders",)):
        names = named_in(text)
    return read(names), text


def _by_column(given: Any) -> dict[str | None, list[Any]]:
    """As ``read_table`` takes codes, with None for all columns."""
    codes: dict[str | None, list[Any]] = {}
    for entry in as_list(given):
        for column, values in (entry if isinstance(entry, dict) else {None: entry}).items():
            codes.setdefault(column, []).extend(as_list(values))
    return codes


def _named_columns(settings: Settings) -> Iterator[str]:
    """The columns that the main analysis names, apart from the confounders."""
    yield from as_list(settings["columns"])
    for option in _OF_ANALYZE:
        value = settings[option.name]
        if option.form in (forms.COLUMN, forms.COLUMN_OR_NUMBER) and isinstance(value, str):
            yield value
    yield from as_list(settings["auxiliary"])
    yield from adjustment_columns(settings)
    yield from structural_columns(settings)
    for name in ("applies", "eligible"):
        for key, condition in (settings[name] or {}).items():
            with at((name, key)):
                yield from condition_variables(condition)
    for outcome in _outcomes(settings).values():
        yield from (outcome.column, *follow_up_of(outcome))
    with at(("censoring",)):
        yield from censoring_columns(settings["censoring"])


def censoring_columns(censoring: Any) -> Sequence[str]:
    is_formula = isinstance(censoring, str) and re.search(r"[-+*/:^~(`]", censoring)
    return named_in(censoring) if is_formula else as_list(censoring)


def structural_columns(settings: Settings) -> Iterator[str]:
    """Those of the strategies' conditions, the numerator and the marginal structural model."""
    for name, plan in (settings.get("strategies") or {}).items():
        if isinstance(plan, str):
            with at(("strategies", name), IN_STRATEGY, name=name):
                text, calls = unfolded(plan)
                yield from table_columns(condition_variables(text), calls)
    for option in ("numerator", "model"):
        with at((option,)):
            yield from named_in(settings.get(option) or "1")


def behind_histories(names: Iterable[str], *, is_long: bool) -> list[str]:
    """A list of terms for long data may hold ``lag(x)``, which needs the column ``x``, or 1."""
    each = (named_in(x) if is_long and (x == "1" or unfolded(x)[1]) else [x] for x in names)
    return list(chain.from_iterable(each))


def _outcomes(settings: Settings) -> dict[str, Outcome]:
    found = {}
    for label, entry in (settings["secondary"] or {}).items():
        given = dict(entry) if isinstance(entry, dict) else {"outcome": entry}
        columns = [given.pop(key) for key in ("outcome", "column") if key in given]
        with at(("secondary", label), IN_SECONDARY, label=label):
            if len(columns) != 1:
                raise InputError('Name its column once, as in outcome = "relapse".')
            found[label] = Outcome(columns[0], **given)
    return found
